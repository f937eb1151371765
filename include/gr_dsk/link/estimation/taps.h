// A time-varying channel as a filter: forward, matched, and correlated with what went in.
#pragma once

#include "gr_dsk/link/samples.h"

namespace gr_dsk::GR_DSK_ISA {

struct TapPowers {
    double total = 1e-60;
    double squares = 0;
};

// The sum of the taps' mean powers, and of their squares.
inline TapPowers tap_powers(const Layout& layout, const Taps& taps) {
    const size_t parts = 2 * taps.lags.size();
    std::vector<float> sums(parts + kLanes);
    for (size_t i = 0; i < parts; i += kLanes) {
        Vec total{};
        for (int j = 0; j < layout.knots(); ++j) {
            const Vec value = load(floats(taps.gains.data()) + j * parts + i);
            total += value * value;
        }
        store(&sums[i], total);
    }
    TapPowers result;
    for (size_t i = 0; i < parts; i += 2) {
        const double mean = static_cast<double>(sums[i] + sums[i + 1]) / layout.knots();
        result.total += mean;
        result.squares += mean * mean;
    }
    return result;
}

// The taps of a less those of b.
inline Taps difference(const Layout& layout, const Taps& a, const Taps& b) {
    Taps result;
    std::set_union(a.lags.begin(), a.lags.end(), b.lags.begin(), b.lags.end(),
                   std::back_inserter(result.lags));
    const size_t count = result.lags.size();
    result.gains.resize(layout.knots() * count + kLanes);
    for (const auto& [own, sign] : {std::pair{&a, 1.0F}, std::pair{&b, -1.0F}}) {
        for (size_t tap = 0, place = 0; tap < own->lags.size(); ++tap) {
            while (result.lags[place] != own->lags[tap]) {
                ++place;
            }
            for (int j = 0; j < layout.knots(); ++j) {
                result.gains[j * count + place] += own->gains[j * own->lags.size() + tap] * sign;
            }
        }
    }
    return result;
}

// Gains lie at knots half a block apart, the first of them half a block before the span.
class TapFilter {
public:
    TapFilter(const Layout& layout, const Taps& taps)
        : taps_(taps),
          count_(static_cast<int>(taps.lags.size())),
          knots_a_chunk_(2.0F * kChunk / static_cast<float>(layout.block)),
          now_(2 * count_ + kLanes),
          used_(now_.size()) {
        std::fill_n(used_.begin(), 2 * count_, 1.0F);
    }

    // Whether any of the `known` chunks arrives in this one.
    [[nodiscard]] GR_DSK_INLINE bool reaches(int chunk, const std::vector<uint8_t>& known) const {
        if (count_ == 0) {
            return false;
        }
        const int last = (chunk * kChunk + kChunk - 1 - taps_.lags.front()) / kChunk;
        for (int c = std::max(chunk * kChunk - taps_.lags.back(), 0) / kChunk;
             c <= std::min(last, static_cast<int>(known.size()) - 1); ++c) {
            if (known[c] != 0) {
                return true;
            }
        }
        return false;
    }

    // out[i] = sum over taps of gain * x[i - lag], for one chunk of the span.
    GR_DSK_INLINE void forward(int chunk, const Complex* x, Chunk& out) {
        apply<-1>(chunk, x, out);
    }

    // out[i] = sum over taps of conj(gain) * r[i + lag]. Returns the sum of |gain|^2.
    GR_DSK_INLINE float matched(int chunk, const Complex* r, Chunk& out) {
        apply<1>(chunk, r, out);
        Vec power{};
        for (int i = 0; i < 2 * count_; i += kLanes) {
            power += load(&now_[i]) * load(&now_[i]) * load(&used_[i]);
        }
        return sum(power);
    }

private:
    template <int kSign>
    GR_DSK_INLINE void apply(int chunk, const Complex* in, Chunk& out) {
        const float place = (static_cast<float>(chunk) + 0.5F) * knots_a_chunk_ + 1;
        const auto knot = static_cast<int>(place);
        const float* before = floats(taps_.gains.data()) + 2 * count_ * knot;
        const float share = place - static_cast<float>(knot);
        for (int i = 0; i < 2 * count_; i += kLanes) {
            const Vec a = load(before + i);
            store(&now_[i], a + (load(before + 2 * count_ + i) - a) * share);
        }
        Chunk real = {};
        Chunk imaginary = {};
        for (int tap = 0; tap < count_; ++tap) {
            const float* from = floats(in + chunk * kChunk + kSign * taps_.lags[tap]);
            for (int v = 0; v < kChunkVectors; ++v) {
                const Vec value = in_registers(load(from + v * kLanes));
                real[v] += now_[2 * tap] * value;
                imaginary[v] += now_[2 * tap + 1] * value;
            }
        }
        for (int v = 0; v < kChunkVectors; ++v) {
            out[v] = real[v] - times_j(imaginary[v]) * static_cast<float>(kSign);
        }
    }

    const Taps& taps_;
    const int count_;
    const float knots_a_chunk_;
    std::vector<float> now_;   // the gains in this chunk
    std::vector<float> used_;  // 0 for the padding after them
};

// One segment of known symbols, weighted by its precision, to be correlated at many lags.
class Correlator {
public:
    static constexpr int kLagsAtOnce = 4;

    explicit Correlator(int chunks) : parts_(static_cast<size_t>(chunks) * 2 * kChunkVectors) {}

    // Takes the `known` of chunks `first` to `end`, and returns the sum of precision * |x|^2.
    float take(const Complex* x, const float* precision, const uint8_t* known, int first, int end) {
        chunks_.clear();
        Vec total{};
        Vec* part = parts_.data();
        for (int chunk = first; chunk < end; ++chunk) {
            if (known[chunk] != 0) {
                chunks_.push_back(chunk);
                Vec own{};
                for (int v = 0; v < kChunkVectors; ++v, part += 2) {
                    const Vec value = load(floats(x + chunk * kChunk) + v * kLanes);
                    part[0] = value * precision[chunk];
                    part[1] = times_j(part[0]);
                    own += part[0] * value;
                }
                total += own;
            }
        }
        return sum(total);
    }

    // out[d] = sum of precision * conj(x[i]) * r[i + first_lag + d], for d < lags. It writes up to
    // kLagsAtOnce - 1 values more.
    void at(const Complex* r, int first_lag, int lags, Complex* out) const {
        for (int d = 0; d < lags; d += kLagsAtOnce) {
            int these[kLagsAtOnce];
            for (int i = 0; i < kLagsAtOnce; ++i) {
                these[i] = first_lag + std::min(d + i, lags - 1);
            }
            some(r, these, out + d);
        }
    }

private:
    GR_DSK_INLINE void some(const Complex* r, const int (&lags)[kLagsAtOnce], Complex* out) const {
        Vec real[kLagsAtOnce] = {};
        Vec imaginary[kLagsAtOnce] = {};
        const Vec* part = parts_.data();
        for (const int chunk : chunks_) {
            for (int v = 0; v < kChunkVectors; ++v, part += 2) {
                for (int d = 0; d < kLagsAtOnce; ++d) {
                    const Vec value =
                        in_registers(load(floats(r + chunk * kChunk + lags[d]) + v * kLanes));
                    real[d] += part[0] * value;
                    imaginary[d] += part[1] * value;
                }
            }
        }
        for (int d = 0; d < kLagsAtOnce; ++d) {
            out[d] = {sum(real[d]), sum(imaginary[d])};
        }
    }

    Buffer<Vec> parts_;
    std::vector<int> chunks_;
};

}  // namespace gr_dsk::GR_DSK_ISA
