// A cheap first look for every user's pilots, which says who is worth a search.
//
// It takes only the lags that the chirps allow, and only the two runs of pilots about row 0. In
// place of the search's Doppler spectrum it takes the first two terms of its Fourier series: the
// power of each block's correlation, and its product with the next block's. That shows about 0.7
// of the search's score, at any Doppler shift.
#pragma once

#include "gr_dsk/link/samples.h"

namespace gr_dsk::GR_DSK_ISA {

// The lanes are users.
class VectorUserScreen final : public UserScreen {
public:
    VectorUserScreen(const Layout& layout, const std::vector<const Complex*>& trainings)
        : layout_(layout),
          users_(static_cast<int>(trainings.size())),
          pilots_(static_cast<size_t>(vectors_for(users_)) * layout.blocks * kRows) {
        std::fill(pilots_.begin(), pilots_.end(), CVec{});
        for (int user = 0; user < users_; ++user) {
            CVec* to = pilots_of(user / kLanes);
            for (int n = 0; n < layout.blocks; ++n) {
                // Block 0 has the chirp before it, which is no user's own.
                for (int row = n > 0 ? 0 : kRun; row < kRows; ++row) {
                    set(to + n * kRows + row, user % kLanes,
                        trainings[user][layout.chirp + n * layout.block + row - kRun]);
                }
            }
        }
    }

    void run(const Window& window, double frequency, int lags, bool wide, int first_user,
             int end_user, float* scores) const override {
        thread_local Work work;
        whiten(window, frequency, lags, work);
        for (int v = first_user / kLanes; v < vectors_for(end_user); ++v) {
            for (int lag = 0; lag < lags; lag += kLagsAtOnce) {
                correlate(v, lag, work);
                for (int i = 0; i < kLagsAtOnce; ++i) {
                    sum_moments(i, lag + i, work);
                }
            }
            const Vec best = best_box(lags, wide, work);
            for (int user = std::max(first_user, v * kLanes);
                 user < std::min(end_user, (v + 1) * kLanes); ++user) {
                scores[user] = best[user % kLanes];
            }
        }
    }

private:
    static constexpr int kRun = 16;
    static constexpr int kRows = 2 * kRun;
    static constexpr int kWidth = kRows + kSearchLags;
    static constexpr int kLagsAtOnce = 4;

    // Sums over the blocks of products of the runs' correlations, a and b, in units of the noise.
    // A prime marks the next block's.
    struct Moments {
        Vec power;    // |a|^2 + |b|^2
        CVec across;  // conj(a) b
        CVec along;   // conj(a) a' + conj(b) b'
        CVec onward;  // conj(a) b'
        CVec back;    // conj(b) a'

        void add(const Moments& other, float scale) {
            power += other.power * scale;
            across = across + other.across * scale;
            along = along + other.along * scale;
            onward = onward + other.onward * scale;
            back = back + other.back * scale;
        }
    };

    struct Work {
        Buffer<float> samples;  // [antenna][block][part][kWidth]
        Buffer<float> energy;   // [antenna][kWidth], over all blocks
        Buffer<CVec> sums;      // [antenna][lag at once][run][block]
        Moments moments[kSearchLags];
    };

    CVec* pilots_of(int v) { return &pilots_[static_cast<size_t>(v) * layout_.blocks * kRows]; }

    // Takes the carrier out, and gives each block the power 1.
    void whiten(const Window& window, double frequency, int lags, Work& work) const {
        work.samples.resize(static_cast<size_t>(layout_.antennas) * layout_.blocks * 2 * kWidth);
        work.energy.assign(static_cast<size_t>(layout_.antennas) * kWidth, 0);
        CVec ramp[kWidth / kLanes];
        geometric(ramp, kWidth / kLanes, 1.0, phasor(-frequency));
        float* to = work.samples.data();
        for (int antenna = 0; antenna < layout_.antennas; ++antenna) {
            const Complex* from =
                window.of(antenna) + layout_.margin + layout_.chirp - kRun - lags / 2;
            float* energies = &work.energy[antenna * kWidth];
            // The carrier also turns from block to block, but no moment's magnitude shows that.
            for (int n = 0; n < layout_.blocks; ++n, from += layout_.block, to += 2 * kWidth) {
                const float scale =
                    1 / std::sqrt(energy(from, kWidth) / kWidth + window.least_noise);
                for (int i = 0; i < kWidth; i += kLanes) {
                    const CVec value = load_split(from + i) * ramp[i / kLanes] * scale;
                    store(to + i, value.re);
                    store(to + kWidth + i, value.im);
                    store(energies + i, load(energies + i) + norm(value));
                }
            }
        }
    }

    void correlate(int v, int first_lag, Work& work) const {
        const int blocks = layout_.blocks;
        work.sums.resize(static_cast<size_t>(layout_.antennas) * kLagsAtOnce * 2 * blocks);
        const float* block = &work.samples[first_lag];
        for (int antenna = 0; antenna < layout_.antennas; ++antenna) {
            const CVec* pilots = &pilots_[static_cast<size_t>(v) * blocks * kRows];
            CVec* sums = &work.sums[static_cast<size_t>(antenna) * kLagsAtOnce * 2 * blocks];
            for (int n = 0; n < blocks; ++n, block += 2 * kWidth) {
                for (int run = 0; run < 2; ++run) {
                    CVec totals[kLagsAtOnce] = {};
#pragma GCC unroll 1
                    for (const float* at = block + run * kRun; at < block + (run + 1) * kRun;
                         ++at) {
                        const CVec pilot = in_registers(*pilots++);
                        for (int i = 0; i < kLagsAtOnce; ++i) {
                            totals[i] = add_correlation(totals[i], pilot,
                                                        {splat(at[i]), splat(at[kWidth + i])});
                        }
                    }
                    for (int i = 0; i < kLagsAtOnce; ++i) {
                        sums[(2 * i + run) * blocks + n] = totals[i];
                    }
                }
            }
        }
    }

    void sum_moments(int i, int lag, Work& work) const {
        const int blocks = layout_.blocks;
        work.moments[lag] = Moments{};
        for (int antenna = 0; antenna < layout_.antennas; ++antenna) {
            const CVec* a = &work.sums[static_cast<size_t>(antenna * kLagsAtOnce + i) * 2 * blocks];
            const CVec* b = a + blocks;
            Moments own{};
            for (int n = 0; n < blocks; ++n) {
                own.power += norm(a[n]) + norm(b[n]);
                own.across = add_correlation(own.across, a[n], b[n]);
                if (n > 0) {
                    own.along = own.along + add_correlation(conj(a[n - 1]) * a[n], b[n - 1], b[n]);
                    own.onward = add_correlation(own.onward, a[n - 1], b[n]);
                    own.back = add_correlation(own.back, b[n - 1], a[n]);
                }
            }
            const float noise = 1 + kRows * mean(&work.energy[antenna * kWidth + lag], kRows);
            work.moments[lag].add(own, static_cast<float>(blocks) / noise);
        }
    }

    [[nodiscard]] Vec best_box(int lags, bool wide, const Work& work) const {
        // The search's box, which holds most of EVA's power.
        constexpr int kBoxLags = 4;
        // How alike two blocks' gains are at 500 km/h and 5 GHz: J0(2 pi 2.3 kHz 67 us).
        constexpr float kAlike = 0.78F;
        // The cycles from one run to the next at 45 kHz. With both signs, that covers 67 kHz.
        constexpr double kTurn = 0.19;
        Vec best{};
        for (int side = wide ? -1 : 0; side <= (wide ? 1 : 0); ++side) {
            const CVec turn = splat(Complex(phasor(side * kTurn)));
            for (int lag = 0; lag + kBoxLags <= lags; ++lag) {
                Moments box{};
                for (int i = lag; i < lag + kBoxLags; ++i) {
                    box.add(work.moments[i], 1);
                }
                Vec next = norm(box.along + box.onward * turn + box.back * conj(turn));
                for (int lane = 0; lane < kLanes; ++lane) {
                    next[lane] = std::sqrt(next[lane]);
                }
                best = larger(box.power + 2 * (box.across * turn).re + 2 * kAlike * next, best);
            }
        }
        const auto cells = static_cast<float>(kBoxLags * layout_.blocks * layout_.antennas);
        return (best - cells) / std::sqrt(cells * (1 + 2 * kAlike * kAlike));
    }

    const Layout layout_;
    const int users_;
    Buffer<CVec> pilots_;  // [vector of users][block][row]
};

}  // namespace gr_dsk::GR_DSK_ISA
