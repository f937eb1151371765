// Finds narrowband interference in short-time spectra. The twin is `_numpy_keep_interference` in
// _excision.py.
#pragma once

#include "gr_dsk/link/front_end/interface.h"
#include "gr_dsk/simd.h"

namespace gr_dsk::GR_DSK_ISA {

// The number of bins is a multiple of kLanes.
class Excision {
public:
    Excision(int segments, int bins, const ExcisionRule& rule)
        : segments_(segments),
          bins_(bins),
          rule_(rule),
          power_(new float[cell(segments)]),
          lasting_(new float[cell(segments)]),
          wrapped_(bins + 2 * std::max(rule.skirt_bins, 1)) {}

    bool keep_interference(Complex* spectra, bool* in_band) {
        measure(spectra);
        std::vector<float> level = levels(nullptr);
        if (!find_lasting(level)) {
            return false;
        }
        for (int round = 0; round < rule_.most_refinements; ++round) {
            if (!refine(level)) {
                break;
            }
        }
        for (int s = 0; s < segments_; ++s) {
            in_band[s] = weigh(s, level[s], reinterpret_cast<float*>(spectra + cell(s)));
        }
        return true;
    }

private:
    size_t cell(int segment) const { return static_cast<size_t>(segment) * bins_; }
    int first_averaged(int s) const { return std::max(s - rule_.averaged_hops, 0); }
    int end_averaged(int s) const { return std::min(s + rule_.averaged_hops + 1, segments_); }
    int band_bin(int i) const { return i < rule_.band_bins / 2 ? i : i + bins_ - rule_.band_bins; }

    // Continues the row at wrapped_[reach] around both of its ends.
    void wrap(int reach) {
        std::copy_n(&wrapped_[bins_], reach, wrapped_.data());
        std::copy_n(&wrapped_[reach], reach, &wrapped_[bins_ + reach]);
    }

    Vec around(int bin, int reach) const {
        Vec total{};
        for (int shift = 0; shift <= 2 * reach; ++shift) {
            total += load(&wrapped_[bin + shift]);
        }
        return total;
    }

    void measure(const Complex* spectra) {
        for (int s = 0; s < segments_; ++s) {
            const auto* parts = reinterpret_cast<const float*>(spectra + cell(s));
            for (int b = 0; b < bins_; b += kLanes, parts += 2 * ptrdiff_t{kLanes}) {
                const Vec low = load(parts) * load(parts);
                const Vec high = load(parts + kLanes) * load(parts + kLanes);
                store(&wrapped_[b + 1],
                      unzip<0>(low, high, Lanes{}) + unzip<1>(low, high, Lanes{}));
            }
            wrap(1);
            for (int b = 0; b < bins_; b += kLanes) {
                store(&power_[cell(s) + b], around(b, 1));
            }
        }
    }

    // With `earlier` levels, the bins that those mark as interference count as those levels.
    std::vector<float> levels(const float* earlier) const {
        const size_t width = rule_.band_bins / rule_.level_stride;
        std::vector<float> picked(segments_ * width);
        for (int s = 0; s < segments_; ++s) {
            for (size_t i = 0; i < width; ++i) {
                const size_t at = cell(s) + band_bin(static_cast<int>(i) * rule_.level_stride);
                const bool found =
                    earlier != nullptr && lasting_[at] > rule_.interference * earlier[s];
                picked[s * width + i] = found ? earlier[s] : power_[at];
            }
        }
        std::vector<float> level(segments_);
        std::vector<float> total(width);
        for (int s = 0; s < segments_; ++s) {
            std::fill(total.begin(), total.end(), 0.0F);
            for (int other = first_averaged(s); other < end_averaged(s); ++other) {
                for (size_t i = 0; i < width; ++i) {
                    total[i] += picked[other * width + i];
                }
            }
            level[s] = ranked(total) / static_cast<float>(end_averaged(s) - first_averaged(s));
        }
        return level;
    }

    // The value with level_rank others before it. For so few, counting beats any branching.
    float ranked(const std::vector<float>& values) const {
        Vec best{};
        for (size_t i = 0; i < values.size(); i += kLanes) {
            const Vec these = load(&values[i]);
            IntVec below{};
            for (const float other : values) {
                below -= other < these;
            }
            best = larger(best, below <= rule_.level_rank ? these : Vec{});
        }
        return all_max(best)[0];
    }

    bool find_lasting(const std::vector<float>& level) {
        bool found = false;
        for (int s = 0; s < segments_; ++s) {
            const float share = 1 / static_cast<float>(end_averaged(s) - first_averaged(s));
            Vec largest{};
            for (int b = 0; b < bins_; b += kLanes) {
                Vec total{};
                for (int other = first_averaged(s); other < end_averaged(s); ++other) {
                    total += load(&power_[cell(other) + b]);
                }
                const Vec lasting = -larger(-share * total, -load(&power_[cell(s) + b]));
                store(&lasting_[cell(s) + b], lasting);
                largest = larger(largest, lasting);
            }
            found |= all_max(largest)[0] > rule_.interference * level[s];
        }
        return found;
    }

    bool refine(std::vector<float>& level) const {
        const std::vector<float> lower = levels(level.data());
        bool worth = false;
        for (int s = rule_.averaged_hops; s < segments_ - rule_.averaged_hops; ++s) {
            worth |= lower[s] < rule_.worth_refining * level[s];
        }
        for (int s = 0; worth && s < segments_; ++s) {
            level[s] = std::min(level[s], lower[s]);
        }
        return worth;
    }

    bool weigh(int s, float level, float* parts) {
        const float* lasting = &lasting_[cell(s)];
        const int reach = rule_.skirt_bins;
        for (int b = 0; b < bins_; b += kLanes) {
            store(&wrapped_[b + reach],
                  load(lasting + b) > rule_.interference * level ? splat(1.0F) : Vec{});
        }
        wrap(reach);
        Vec in_band{};
        for (int b = 0; b < bins_; b += kLanes, parts += 2 * ptrdiff_t{kLanes}) {
            const Vec near = around(b, reach) > 0 ? load(lasting + b) : Vec{};
            const Vec share =
                near > rule_.skirt * level ? 1 - level / load(&power_[cell(s) + b]) : Vec{};
            store(parts, load(parts) * zip<0>(share, share, Lanes{}));
            store(parts + kLanes, load(parts + kLanes) * zip<1>(share, share, Lanes{}));
            if (b < rule_.band_bins / 2 || b >= bins_ - rule_.band_bins / 2) {
                in_band = larger(in_band, share);
            }
        }
        return all_max(in_band)[0] > 0;
    }

    int segments_;
    int bins_;
    ExcisionRule rule_;
    // [segments, bins]. Not vectors, which would first be filled with zeros.
    std::unique_ptr<float[]> power_;
    std::unique_ptr<float[]> lasting_;
    std::vector<float> wrapped_;
};

inline bool keep_interference(Complex* spectra, int segments, int bins, const ExcisionRule& rule,
                              bool* in_band) {
    return Excision(segments, bins, rule).keep_interference(spectra, in_band);
}

}  // namespace gr_dsk::GR_DSK_ISA
