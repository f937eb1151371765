// The received symbols, less what has been cancelled of every burst. Its twin is residual.py.
#pragma once

#include <numeric>

#include "gr_dsk/link/estimation/buffer.h"

namespace gr_dsk {

class Residual {
public:
    Residual(const Setup& setup, Position start, Position end)
        : setup_(setup),
          symbols_(setup.layout.antennas, start, end),
          cells_(2, ceil_div(start, cell_), ceil_div(start, cell_)) {
        measure_new();
    }
    Residual(const Residual&) = default;
    virtual ~Residual() = default;

    [[nodiscard]] Position start() const { return symbols_.start(); }
    [[nodiscard]] Position end() const { return symbols_.end(); }
    [[nodiscard]] int cell() const { return cell_; }
    [[nodiscard]] int64_t changes() const { return changes_; }
    Complex* at(int antenna, Position position) { return symbols_.at(antenna, position); }

    // `fill` writes the new symbols.
    template <class Fill>
    void append(Position count, Fill fill) {
        symbols_.grow(count);
        fill(end() - count, end());
        measure_new();
    }

    virtual void forget_before(Position position) {
        symbols_.forget_before(position);
        cells_.forget_before(ceil_div(start(), cell_));
    }

    [[nodiscard]] bool holds(Position start) const {
        const Layout& layout = setup_.layout;
        return this->start() + layout.margin <= start &&
               start <= end() - layout.span() - layout.margin;
    }

    Window window(Position start) {
        const int count = setup_.layout.span() / cell_ - 1;
        const float* cells = cells_.at(kLeast, ceil_div(start, cell_));
        // The median of a few cells will do: a stronger neighbour at either end must not count.
        std::array<float, 16> least{};
        size_t used = 0;
        for (int i = 0; i < count; i += std::max(count / 8, 1)) {
            least.at(used++) = cells[i];
        }
        std::nth_element(least.begin(), least.begin() + used / 2, least.begin() + used);
        return {at(0, start - setup_.layout.margin), symbols_.stride(), least[used / 2]};
    }

    void changed(Position start, Position span) {
        measure(start, span);
        ++changes_;
    }

    // Like `changed`, but for threads, on stretches that share no cell.
    void measure(Position start, Position span) {
        const Position first = std::max(floor_div(start, cell_), cells_.start());
        const Position last = std::min(floor_div(start + span, cell_), cells_.end());
        float* logs = cells_.at(kLog, first);
        powers(first, last, logs);
        for (Position i = 0; i < last - first; ++i) {
            logs[i] = std::log(logs[i] + *cells_.at(kLeast, first + i));
        }
    }

    [[nodiscard]] double level(Position start, Position span) const {
        const Position first = std::max(floor_div(start, cell_), cells_.start());
        const Position count = std::min(floor_div(start + span, cell_), cells_.end()) - first;
        if (count <= 0) {
            return 0;
        }
        const float* logs = cells_.at(kLog, first);
        return std::reduce(logs, logs + count, 0.0) / static_cast<double>(count);
    }

    [[nodiscard]] double power(Position start, Position span) const {
        const Position first = ceil_div(start, cell_);
        const Position last = floor_div(start + span, cell_);
        std::vector<float> cells(last - first);
        powers(first, last, cells.data());
        return std::reduce(cells.begin(), cells.end(), 0.0) / static_cast<double>(cells.size());
    }

    virtual void retime(Position /*start*/, int /*span*/) {}
    [[nodiscard]] virtual double phase_at(Position /*position*/) const { return 0; }

private:
    static constexpr int kLeast = 0;
    static constexpr int kLog = 1;
    static constexpr float kLeastNoise = 1e-30F;  // keeps the logarithm of silence finite

    void measure_new() {
        const Position first = cells_.end();
        cells_.grow(std::max<Position>(floor_div(end(), cell_) - first, 0));
        powers(first, cells_.end(), cells_.at(kLog, first));
        for (Position cell = first; cell < cells_.end(); ++cell) {
            const float power = *cells_.at(kLog, cell) + kLeastNoise;
            *cells_.at(kLeast, cell) = power * setup_.common.least_share + kLeastNoise;
            *cells_.at(kLog, cell) = std::log(power);
        }
    }

    void powers(Position first, Position last, float* out) const {
        const int antennas = setup_.layout.antennas;
        std::fill_n(out, last - first, 0.0F);
        for (int antenna = 0; antenna < antennas && first < last; ++antenna) {
            setup_.kernels.cell_powers(symbols_.at(antenna, first * cell_), cell_,
                                       1 / static_cast<float>(cell_ * antennas), out, last - first);
        }
    }

    const Setup& setup_;
    const int cell_ = setup_.layout.block;
    StreamBuffer<Complex> symbols_;
    StreamBuffer<float> cells_;  // the least noise, and the logarithm of the power
    int64_t changes_ = 0;
};

}  // namespace gr_dsk
