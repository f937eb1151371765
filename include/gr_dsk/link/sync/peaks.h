// Pairs the peaks of one chirp's scores with the other's. `chirp_peaks` in chirps.py is its twin.
#pragma once

#include "gr_dsk/link/interface.h"
#include "gr_dsk/simd.h"

namespace gr_dsk::GR_DSK_ISA {

inline size_t first_above(const float* values, size_t count, float least) {
    constexpr size_t kAtOnce = 64;
    size_t i = 0;
    for (; i + kAtOnce <= count; i += kAtOnce) {
        Vec peak = load(values + i);
        for (size_t k = kLanes; k < kAtOnce; k += kLanes) {
            peak = larger(load(values + i + k), peak);
        }
        if (all_max(peak)[0] > least) {
            break;
        }
    }
    while (i < count && !(values[i] > least)) {
        ++i;
    }
    return i;
}

inline std::vector<ChirpPeak> chirp_peaks(const float* own, const float* other, int count,
                                          const PeakRule& rule) {
    const int skew = static_cast<int>(rule.handicaps.size()) / 2;
    std::vector<ChirpPeak> peaks;
    const int end = count - skew - rule.reach;
    for (int i = skew + rule.reach; i < end; ++i) {
        i += static_cast<int>(first_above(own + i, end - i, rule.least));
        if (i == end ||
            own[i] < *std::max_element(own + i - rule.reach, own + i + rule.reach + 1)) {
            continue;
        }
        ChirpPeak peak{i, 0, own[i], -1e30F};
        for (int step = -skew; step <= skew; ++step) {
            if (const float score = other[i + step] - rule.handicaps[step + skew];
                score > peak.partner) {
                peak.partner = score;
                peak.step = step;
            }
        }
        peaks.push_back(peak);
    }
    return peaks;
}

}  // namespace gr_dsk::GR_DSK_ISA
