// Wiener smoothing of noisy tap gains. `smooth` in _numpy_smoother.py explains it.
#pragma once

#include "gr_dsk/lane_fft.h"
#include "gr_dsk/link/interface.h"

namespace gr_dsk::GR_DSK_ISA {

// At least `count` values of working memory, which is kept from call to call and not cleared.
template <class T>
T* room(Buffer<T>& kept, size_t count) {
    if (kept.size() < count) {
        kept.resize(count);
    }
    return kept.data();
}

// The lanes are neighbouring lags.
class Smoother {
public:
    Smoother(const Layout& layout, const BurstTuning& tuning)
        : layout_(layout),
          tuning_(tuning),
          segments_(layout.segments()),
          fft_(power_of_two_from((3 * segments_ + 1) / 2)),
          fine_(2 * fft_.size()) {}

    // `seen` is [lag / kLanes][segment], and `weight` its precision, of which `enough` counts in
    // full. Returns the degrees of freedom of the taps that it writes.
    float run(const CVec* seen, const std::vector<float>& weight, double enough, int first_lag,
              int lags, Taps& taps) const {
        const int size = fft_.size();
        const int vectors = vectors_for(lags);
        std::vector<float> share(size);
        const Scales scales = weigh(weight, enough, share.data());
        thread_local Buffer<CVec> all_spectra;
        thread_local Buffer<Vec> all_gains;
        thread_local Buffer<CVec> all_knots;
        CVec* spectra = room(all_spectra, static_cast<size_t>(vectors) * size);
        Vec* gains = room(all_gains, static_cast<size_t>(vectors) * size);
        CVec* knots = room(all_knots, fine_.size());
        for (int v = 0; v < vectors; ++v) {
            const CVec* y = seen + v * segments_;
            fft_.forward([&](int s) { return s < segments_ ? y[s] * share[s] : CVec{}; },
                         &spectra[v * size]);
        }
        const std::vector<float> fitted = wiener_gains(spectra, vectors, scales, gains);
        taps.lags.clear();
        for (int d = 0; d < lags; ++d) {
            if (fitted[d] > 0) {
                taps.lags.push_back(first_lag + d);
            }
        }
        const size_t count = taps.lags.size();
        taps.gains.assign(layout_.knots() * count + kLanes, Complex{});
        float total = 0;
        for (size_t tap = 0; tap < count;) {
            const int v = (taps.lags[tap] - first_lag) / kLanes;
            solve(seen + v * segments_, share.data(), &gains[v * size], &spectra[v * size], knots);
            for (; tap < count && taps.lags[tap] - first_lag < (v + 1) * kLanes; ++tap) {
                const int d = taps.lags[tap] - first_lag;
                total += fitted[d];
                for (int j = 0; j < layout_.knots(); ++j) {
                    const CVec& value = knots[(j - 2) & (fine_.size() - 1)];
                    taps.gains[j * count + tap] = {value.re[d % kLanes], value.im[d % kLanes]};
                }
            }
        }
        return total * scales.coverage;
    }

private:
    struct Scales {
        float to_noise;  // turns a spectrum's amplitude into units of its noise
        float prior;
        float coverage;
    };

    // share[s] = min(weight[s] / typical, 1) / size
    Scales weigh(const std::vector<float>& weight, double enough, float* share) const {
        const int edge = (layout_.chirp + layout_.block - 1) / layout_.block;
        double sum = 1e-60;
        double squares = 1e-90;
        for (int s = edge; s < segments_ - edge; ++s) {
            sum += weight[s];
            squares += static_cast<double>(weight[s]) * weight[s];
        }
        const double typical = std::min(squares / sum, enough);
        double noise = 1e-60;
        double total = 1e-30;
        int used = 0;
        for (int s = 0; s < segments_; ++s) {
            if (weight[s] > 0) {
                const double own = std::min(weight[s] / typical, 1.0) / fft_.size();
                share[s] = static_cast<float>(own);
                noise += own * own / weight[s];
                total += own;
                ++used;
            }
        }
        return {static_cast<float>(1 / std::sqrt(noise)),
                static_cast<float>(used / (total * fft_.size())),
                static_cast<float>(used) / static_cast<float>(fft_.size())};
    }

    // Returns each lag's sum of gains, which is 0 if it is not worth keeping.
    std::vector<float> wiener_gains(const CVec* spectra, int vectors, const Scales& scales,
                                    Vec* gains) const {
        const int size = fft_.size();
        thread_local Buffer<Vec> work;
        work.assign(2 * size + 4 + vectors, Vec{});
        Vec* power = work.data();
        Vec* excess = power + size + 4;
        Vec* strength = excess + size;
        for (int v = 0; v < vectors; ++v) {
            for (int k = 0; k < size + 4; ++k) {
                power[k] = norm(spectra[v * size + ((k - 2) & (size - 1))] * scales.to_noise);
            }
            for (int k = 0; k < size; ++k) {
                const Vec* p = &power[k];
                const Vec smooth = (p[0] + p[4] + 2 * (p[1] + p[2] + p[3])) / 8;
                const Vec own = larger(smooth - tuning_.noise_excess, Vec{});
                gains[v * size + k] = smooth;
                excess[k] += own;
                strength[v] += own;
            }
        }
        std::vector<float> profile(size);
        float whole = 1e-20F;
        for (int k = 0; k < size; ++k) {
            whole += profile[k] = sum(excess[k]);
        }
        const float least = std::max(tuning_.least_tap, tuning_.least_tap_share * whole);
        std::vector<float> fitted(static_cast<size_t>(vectors) * kLanes);
        for (int v = 0; v < vectors; ++v) {
            const Vec weight = strength[v] * (tuning_.expectation_weight / whole);
            Vec explained{};
            Vec total{};
            for (int k = 0; k < size; ++k) {
                Vec& gain = gains[v * size + k];
                const Vec threshold = 1 + tuning_.lone_threshold / (1 + weight * profile[k]);
                const Vec own = larger(gain - threshold, Vec{});
                gain = own * scales.prior / (own * scales.prior + 1);
                explained += own;
                total += gain;
            }
            store(&fitted[v * kLanes], explained > least ? total : Vec{});
        }
        return fitted;
    }

    void solve(const CVec* seen, const float* share, const Vec* gains, CVec* spectrum,
               CVec* knots) const {
        const int size = fft_.size();
        CVec* fit = knots;
        CVec* step = knots + size;
        for (int k = 0; k < size; ++k) {
            spectrum[k] = spectrum[k] * gains[k];
        }
        for (int round = 1; round < tuning_.smoothing_rounds; ++round) {
            fft_.backward([&](int k) { return spectrum[k]; }, fit);
            fft_.forward(
                [&](int s) { return s < segments_ ? (seen[s] - fit[s]) * share[s] : CVec{}; },
                step);
            for (int k = 0; k < size; ++k) {
                spectrum[k] = (spectrum[k] + step[k]) * gains[k];
            }
        }
        fine_.backward(
            [&](int k) {
                return k < size / 2 || k >= 3 * size / 2 ? spectrum[k & (size - 1)] : CVec{};
            },
            knots);
    }

    Layout layout_;
    BurstTuning tuning_;
    int segments_;
    LaneFft fft_;
    LaneFft fine_;
};

}  // namespace gr_dsk::GR_DSK_ISA
