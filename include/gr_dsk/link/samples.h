// Loops over runs of complex samples, which stay interleaved as NumPy has them.
#pragma once

#include "gr_dsk/link/interface.h"
#include "gr_dsk/simd.h"

namespace gr_dsk::GR_DSK_ISA {

constexpr int kChunkVectors = 2 * kChunk / kLanes;
using Chunk = Vec[kChunkVectors];

GR_DSK_INLINE const float* floats(const Complex* values) {
    return reinterpret_cast<const float*>(values);
}
GR_DSK_INLINE float* floats(Complex* values) { return reinterpret_cast<float*>(values); }

// kLanes samples, with their parts apart.
GR_DSK_INLINE CVec load_split(const Complex* from) {
    const Vec a = load(floats(from));
    const Vec b = load(floats(from) + kLanes);
    return {unzip<0>(a, b, Lanes{}), unzip<1>(a, b, Lanes{})};
}

GR_DSK_INLINE void store_joined(Complex* to, CVec value) {
    store(floats(to), zip<0>(value.re, value.im, Lanes{}));
    store(floats(to) + kLanes, zip<1>(value.re, value.im, Lanes{}));
}

// j times interleaved samples.
GR_DSK_INLINE Vec times_j(Vec a) {
    return swap_lanes<1>(a, Lanes{}) * zip<0>(splat(-1.0F), splat(1.0F), Lanes{});
}

// The energy of `count` samples, a multiple of kChunk.
GR_DSK_INLINE float energy(const Complex* samples, int count) {
    Chunk totals = {};
    for (int i = 0; i < count; i += kChunk) {
        for (int v = 0; v < kChunkVectors; ++v) {
            const Vec value = load(floats(samples + i) + v * kLanes);
            totals[v] += value * value;
        }
    }
    for (int v = 1; v < kChunkVectors; ++v) {
        totals[0] += totals[v];
    }
    return sum(totals[0]);
}

inline void cell_powers(const Complex* in, int cell, float scale, float* out, size_t count) {
    for (size_t i = 0; i < count; ++i) {
        out[i] += energy(in + i * cell, cell) * scale;
    }
}

inline float real_dot(const Complex* a, const Complex* b, size_t count) {
    Vec total{};
    for (size_t i = 0; i < 2 * count; i += kLanes) {
        total += load(floats(a) + i) * load(floats(b) + i);
    }
    return sum(total);
}

inline void merge(const Complex* after, const Complex* before, Complex* to, size_t count) {
    for (size_t i = 0; i < 2 * count; ++i) {
        floats(to)[i] += floats(after)[i] - floats(before)[i];
    }
}

// As integers, magnitudes keep their order, and NaN is larger than all.
inline float largest_part(const Complex* in, size_t count) {
    int32_t largest = 0;
    for (size_t i = 0; i < 2 * count; ++i) {
        int32_t bits = 0;
        std::memcpy(&bits, floats(in) + i, sizeof bits);
        largest = std::max(largest, bits & INT32_MAX);
    }
    float result = 0;
    std::memcpy(&result, &largest, sizeof result);
    return result;
}

inline size_t count_clipped(const Complex* in, size_t count, float full_scale) {
    size_t clipped = 0;
    size_t i = 0;
    for (; i + kLanes <= count;) {
        // In runs that the lanes can count exactly.
        Vec total{};
        for (const size_t end = std::min(count, i + (1 << 20)); i + kLanes <= end; i += kLanes) {
            const CVec value = load_split(in + i);
            const Vec peak = larger(larger(value.re, -value.re), larger(value.im, -value.im));
            total += peak >= full_scale ? splat(1.0F) : Vec{};
        }
        clipped += static_cast<size_t>(sum(total));
    }
    for (; i < count; ++i) {
        clipped += std::max(std::abs(in[i].real()), std::abs(in[i].imag())) >= full_scale ? 1 : 0;
    }
    return clipped;
}

// out[i] = in[i] * exp(j 2 pi frequency i), for a multiple of kChunk samples.
inline void rotate(const Complex* in, double frequency, Complex* out, int count) {
    constexpr int kRun = 256;
    CVec ramp[kRun / kLanes];
    geometric(ramp, kRun / kLanes, 1.0, phasor(frequency));
    const std::complex<double> step = phasor(frequency * kRun);
    std::complex<double> turn = 1;
    for (int first = 0; first < count; first += kRun, turn = times(turn, step)) {
        const CVec factor = splat(Complex(turn));
        for (int i = 0; i < std::min(kRun, count - first); i += kLanes) {
            store_joined(out + first + i, load_split(in + first + i) * ramp[i / kLanes] * factor);
        }
    }
}

// out[i] += sum over k of taps[stride * k] * in[i + k]. Real taps treat both parts alike.
inline void add_filtered(const Complex* in, const float* taps, int n_taps, int stride, Complex* out,
                         size_t count) {
    constexpr size_t kAtOnce = 8;
    constexpr int kApart = kLanes / 2;
    constexpr int kShared = kLanes > 8 ? 2 : 4;
    const float* from = floats(in);
    float* to = floats(out);
    size_t i = 0;
    for (; i + kAtOnce * kLanes <= 2 * count; i += kAtOnce * kLanes) {
        Vec totals[kAtOnce];
        for (size_t v = 0; v < kAtOnce; ++v) {
            totals[v] = load(to + i + v * kLanes);
        }
        // Taps a vector apart read the same vectors, for neighbouring totals.
        int k = 0;
        for (; k + kShared * kApart <= n_taps; k += (kShared - 1) * kApart) {
            for (const int end = k + kApart; k < end; ++k) {
                Vec own[kShared];
                for (int j = 0; j < kShared; ++j) {
                    own[j] = splat(taps[stride * (k + j * kApart)]);
                }
#pragma GCC unroll 16
                for (size_t v = 0; v < kAtOnce + kShared - 1; ++v) {
                    const Vec value = in_registers(load(from + i + 2 * k + v * kLanes));
#pragma GCC unroll 4
                    for (size_t j = 0; j < kShared; ++j) {
                        if (j <= v && v - j < kAtOnce) {
                            totals[v - j] += own[j] * value;
                        }
                    }
                }
            }
        }
        for (; k < n_taps; ++k) {
            for (size_t v = 0; v < kAtOnce; ++v) {
                totals[v] += taps[stride * k] * load(from + i + 2 * k + v * kLanes);
            }
        }
        for (size_t v = 0; v < kAtOnce; ++v) {
            store(to + i + v * kLanes, totals[v]);
        }
    }
    for (; i < 2 * count; ++i) {
        for (int k = 0; k < n_taps; ++k) {
            to[i] += taps[stride * k] * from[i + 2 * k];
        }
    }
}

GR_DSK_INLINE void pick_every(const Complex* from, size_t step, Complex* to, size_t count) {
    for (size_t i = 0; i < count; ++i) {
        std::memcpy(to + i, from + i * step, sizeof(Complex));
    }
}

// A polyphase decimator, in pieces that stay in the cache.
inline void filter(const Complex* in, const float* taps, int n_taps, int step, Complex* out,
                   size_t count) {
    constexpr size_t kPiece = 1024;
    thread_local Buffer<Complex> branch;
    branch.resize(kPiece + n_taps);
    for (size_t first = 0; first < count; first += kPiece) {
        const size_t size = std::min(kPiece, count - first);
        std::fill_n(out + first, size, Complex{});
        for (int phase = 0; phase < std::min(step, n_taps); ++phase) {
            const int own = (n_taps - phase + step - 1) / step;
            const Complex* from = in + first * step + phase;
            // With the usual step spelled out, the compiler can use vectors.
            if (step == 2) {
                pick_every(from, 2, branch.data(), size + own - 1);
            } else if (step > 2) {
                pick_every(from, step, branch.data(), size + own - 1);
            }
            add_filtered(step > 1 ? branch.data() : from, taps + phase, own, step, out + first,
                         size);
        }
    }
}

// A polyphase interpolator, in the same way.
inline void upsample(const Complex* in, const float* taps, int n_taps, int rate, Complex* out,
                     size_t count) {
    constexpr size_t kPiece = 512;
    Buffer<Complex> branches(rate * kPiece);
    for (size_t first = 0; first < count; first += kPiece) {
        const size_t size = std::min(kPiece, count - first);
        std::fill(branches.begin(), branches.end(), Complex{});
        for (int phase = 0; phase < rate; ++phase) {
            add_filtered(in + first, taps + phase * n_taps, n_taps, 1, &branches[phase * kPiece],
                         size);
        }
        for (int phase = 0; phase < rate; ++phase) {
            for (size_t i = 0; i < size; ++i) {
                std::memcpy(out + (first + i) * rate + phase, &branches[phase * kPiece + i],
                            sizeof(Complex));
            }
        }
    }
}

}  // namespace gr_dsk::GR_DSK_ISA
