// One user's channel, as taps whose gains vary along a row.
#pragma once

#include "gr_dsk/detection/residual.h"
#include "gr_dsk/lane_fft.h"

namespace gr_dsk::GR_DSK_ISA {

// One path's share of one tap.
struct Term {
    int antenna;
    int lag;
    int path;
    Complex weight;
};

// Neighbouring rows form a segment and share their gains, which include the user's signature.
// Gains are worked out from the paths when first needed.
template <int kFixed>
class Channel {
public:
    explicit Channel(const Shape& shape)
        : width(shape.n_doppler), shape_(shape), fft_(power_of_two_from(shape.n_doppler)) {}

    std::vector<Tap> taps;
    float energy = 0;       // of all taps
    float path_energy = 0;  // of all paths, each taken alone

    void clear() {
        taps.clear();
        terms_.clear();
        ends_.clear();
        energy = path_energy = 0;
        whole_dopplers_ = dense_ = false;
        arrange(shape_.n_rows, 1, false);
        held_[0] = 0;
    }

    void set_paths(const PathTable& table, int first, int count, int segment_rows,
                   const CVec* signature) {
        clear();
        const int segments = (shape_.n_rows + segment_rows - 1) / segment_rows;
        const double frame = static_cast<double>(shape_.n_doppler) * shape_.n_delay;
        phase_vectors_ = vectors_for(segments);
        phases_.resize(static_cast<size_t>(count) * phase_vectors_);
        dopplers_.assign(table.doppler + first, table.doppler + first + count);
        whole_dopplers_ = true;
        for (int path = 0; path < count; ++path) {
            whole_dopplers_ = whole_dopplers_ && std::abs(dopplers_[path]) < 1e9 &&
                              dopplers_[path] == std::floor(dopplers_[path]);
            const double turns = dopplers_[path] / frame;
            geometric(&phases_[static_cast<size_t>(path) * phase_vectors_], phase_vectors_, 1.0,
                      phasor(turns * segment_rows));
            add_terms(table, first + path, path, turns, (segment_rows - 1) / 2.0);
        }
        group_terms();
        dense_ = whole_dopplers_ && terms_.size() > kDenseTerms * taps.size() &&
                 fft_.size() == width.size() && width.size() >= kLanes;
        signature_.assign(signature, signature + width.vectors());
        if (!dense_) {
            make_ramps();
        }
        const size_t bytes = sizeof(CVec) * width.vectors() * taps.size() * segments;
        const bool keep =
            terms_.size() > 2 * taps.size() && bytes <= (dense_ ? kMostDenseBytes : kMostKeptBytes);
        const int together = dense_ ? kLanes : 1;
        arrange(segment_rows, keep ? phase_vectors_ * kLanes : together, keep);
        measure();
    }

    // Whether the guard covers every lag.
    [[nodiscard]] bool within(int guard) const {
        bool inside = true;
        for (const Tap& tap : taps) {
            inside = inside && tap.lag >= 0 && tap.lag <= guard;
        }
        return inside;
    }

    // Whether, besides, the paths are exact, their Dopplers whole, and few to a tap.
    [[nodiscard]] bool sparse_on_grid(int guard) const {
        return whole_dopplers_ && !dense_ && segment_shift_ == 0 && within(guard);
    }

    [[nodiscard]] const std::vector<Term>& terms() const { return terms_; }
    [[nodiscard]] int grid_doppler(int path) const { return static_cast<int>(dopplers_[path]); }
    [[nodiscard]] const CVec* phases(int path) const {
        return &phases_[static_cast<size_t>(path) * phase_vectors_];
    }

    // [tap][n]
    GR_DSK_INLINE CVec* gains(int row) {
        const int segment = row >> segment_shift_;
        const int slot = slot_of(row);
        if (held_[slot] != segment) {
            dense_ ? build_by_fft(segment / kLanes) : build(segment);
        }
        return gains_in(slot);
    }

    // Cancels the symbol x of a row.
    GR_DSK_INLINE void cancel(Residual<kFixed>& residual, int row, const CVec* x) {
        if (segment_shift_ > 0 || 2 * terms_.size() > 3 * taps.size() ||
            held_[slot_of(row)] == row) {
            return residual.subtract(taps, gains(row), row, x);
        }
        // Gains that would serve this once are not worth storing.
        for (const Term& term : terms_) {
            const CVec factor = splat(times(term.weight, get(phases(term.path), row)));
            Row<kFixed> turned;
            GR_DSK_EACH(v) { turned[v] = x[v] * factor; }
            residual.subtract(term.antenna, row + term.lag, &ramps_[term.path * width.vectors()],
                              turned);
        }
    }

    // The power of all taps at each n, in the real parts.
    GR_DSK_INLINE const CVec* power(int row) {
        CVec* all = gains(row);
        CVec* result = all + tap_count_ * width.vectors();
        if (has_power_[slot_of(row)] == 0) {
            has_power_[slot_of(row)] = 1;
            GR_DSK_EACH(v) { result[v].re = Vec{}; }
            for (int tap = 0; tap < tap_count_; ++tap) {
                GR_DSK_EACH(v) { result[v].re += norm(all[tap * width.vectors() + v]); }
            }
        }
        return result;
    }

private:
    // Gains that are dear to work out are kept for every segment, up to this size.
    static constexpr size_t kMostKeptBytes = 1 << 20;
    // A channel is dense if it has more paths a tap than this, all on the grid, as an estimated one
    // does. One FFT then costs less than their sum, but still more than reading it from memory.
    static constexpr size_t kDenseTerms = 6;
    static constexpr size_t kMostDenseBytes = 4 << 20;

    [[nodiscard]] GR_DSK_INLINE int slot_of(int row) const {
        return row >> segment_shift_ & slot_mask_;
    }

    GR_DSK_INLINE CVec* gains_in(int slot) {
        return &gains_[static_cast<size_t>(slot) * (tap_count_ + 1) * width.vectors()];
    }

    // Gives a segment its slot, to be filled.
    CVec* claim(int segment) {
        const int slot = segment & slot_mask_;
        held_[slot] = segment;
        has_power_[slot] = 0;
        return gains_in(slot);
    }

    // Unless there is one for every segment, the slots are a power of two, and are used in turn.
    void arrange(int segment_rows, int slots, bool for_every_segment) {
        slot_mask_ = for_every_segment ? ~0 : slots - 1;
        tap_count_ = static_cast<int>(taps.size());
        for (segment_shift_ = 0; 1 << segment_shift_ < segment_rows;) {
            ++segment_shift_;
        }
        const size_t needed = static_cast<size_t>(slots) * (tap_count_ + 1) * width.vectors();
        gains_.resize(std::max(gains_.size(), needed));
        held_.assign(slots, -1);
        has_power_.assign(slots, 0);
    }

    void add_terms(const PathTable& table, int entry, int path, double turns, double middle) {
        for (int i = 0; i < table.span; ++i) {
            const double pulse = table.pulse[static_cast<size_t>(entry) * table.span + i];
            if (pulse == 0) {
                continue;
            }
            const int lag = table.first_lag[entry] + i;
            const std::complex<double> share = phasor(turns * (lag + middle)) * pulse;
            for (int antenna = 0; antenna < shape_.antennas; ++antenna) {
                const auto gain = table.gain[static_cast<size_t>(antenna) * table.paths + entry];
                terms_.push_back({antenna, lag, path, Complex(times(gain, share))});
                path_energy += std::norm(terms_.back().weight);
            }
        }
    }

    void group_terms() {
        std::sort(terms_.begin(), terms_.end(), [](const Term& a, const Term& b) {
            return std::array{a.antenna, a.lag, a.path} < std::array{b.antenna, b.lag, b.path};
        });
        for (size_t i = 0; i < terms_.size(); ++i) {
            const Term& term = terms_[i];
            if (taps.empty() || taps.back().antenna != term.antenna ||
                taps.back().lag != term.lag) {
                taps.push_back({term.antenna, term.lag, 0});
                ends_.push_back(0);
            }
            ends_.back() = i + 1;
        }
    }

    void make_ramps() {
        ramps_.resize(dopplers_.size() * width.vectors());
        CVec* ramp = ramps_.data();
        for (const double doppler : dopplers_) {
            geometric(ramp, width.vectors(), 1.0, phasor(doppler / width.size()));
            GR_DSK_EACH(v) { ramp[v] = ramp[v] * signature_[v]; }
            ramp += width.vectors();
        }
    }

    void measure() {
        const CVec* gain = gains(0);
        for (Tap& tap : taps) {
            Vec total{};
            GR_DSK_EACH(v) { total += norm(gain[v]); }
            tap.energy = sum(total);
            energy += tap.energy;
            gain += width.vectors();
        }
    }

    __attribute__((noinline)) void build(int segment) {
        CVec* out = claim(segment);
        const Term* term = terms_.data();
        for (const size_t end : ends_) {
            Row<kFixed> total;
            GR_DSK_EACH(v) { total[v] = CVec{}; }
            for (; term != terms_.data() + end; ++term) {
                const CVec factor = splat(times(term->weight, get(phases(term->path), segment)));
                const CVec* ramp = &ramps_[term->path * width.vectors()];
                GR_DSK_EACH(v) { total[v] = add_product(total[v], factor, in_registers(ramp[v])); }
            }
            GR_DSK_EACH(v) { *out++ = total[v]; }
        }
    }

    // Along n, a tap's gain is the inverse DFT of its paths. The lanes are kLanes segments.
    __attribute__((noinline)) void build_by_fft(int group) {
        CVec* out[kLanes];
        for (int lane = 0; lane < kLanes; ++lane) {
            out[lane] = claim(group * kLanes + lane);
        }
        spectrum_.resize(2 * static_cast<size_t>(width.size()));
        CVec* along = &spectrum_[width.size()];
        const Term* term = terms_.data();
        for (const size_t end : ends_) {
            std::fill_n(spectrum_.begin(), width.size(), CVec{});
            for (; term != terms_.data() + end; ++term) {
                CVec& bin = spectrum_[grid_doppler(term->path) & (width.size() - 1)];
                bin = add_product(bin, splat(term->weight), phases(term->path)[group]);
            }
            fft_.backward([&](int k) { return spectrum_[k]; }, along);
            GR_DSK_EACH(v) {
                Vec re[kLanes];
                Vec im[kLanes];
                for (int i = 0; i < kLanes; ++i) {
                    re[i] = along[v * kLanes + i].re;
                    im[i] = along[v * kLanes + i].im;
                }
                transpose(re);
                transpose(im);
                for (int lane = 0; lane < kLanes; ++lane) {
                    *out[lane]++ = CVec{re[lane], im[lane]} * signature_[v];
                }
            }
        }
    }

    const Width<kFixed> width;
    const Shape shape_;
    const LaneFft fft_;
    Buffer<CVec> signature_;
    Buffer<CVec> spectrum_;     // [k], then its transform [n]
    std::vector<Term> terms_;   // tap after tap
    std::vector<size_t> ends_;  // [tap]: where its terms end
    Buffer<CVec> ramps_;        // [path][n]: the signature times the Doppler phasor of block n
    Buffer<CVec> phases_;       // [path][segment]: the Doppler phasor of the segment
    std::vector<double> dopplers_;
    bool whole_dopplers_ = false;
    bool dense_ = false;
    int phase_vectors_ = 0;
    int slot_mask_ = 0;
    int tap_count_ = 0;
    int segment_shift_ = 0;
    Buffer<CVec> gains_;     // [slot][taps + 1][n]; the last holds power()
    std::vector<int> held_;  // [slot]: its segment
    std::vector<int> has_power_;
};

}  // namespace gr_dsk::GR_DSK_ISA
