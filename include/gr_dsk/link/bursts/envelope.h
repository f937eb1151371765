// Flattens a signal's envelope. The NumPy twins are waveform/envelope.py and link/bursts/flat.py.
#pragma once

#include "gr_dsk/link/samples.h"

namespace gr_dsk::GR_DSK_ISA {

// 1 / sqrt(x) for normal x > 0, to a float's precision, in half the time of a root and a division.
// Halving the bits halves the logarithm, to within 4 %, and each Newton step squares the error.
GR_DSK_INLINE Vec inverse_root(Vec x) {
    Vec y = reinterpret_cast<Vec>(0x5F375A86 - (reinterpret_cast<IntVec>(x) >> 1));
    for (int step = 0; step < 3; ++step) {
        y *= 1.5F - 0.5F * x * y * y;
    }
    return y;
}

// The even or the odd lanes of a and b, in turns. No lane moves far, which makes it quick.
template <int kParity, int... kLane>
GR_DSK_INLINE Vec alternate(Vec a, Vec b, std::integer_sequence<int, kLane...> /*lanes*/) {
    return shuffle<(kLane / 2 * 2 + kParity + kLane % 2 * kLanes)...>(a, b);
}

// out = step * (in * level / max(|in|, floor) - in)
inline void corrections(const Complex* in, FlatRound round, Complex* out, size_t count) {
    const float scale = round.step * round.level;
    size_t i = 0;
    for (; i + kLanes <= count; i += kLanes) {
        const Vec a = load(floats(in + i));
        const Vec b = load(floats(in + i) + kLanes);
        const Vec power = norm({alternate<0>(a, b, Lanes{}), alternate<1>(a, b, Lanes{})});
        const Vec gain =
            inverse_root(larger(power, splat(round.floor * round.floor))) * scale - round.step;
        store(floats(out + i), a * alternate<0>(gain, gain, Lanes{}));
        store(floats(out + i) + kLanes, b * alternate<1>(gain, gain, Lanes{}));
    }
    for (; i < count; ++i) {
        out[i] = in[i] * (scale / std::max(std::abs(in[i]), round.floor) - round.step);
    }
}

// In place, in pieces that stay in the cache. A piece's corrections are taken before the filter of
// the piece before it has changed the samples.
inline void flatten(Complex* samples, const uint8_t* filled, size_t count,
                    const std::vector<float>& lowpass, const std::vector<FlatRound>& rounds) {
    constexpr size_t kPiece = 1024;
    const size_t half = lowpass.size() / 2;
    Buffer<Complex> held(kPiece + 2 * half);  // from `half` before the piece on
    for (const FlatRound& round : rounds) {
        const auto take = [&](size_t first, size_t size, Complex* to) {
            Complex* const last = to + size;
            for (const size_t end = std::min(first + size, count); first < end;) {
                const bool fill = filled[first] != 0;
                const uint8_t* run = filled + first;
                const auto* next =
                    static_cast<const uint8_t*>(std::memchr(run, fill ? 0 : 1, end - first));
                const size_t length = next != nullptr ? next - run : end - first;
                corrections(samples + first,
                            {round.step, round.level, fill ? round.floor : round.level}, to,
                            length);
                first += length;
                to += length;
            }
            std::fill(to, last, Complex{});
        };
        std::fill_n(held.begin(), half, Complex{});
        take(0, half, &held[half]);
        for (size_t first = 0; first < count; first += kPiece) {
            take(first + half, kPiece, &held[2 * half]);
            add_filtered(held.data(), lowpass.data(), static_cast<int>(lowpass.size()), 1,
                         samples + first, std::min(kPiece, count - first));
            std::copy(held.begin() + kPiece, held.end(), held.begin());
        }
    }
}

// Its buffers last, because fresh memory of their size takes as long as the flattening.
inline void flat_waveform(const Complex* symbols, size_t count, const FlatShaping& how, int step,
                          Complex* out) {
    const auto n_taps = static_cast<int>(how.pulse.size() / kFlatRate);
    thread_local Buffer<Complex> padded;
    thread_local Buffer<Complex> fine;
    thread_local std::vector<uint8_t> filled;
    padded.assign(count + n_taps, Complex{});
    Complex* own = &padded[n_taps / 2];
    std::copy_n(symbols, count, own);
    fine.resize(kFlatRate * count);
    upsample(padded.data(), how.pulse.data(), n_taps, kFlatRate, fine.data(), count);
    filled.assign(fine.size(), 0);
    for (size_t first = 0; first < count; ++first) {
        const size_t length = std::find(own + first, own + count, Complex{}) - (own + first);
        std::fill_n(&filled[kFlatRate * first], length > 0 ? kFlatRate * (length - 1) + 1 : 0, 1);
        first += length;
    }
    flatten(fine.data(), filled.data(), fine.size(), how.lowpass, how.rounds);
    pick_every(fine.data(), step, out, fine.size() / step);
}

}  // namespace gr_dsk::GR_DSK_ISA
