// A window on a stream, addressed by position in the stream. Its twin is buffer.py.
#pragma once

#include "gr_dsk/link/receiver/interface.h"

namespace gr_dsk {

// Farther than any stream gets, and safe to add to.
constexpr Position kNever = Position{1} << 60;

// Division as in Python: positions can be negative.
inline Position floor_div(Position a, Position b) { return a / b - (a % b < 0 ? 1 : 0); }
inline Position ceil_div(Position a, Position b) { return -floor_div(-a, b); }

template <class T, class Unwanted>
void erase_if(std::vector<T>& values, Unwanted unwanted) {
    values.erase(std::remove_if(values.begin(), values.end(), unwanted), values.end());
}

// Holds [lanes][time] from start() to end(). It begins full of zeros.
template <class T>
class StreamBuffer {
public:
    StreamBuffer(int lanes, Position start, Position end)
        : lanes_(lanes),
          start_(start),
          end_(end),
          origin_(start),
          stride_(end - start),
          values_(lanes * stride_) {}

    // Copies what is held, without the spare room.
    StreamBuffer(const StreamBuffer& other) : StreamBuffer(other.lanes_, other.start_, other.end_) {
        for (int lane = 0; lane < lanes_; ++lane) {
            std::copy_n(other.at(lane, start_), stride_, at(lane, start_));
        }
    }
    StreamBuffer& operator=(const StreamBuffer&) = delete;

    [[nodiscard]] Position start() const { return start_; }
    [[nodiscard]] Position end() const { return end_; }
    [[nodiscard]] ptrdiff_t stride() const { return stride_; }

    // This holds until the next `grow`.
    [[nodiscard]] const T* at(int lane, Position position) const {
        return values_.data() + lane * stride_ + (position - origin_);
    }
    T* at(int lane, Position position) {
        return values_.data() + lane * stride_ + (position - origin_);
    }

    // Adds room at the end, which the caller fills.
    void grow(Position count) {
        if (end_ + count - origin_ > stride_) {
            const Position kept = end_ - start_;
            const bool cramped = 2 * (kept + count) > stride_;
            const Position stride = cramped ? 3 * (kept + count) : stride_;
            Buffer<T> larger(cramped ? lanes_ * stride : 0);
            for (int lane = 0; lane < lanes_; ++lane) {
                std::copy_n(at(lane, start_), kept,
                            (cramped ? larger : values_).data() + lane * stride);
            }
            if (cramped) {
                values_.swap(larger);
            }
            stride_ = stride;
            origin_ = start_;
        }
        end_ += count;
    }

    void forget_before(Position position) { start_ = std::clamp(position, start_, end_); }

private:
    int lanes_;
    Position start_;
    Position end_;
    Position origin_;
    ptrdiff_t stride_;
    Buffer<T> values_;
};

}  // namespace gr_dsk
