// From the matched filter's output to symbol likelihoods, and from beliefs back to a signal.
#pragma once

#include "gr_dsk/lane_fft.h"
#include "gr_dsk/link/samples.h"

namespace gr_dsk::GR_DSK_ISA {

// A burst's signals over its span.
struct Signals {
    const Complex* carrier;
    const Complex* sent;     // what has been cancelled
    const Complex* matched;  // the matched filter's output, from the residual alone
    const float* power;      // its gain, which is also its noise
};

// Turns [symbol][value] of kLanes symbols into [value], with a symbol in each lane.
GR_DSK_INLINE void load_by_value(const float* from, Vec (&values)[kAlphabet]) {
    for (int first = 0; first < kAlphabet; first += kLanes) {
        Vec square[kLanes];
        for (int lane = 0; lane < kLanes; ++lane) {
            square[lane] = load(from + lane * kAlphabet + first);
        }
        transpose(square);
        std::copy_n(square, kLanes, values + first);
    }
}

// Writes [symbol][bit], for a multiple of kChunk symbols.
inline void bit_llrs(const float* likelihoods, size_t symbols, float* out) {
    constexpr int kBits = __builtin_ctz(kAlphabet);
    for (size_t i = 0; i < symbols; i += kLanes, out += kLanes * kBits) {
        Vec values[kAlphabet];
        load_by_value(likelihoods + i * kAlphabet, values);
        // Each round reads the highest bit that is left, and sums it away.
        for (int bit = 0, half = kAlphabet / 2; bit < kBits; ++bit, half /= 2) {
            Vec zero{};
            Vec one{};
            for (int q = 0; q < half; ++q) {
                zero += values[q];
                one += values[half + q];
                values[q] += values[half + q];
            }
            const Vec llr = logarithm(one / zero);
            for (int lane = 0; lane < kLanes; ++lane) {
                out[lane * kBits + bit] = llr[lane];
            }
        }
    }
}

// The lanes are neighbouring rows.
class Demapper {
public:
    Demapper(const Layout& layout, const BurstTuning& tuning, Rows rows)
        : tuning_(tuning),
          block_(layout.block),
          phases_(std::move(rows.phases)),
          fft_(rows.n_doppler) {
        for (int frame = 0; frame < layout.blocks; frame += rows.n_doppler) {
            for (const int run : rows.runs) {
                for (int i = 0; i < kChunk; i += kLanes) {
                    firsts_.push_back(layout.chirp + frame * block_ + run + i);
                }
            }
        }
        trust_.resize(firsts_.size());
    }

    // Writes [symbol][value], and returns the mean information of a symbol in bits.
    float likelihoods(const Signals& in, float* out, int32_t* likeliest) {
        const int size = fft_.size();
        const float caution = 1 + tuning_.row_caution / std::sqrt(static_cast<float>(size));
        float entropy = 0;
        for (size_t i = 0; i < firsts_.size(); ++i, out += kLanes * kAlphabet) {
            Vec expected = splat(1e-30F);
            Vec found = splat(1e-30F);
            CVec spectrum[kAlphabet];
            fft_.forward(
                [&](int n) {
                    const int t = firsts_[i] + n * block_;
                    const CVec matched = load_split(in.matched + t);
                    expected += load(in.power + t);
                    found += norm(matched);
                    return add_correlation(CVec{}, load_split(in.carrier + t),
                                           matched + load_split(in.sent + t) * load(in.power + t));
                },
                spectrum);
            trust_[i] = caution * expected / larger(found, caution * expected);
            Vec scores[kAlphabet];
            Vec best = splat(-1e30F);
            Vec* score = scores;
            for (int k = 0; k < size; ++k) {
                const CVec value = spectrum[k] * (2 * trust_[i]);
                for (const Complex phase : phases_) {
                    *score = value.re * phase.real() + value.im * phase.imag();
                    best = larger(*score++, best);
                }
            }
            Vec total{};
            Vec surprise{};
            IntVec winner{};
            for (int q = 0; q < kAlphabet; ++q) {
                Vec& value = scores[q];
                const Vec relative = value - best;
                winner = relative == 0 ? q + IntVec{} : winner;
                value = decay(relative);
                total += value;
                surprise -= value * relative;
            }
            std::memcpy(likeliest + i * kLanes, &winner, sizeof winner);
            entropy += sum(logarithm(total) + surprise / total);
            for (int first = 0; first < kAlphabet; first += kLanes) {
                Vec square[kLanes];
                std::copy_n(scores + first, kLanes, square);
                transpose(square);
                for (int lane = 0; lane < kLanes; ++lane) {
                    store(out + lane * kAlphabet + first, square[lane]);
                }
            }
        }
        const auto symbols = static_cast<float>(firsts_.size() * kLanes);
        return std::log2(static_cast<float>(kAlphabet)) - entropy / (symbols * std::log(2.0F));
    }

    // Writes the data rows' extrinsic mean to `out`, and returns its mean variance.
    float remodulate(const Signals& in, const float* beliefs, Complex* out) const {
        const int size = fft_.size();
        float uncertainty = 0;
        for (size_t i = 0; i < firsts_.size(); ++i, beliefs += kLanes * kAlphabet) {
            CVec tones[kAlphabet];
            const Vec variance = posterior_mean(beliefs, tones);
            Vec peak = splat(1e-30F);
            Vec total{};
            for (int n = 0, t = firsts_[i]; n < size; ++n, t += block_) {
                peak = larger(peak, load(in.power + t));
                total += load(in.power + t);
            }
            const Vec onsager = -larger(-variance * trust_[i], -tuning_.most_feedback / peak);
            const Vec rescale = 1 / (1 - onsager * total / static_cast<float>(size));
            for (int n = 0, t = firsts_[i]; n < size; ++n, t += block_) {
                const CVec mean = tones[n] * load_split(in.carrier + t);
                const CVec left = load_split(in.matched + t) +
                                  (load_split(in.sent + t) - mean) * load(in.power + t);
                store_joined(out + t, mean - left * (onsager * rescale));
            }
            uncertainty += sum(variance * rescale);
        }
        return uncertainty / static_cast<float>(firsts_.size() * kLanes);
    }

    // Writes the data rows that these symbols make.
    void modulate(const Signals& in, const int32_t* symbols, Complex* out) const {
        const int size = fft_.size();
        const auto phases = static_cast<int>(phases_.size());
        for (const int first : firsts_) {
            Complex starts[kLanes];
            Complex steps[kLanes];
            for (int lane = 0; lane < kLanes; ++lane, ++symbols) {
                starts[lane] = phases_[*symbols % phases];
                steps[lane] = std::conj(fft_.root(*symbols / phases));
            }
            CVec tone = load_split(starts);
            const CVec step = load_split(steps);
            for (int n = 0, t = first; n < size; ++n, t += block_, tone = tone * step) {
                store_joined(out + t, tone * load_split(in.carrier + t));
            }
        }
    }

private:
    // Writes the mean of the rows' tones over their blocks, and returns their variance.
    GR_DSK_INLINE Vec posterior_mean(const float* beliefs, CVec* tones) const {
        Vec values[kAlphabet];
        load_by_value(beliefs, values);
        Vec total = splat(1e-30F);
        for (Vec& value : values) {
            // Without the faintest, no square of a belief is a slow denormal number.
            value = value > 1e-12F ? value : Vec{};
            total += value;
        }
        const Vec scale = 1 / total;
        const auto phases = static_cast<int>(phases_.size());
        Vec known{};
        fft_.backward(
            [&](int k) {
                CVec bin{};
                for (int p = 0; p < phases; ++p) {
                    bin = bin + splat(phases_[p]) * values[k * phases + p];
                }
                bin = bin * scale;
                known += norm(bin);
                return bin;
            },
            tones);
        return larger(1 - known, Vec{});
    }

    BurstTuning tuning_;
    int block_;
    std::vector<Complex> phases_;
    LaneFft fft_;
    std::vector<int> firsts_;  // where each vector of rows starts in the span
    Buffer<Vec> trust_;        // below 1 where a row holds more than its noise
};

}  // namespace gr_dsk::GR_DSK_ISA
