// Recognises a flat burst, and rebuilds it. Its twin flattening.py explains the two streams.
#pragma once

#include "gr_dsk/link/bursts/envelope.h"
#include "gr_dsk/link/estimation/demapper.h"

namespace gr_dsk::GR_DSK_ISA {

// Whether the matched filter's output holds more than half of the cubic term that flattening would
// give the symbols from `first` to `end`.
inline bool seems_flat(const Signals& in, int first, int end, double frequency, float cubic) {
    const CVec turn = splat(Complex(phasor(2 * frequency)));
    Vec found{};
    Vec expected{};
    const auto log_odds = [&] { return 2 * cubic * sum(found) - cubic * cubic * sum(expected); };
    for (int t = first; t < end; t += kLanes) {
        // Wald's sequential test: most plain bursts show what they are early on.
        constexpr int kLookEvery = 1024;
        constexpr float kSurelyPlain = -12;
        if (t % kLookEvery == 0 && log_odds() < kSurelyPlain) {
            return false;
        }
        const CVec before = load_split(in.sent + t - 1);
        const CVec after = load_split(in.sent + t + 1);
        const CVec term =
            conj(load_split(in.sent + t)) * (before * before * turn + after * after * conj(turn));
        const CVec matched = load_split(in.matched + t);
        found += matched.re * term.re + matched.im * term.im;
        expected += load(in.power + t) * norm(term);
    }
    return log_odds() > 0;
}

// Turns `count` symbols into the main stream, and writes the excess. All three turn by `frequency`
// cycles a symbol.
inline void rebuild(const Flattening& how, double frequency, Complex* symbols, Complex* excess,
                    int count) {
    const auto n_taps = static_cast<int>(how.bank.size() / 2);
    const int reach = n_taps / 4;
    thread_local Buffer<Complex> padded;
    thread_local Buffer<Complex> samples;
    padded.assign(count + 2 * reach, Complex{});
    samples.resize(2 * padded.size());
    rotate(symbols, -frequency, &padded[reach], count);
    flat_waveform(padded.data(), padded.size(), how.shaping, kFlatRate / 2, samples.data());
    const float* taps = how.bank.data();
    for (Complex* stream : {symbols, excess}) {
        filter(samples.data(), taps, n_taps, 2, stream, count);
        rotate(stream, frequency, stream, count);
        taps += n_taps;
    }
}

}  // namespace gr_dsk::GR_DSK_ISA
