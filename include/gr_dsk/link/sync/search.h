// The search for users' pilots. Its NumPy twin is link/sync/_numpy_search.py.
#pragma once

#include "gr_dsk/lane_fft.h"
#include "gr_dsk/link/samples.h"

namespace gr_dsk::GR_DSK_ISA {

// The lanes are neighbouring lags.
class VectorPilotSearch final : public PilotSearch {
public:
    VectorPilotSearch(const Layout& layout, const SearchTuning& tuning, std::vector<int32_t> rows,
                      std::vector<Complex> pilots)
        : layout_(layout),
          tuning_(tuning),
          rows_(std::move(rows)),
          pilots_(std::move(pilots)),
          width_(layout.block + kSearchLags),
          fft_(power_of_two_from(std::max(layout.blocks, tuning.strips))) {
        for (int first = 0; first < width_; first += kChunk) {
            const auto heard = [&](int row) {
                return row < first + kChunk && first < row + kSearchLags;
            };
            // The first few also show the noise's colour.
            if (first < kSearchLags + tuning.box_lags ||
                std::any_of(rows_.begin(), rows_.end(), heard)) {
                near_pilots_.push_back(first);
            }
        }
    }

    [[nodiscard]] std::vector<Peak> run(const Window& window, const std::vector<int32_t>& users,
                                        double frequency, int group_rows,
                                        int aliases) const override {
        thread_local Work work;
        whiten(window, frequency, work);
        const Plan& plan = plan_for(group_rows, aliases);
        const size_t groups = plan.ends.size();
        work.sums.resize(static_cast<size_t>(kVectors) * fft_.size());
        work.spectra.resize(layout_.antennas * groups * work.sums.size());
        std::vector<Peak> peaks;
        for (const int user : users) {
            for (int antenna = 0; antenna < layout_.antennas; ++antenna) {
                for (size_t group = 0; group < groups; ++group) {
                    correlate(user, antenna, plan, group, work);
                }
            }
            sum_strips(plan, work);
            peaks.push_back(best_box(plan, work));
            peaks.back().frequency += frequency;
        }
        return peaks;
    }

private:
    static constexpr int kVectors = kSearchLags / kLanes;

    struct Work {
        Buffer<float> samples;  // [antenna][block][part][width]
        Buffer<float> weight;   // [antenna][lag]: one over the noise's magnitude in a bin
        float spread = 1;       // how much more than for even noise a box's sum varies
        Buffer<CVec> sums;      // [vector][block]
        Buffer<CVec> spectra;   // [antenna][group][vector][bin of the first alias]
        Buffer<CVec> pairs;     // [strip][pair of groups][vector]
        Buffer<Vec> running;    // [strip][vector]: the power of all strips before
    };

    // The pilot rows in groups, and how far each group has turned at each bin. That is the product
    // of a turn within the first alias and one for the alias.
    struct Plan {
        std::vector<int> ends;  // of the groups, in rows_
        int aliases = 0;
        std::vector<Complex> by_bin;    // [group][bin]
        std::vector<Complex> by_alias;  // [alias][group]
        std::vector<Complex> by_pair;   // [alias][pair]: twice one group's turn against the other's
    };

    // Takes the carrier out, and gives each block the power 1.
    void whiten(const Window& window, double frequency, Work& work) const {
        work.samples.resize(static_cast<size_t>(layout_.antennas) * layout_.blocks * 2 * width_);
        work.weight.resize(static_cast<size_t>(layout_.antennas) * kSearchLags);
        Buffer<CVec> ramp(width_ / kLanes);
        geometric(ramp.data(), width_ / kLanes, 1.0, phasor(-frequency));
        const std::complex<double> step = phasor(-frequency * layout_.block);
        std::vector<float> live(layout_.blocks);
        float* to = work.samples.data();
        for (int antenna = 0; antenna < layout_.antennas; ++antenna) {
            std::vector<float> by_row(width_ + kLanes);
            const Complex* from =
                window.of(antenna) + layout_.margin + layout_.chirp - kSearchLags / 2;
            std::complex<double> turn = 1;
            for (int n = 0; n < layout_.blocks; ++n, from += layout_.block, to += 2 * width_) {
                float power = 0;
                for (const int i : near_pilots_) {
                    power += energy(from + i, kChunk);
                }
                power /= static_cast<float>(near_pilots_.size() * kChunk);
                live[n] += power / (power + window.least_noise);
                const CVec factor = splat(Complex(turn) / std::sqrt(power + window.least_noise));
                for (const int first : near_pilots_) {
                    for (int i = first; i < first + kChunk; i += kLanes) {
                        const CVec value = load_split(from + i) * ramp[i / kLanes] * factor;
                        store(to + i, value.re);
                        store(to + width_ + i, value.im);
                        store(&by_row[i], load(&by_row[i]) + norm(value));
                    }
                }
                turn = times(turn, step);
            }
            for (int lag = 0; lag < kSearchLags; lag += kLanes) {
                Vec noise = splat(1.0F);
                for (const int row : rows_) {
                    noise += load(&by_row[row + lag]);
                }
                for (int lane = 0; lane < kLanes; ++lane) {
                    work.weight[antenna * kSearchLags + lag + lane] = 1 / std::sqrt(noise[lane]);
                }
            }
        }
        float total = 1e-6F;
        float squares = 1e-6F;
        for (const float value : live) {
            total += value;
            squares += value * value;
        }
        const auto cells = static_cast<float>(fft_.size() * layout_.blocks);
        work.spread = std::sqrt(colour(work) * cells) * squares / (total * total);
    }

    // How much more a box's sum varies because neighbouring samples, or antennas, are alike.
    [[nodiscard]] float colour(const Work& work) const {
        const auto alike = [&](int a, int b, int lag) {
            CVec total{};
            for (int n = 0; n < layout_.blocks; ++n) {
                const float* x =
                    &work.samples[static_cast<size_t>(a * layout_.blocks + n) * 2 * width_];
                const float* y =
                    &work.samples[static_cast<size_t>(b * layout_.blocks + n) * 2 * width_] + lag;
                for (int i = 0; i < kSearchLags; i += kLanes) {
                    total = add_correlation(total, {load(x + i), load(x + width_ + i)},
                                            {load(y + i), load(y + width_ + i)});
                }
            }
            return Complex(sum(total.re), sum(total.im));
        };
        std::vector<float> power(layout_.antennas);
        for (int a = 0; a < layout_.antennas; ++a) {
            power[a] = 1 + alike(a, a, 0).real();
        }
        float total = 0;
        for (int lag = 0; lag < tuning_.box_lags; ++lag) {
            const int pairs = lag == 0 ? tuning_.box_lags : 2 * (tuning_.box_lags - lag);
            for (int a = 0; a < layout_.antennas; ++a) {
                for (int b = 0; b < layout_.antennas; ++b) {
                    total += static_cast<float>(pairs) * std::norm(alike(a, b, lag)) /
                             (power[a] * power[b]);
                }
            }
        }
        return std::max(total / static_cast<float>(tuning_.box_lags * layout_.antennas), 1.0F);
    }

    const Plan& plan_for(int group_rows, int aliases) const {
        const std::lock_guard<std::mutex> lock(mutex_);
        Plan& plan = plans_[{group_rows, aliases}];
        if (plan.aliases > 0) {
            return plan;
        }
        plan.aliases = aliases;
        std::vector<double> middles;
        const auto count = static_cast<int>(rows_.size());
        for (int i = 1, first = 0; i <= count; ++i) {
            if (i == count || i - first == group_rows || rows_[i] != rows_[i - 1] + 1) {
                middles.push_back((rows_[first] + rows_[i - 1]) / 2.0 / layout_.block);
                plan.ends.push_back(first = i);
            }
        }
        for (const double middle : middles) {
            for (int bin = 0; bin < fft_.size(); ++bin) {
                plan.by_bin.emplace_back(
                    phasor(middle * (aliases / 2.0 - 1.0 * bin / fft_.size())));
            }
        }
        for (int alias = 0; alias < aliases; ++alias) {
            for (size_t a = 0; a < middles.size(); ++a) {
                plan.by_alias.emplace_back(phasor(-middles[a] * alias));
                for (size_t b = 0; b < a; ++b) {
                    plan.by_pair.emplace_back(2.0 * phasor((middles[b] - middles[a]) * alias));
                }
            }
        }
        return plan;
    }

    [[nodiscard]] size_t spectrum_at(const Plan& plan, int antenna, size_t group, int v) const {
        return ((antenna * plan.ends.size() + group) * kVectors + v) * fft_.size();
    }

    // Writes one group's spectra, turned for the first alias and in units of the noise.
    void correlate(int user, int antenna, const Plan& plan, size_t group, Work& work) const {
        const int size = fft_.size();
        const int first = group > 0 ? plan.ends[group - 1] : 0;
        const int count = plan.ends[group] - first;
        const Complex* pilots = &pilots_[user * rows_.size() * layout_.blocks + first];
        const float* block =
            &work.samples[static_cast<size_t>(antenna) * layout_.blocks * 2 * width_ +
                          rows_[first]];
        for (int n = 0; n < layout_.blocks; ++n, block += 2 * width_, pilots += rows_.size()) {
            CVec totals[kVectors] = {};
            for (int i = 0; i < count; ++i) {
                const CVec pilot = splat(pilots[i]);
                for (int v = 0; v < kVectors; ++v) {
                    const float* at = block + i + v * kLanes;
                    totals[v] = add_correlation(totals[v], pilot,
                                                in_registers(CVec{load(at), load(at + width_)}));
                }
            }
            for (int v = 0; v < kVectors; ++v) {
                work.sums[v * size + n] = totals[v];
            }
        }
        for (int v = 0; v < kVectors; ++v) {
            // With an odd number of aliases, the first begins half way up the FFT.
            const Vec even = load(&work.weight[antenna * kSearchLags + v * kLanes]);
            const Vec scales[] = {even, plan.aliases % 2 == 0 ? even : -even};
            const CVec* sums = &work.sums[v * size];
            CVec* spectrum = &work.spectra[spectrum_at(plan, antenna, group, v)];
            fft_.forward(
                [&](int n) { return n < layout_.blocks ? sums[n] * scales[n % 2] : CVec{}; },
                spectrum);
            for (int bin = 0; bin < size; ++bin) {
                spectrum[bin] = spectrum[bin] * splat(plan.by_bin[group * size + bin]);
            }
        }
    }

    // The power of a sum of groups is their own powers and a product for each pair. The aliases
    // only turn those products, so they can be summed over a strip first.
    void sum_strips(const Plan& plan, Work& work) const {
        const size_t groups = plan.ends.size();
        const size_t pairs = groups * (groups - 1) / 2 + 1;  // the last is the own powers
        const int per_strip = fft_.size() / tuning_.strips;
        work.pairs.resize(tuning_.strips * pairs * kVectors);
        const auto add_products = [&](size_t a, size_t b, int strip, CVec(&totals)[kVectors],
                                      auto add) {
            for (int antenna = 0; antenna < layout_.antennas; ++antenna) {
                const CVec* x = &work.spectra[spectrum_at(plan, antenna, a, 0)];
                const CVec* y = &work.spectra[spectrum_at(plan, antenna, b, 0)];
                for (int bin = strip * per_strip; bin < (strip + 1) * per_strip; ++bin) {
                    for (int v = 0; v < kVectors; ++v) {
                        totals[v] =
                            add(totals[v], x[v * fft_.size() + bin], y[v * fft_.size() + bin]);
                    }
                }
            }
        };
        CVec* to = work.pairs.data();
        for (int strip = 0; strip < tuning_.strips; ++strip) {
            for (size_t a = 0; a < groups; ++a) {
                for (size_t b = 0; b < a; ++b) {
                    CVec totals[kVectors] = {};
                    add_products(a, b, strip, totals, [](CVec total, CVec x, CVec y) {
                        return add_correlation(total, in_registers(y), in_registers(x));
                    });
                    for (const CVec& total : totals) {
                        *to++ = total;
                    }
                }
            }
            CVec totals[kVectors] = {};
            for (size_t a = 0; a < groups; ++a) {
                add_products(a, a, strip, totals, [](CVec total, CVec x, CVec /*y*/) {
                    return CVec{total.re + x.re * x.re, total.im + x.im * x.im};
                });
            }
            for (const CVec& total : totals) {
                *to++ = total;
            }
        }
        // One more vector, for boxes that reach beyond the last lag.
        work.running.resize((plan.aliases * tuning_.strips + 1) * kVectors + kVectors);
        Vec* running = work.running.data();
        std::fill_n(running, kVectors, Vec{});
        for (int alias = 0; alias < plan.aliases; ++alias) {
            const CVec* from = work.pairs.data();
            for (int strip = 0; strip < tuning_.strips; ++strip, running += kVectors) {
                Vec totals[kVectors] = {};
                for (size_t pair = 0; pair + 1 < pairs; ++pair) {
                    const CVec turn = splat(plan.by_pair[alias * (pairs - 1) + pair]);
                    for (int v = 0; v < kVectors; ++v, ++from) {
                        totals[v] += from->re * turn.re - from->im * turn.im;
                    }
                }
                for (int v = 0; v < kVectors; ++v, ++from) {
                    running[kVectors + v] = running[v] + (totals[v] + from->re + from->im);
                }
            }
        }
    }

    [[nodiscard]] Peak best_box(const Plan& plan, const Work& work) const {
        const int per_strip = fft_.size() / tuning_.strips;
        const int bins = plan.aliases * fft_.size();
        const auto per_bin = static_cast<float>(tuning_.box_lags * layout_.antennas);
        const float cells = per_bin * static_cast<float>(tuning_.box_strips * per_strip);
        // Each lane keeps its own best.
        Vec best = splat(-1e30F);
        Vec excess{};
        IntVec place{};
        IntVec lanes;
        for (int lane = 0; lane < kLanes; ++lane) {
            lanes[lane] = lane;
        }
        for (int strip = 0; strip + tuning_.box_strips <= bins / per_strip; ++strip) {
            const auto* low = reinterpret_cast<const float*>(&work.running[strip * kVectors]);
            const float* high = low + tuning_.box_strips * kSearchLags;
            Vec boxes[kVectors] = {};
            for (int i = 0; i < tuning_.box_lags; ++i) {
                for (int v = 0; v < kVectors; ++v) {
                    boxes[v] += load(high + v * kLanes + i) - load(low + v * kLanes + i);
                }
            }
            const int centre = (2 * strip + tuning_.box_strips) * per_strip / 2;
            const float prior = 1 - tuning_.alias_penalty *
                                        static_cast<float>(std::abs(centre - bins / 2)) /
                                        static_cast<float>(fft_.size());
            for (int v = 0; v < kVectors; ++v) {
                const IntVec lag = lanes + v * kLanes;
                const Vec own = boxes[v] - cells;
                const IntVec better =
                    (own * prior > best) & (lag <= kSearchLags - tuning_.box_lags);
                best = better ? own * prior : best;
                excess = better ? own : excess;
                place = better ? lag + centre * kSearchLags : place;
            }
        }
        int winner = 0;
        for (int lane = 1; lane < kLanes; ++lane) {
            winner = best[lane] > best[winner] ? lane : winner;
        }
        const int lag = place[winner] % kSearchLags;
        const float centre = centroid(plan, work, lag, place[winner] / kSearchLags,
                                      per_bin * tuning_.centroid_floor);
        return {excess[winner] / (std::sqrt(cells) * work.spread),
                lag + tuning_.box_lags / 2 - kSearchLags / 2,
                (centre - bins / 2.0) / (fft_.size() * layout_.block)};
    }

    [[nodiscard]] float centroid(const Plan& plan, const Work& work, int lag, int middle,
                                 float floor) const {
        const int size = fft_.size();
        const int reach = size * (tuning_.box_strips - 1) / tuning_.strips;
        const size_t groups = plan.ends.size();
        float mass = 1e-20F;
        float moment = 0;
        for (int bin = std::max(middle - reach, 0);
             bin < std::min(middle + reach, plan.aliases * size); ++bin) {
            const Complex* turns = &plan.by_alias[bin / size * groups];
            float own = -floor;
            for (int v = lag / kLanes; v <= (lag + tuning_.box_lags - 1) / kLanes; ++v) {
                Vec power{};
                for (int antenna = 0; antenna < layout_.antennas; ++antenna) {
                    CVec total{};
                    for (size_t group = 0; group < groups; ++group) {
                        total = add_product(
                            total, splat(turns[group]),
                            work.spectra[spectrum_at(plan, antenna, group, v) + bin % size]);
                    }
                    power += norm(total);
                }
                for (int i = std::max(lag - v * kLanes, 0);
                     i < std::min(lag + tuning_.box_lags - v * kLanes, kLanes); ++i) {
                    own += power[i];
                }
            }
            mass += std::max(own, 0.0F);
            moment += std::max(own, 0.0F) * static_cast<float>(bin - middle);
        }
        return static_cast<float>(middle) + moment / mass;
    }

    const Layout layout_;
    const SearchTuning tuning_;
    const std::vector<int32_t> rows_;
    const std::vector<Complex> pilots_;  // [user][block][row]
    const int width_;                    // of a block with the lags to each side
    const LaneFft fft_;
    std::vector<int> near_pilots_;  // the chunks of a block that are read
    mutable std::mutex mutex_;
    mutable std::map<std::pair<int, int>, Plan> plans_;
};

}  // namespace gr_dsk::GR_DSK_ISA
