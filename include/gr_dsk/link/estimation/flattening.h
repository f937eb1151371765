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
    for (int t = first; t < end; t += kLanes) {
        const CVec before = load_split(in.sent + t - 1);
        const CVec after = load_split(in.sent + t + 1);
        const CVec term =
            conj(load_split(in.sent + t)) * (before * before * turn + after * after * conj(turn));
        const CVec matched = load_split(in.matched + t);
        found += matched.re * term.re + matched.im * term.im;
        expected += load(in.power + t) * norm(term);
    }
    return 2 * cubic * sum(found) > cubic * cubic * sum(expected);
}

// The main stream's distortion and the excess, as far as these soft symbols tell them. All three
// turn by `frequency` cycles a symbol.
inline void rebuild(const Flattening& how, const Complex* symbols, double frequency,
                    Complex* distortion, Complex* excess, int count) {
    const auto n_taps = static_cast<int>(how.bank.size() / 2);
    const int reach = n_taps / 4;
    thread_local Buffer<Complex> padded;
    thread_local Buffer<Complex> samples;
    thread_local Buffer<float> sure;  // from one symbol before the first
    padded.assign(count + 2 * reach, Complex{});
    samples.resize(2 * padded.size());
    sure.resize(count + 2);
    Complex* hard = &padded[reach];
    rotate(symbols, -frequency, hard, count);
    for (int t = 0; t < count; t += kLanes) {
        const CVec soft = load_split(&hard[t]);
        const Vec inverse = inverse_root(norm(soft) + 1e-36F);
        store_joined(&hard[t], soft * inverse);
        store(&sure[t + 1], -larger(-norm(soft) * inverse, splat(-1.0F)));
    }
    flat_waveform(padded.data(), padded.size(), how.shaping, kFlatRate / 2, samples.data());
    filter(samples.data(), how.bank.data(), n_taps, 2, distortion, count);
    filter(samples.data(), how.bank.data() + n_taps, n_taps, 2, excess, count);
    for (int t = 0; t < count; t += kLanes) {
        const Vec weight = load(&sure[t]) * load(&sure[t + 1]) * load(&sure[t + 2]);
        store_joined(distortion + t, (load_split(distortion + t) - load_split(&hard[t])) * weight);
        store_joined(excess + t, load_split(excess + t) * weight);
    }
    rotate(distortion, frequency, distortion, count);
    rotate(excess, frequency, excess, count);
}

}  // namespace gr_dsk::GR_DSK_ISA
