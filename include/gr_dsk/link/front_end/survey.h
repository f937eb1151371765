// The statistics that tell a clean piece of the stream. The twins are `_numpy_survey` in
// _survey.py and `_steps_up` in _blanking.py.
#pragma once

#include "gr_dsk/link/front_end/interface.h"
#include "gr_dsk/simd.h"

namespace gr_dsk::GR_DSK_ISA {

// Samples stay interleaved here: the even lanes hold I, and the odd lanes Q.
inline Vec interleaved(Complex value) {
    Vec both{};
    for (int lane = 0; lane < kLanes; ++lane) {
        both[lane] = lane % 2 == 0 ? value.real() : value.imag();
    }
    return both;
}

// Four sums side by side, so that no addition waits for the one before. The piece is a multiple
// of this many floats.
constexpr int kSums = 4;
constexpr int kStride = kSums * kLanes;

inline Complex mean_of(const float* parts, int count) {
    Vec sums[kSums] = {};
    for (int i = 0; i < 2 * count; i += kStride) {
        for (int s = 0; s < kSums; ++s) {
            sums[s] += load(parts + i + s * kLanes);
        }
    }
    const Vec total = (sums[0] + sums[1] + sums[2] + sums[3]) / static_cast<float>(count);
    return {sum(total * interleaved({1, 0})), sum(total * interleaved({0, 1}))};
}

inline float correlation(const float* parts, int count, int lag, Vec mean) {
    Vec direct[kSums] = {};
    Vec crossed[kSums] = {};
    for (int i = 0; i < 2 * count; i += kStride) {
        for (int s = 0; s < kSums; ++s) {
            const float* at = parts + i + s * kLanes;
            const Vec early = load(at) - mean;
            const Vec late = load(at + 2 * static_cast<ptrdiff_t>(lag)) - mean;
            direct[s] += early * late;
            crossed[s] += early * swap_lanes<1>(late, Lanes{});
        }
    }
    return std::hypot(
        sum(direct[0] + direct[1] + direct[2] + direct[3]),
        sum((crossed[0] + crossed[1] + crossed[2] + crossed[3]) * interleaved({1, -1})));
}

inline Survey survey(const SurveyInput& input, float* cells) {
    const auto* window = reinterpret_cast<const float*>(input.window);
    const float* piece = window + 2 * static_cast<ptrdiff_t>(input.first);
    Survey found{mean_of(piece, input.count), 0, 0, {}};
    const Vec mean = interleaved(found.mean);
    Vec peak{};
    for (int start = 0; start < input.length; start += input.cell) {
        Vec energy{};
        Vec largest{};
        for (int i = 2 * start; i < 2 * (start + input.cell); i += kLanes) {
            const Vec part = load(window + i) - mean;
            energy += part * part;
            largest = larger(largest, part * part);
        }
        *cells = sum(energy);
        if (start >= input.first && start < input.first + input.count) {
            found.energy += *cells;
            peak = larger(peak, largest);
        }
        ++cells;
    }
    found.peak = all_max(peak)[0];
    for (const int lag : input.lags) {
        found.correlations.push_back(correlation(piece, input.count, lag, mean));
    }
    return found;
}

inline std::vector<int32_t> steps_up(const float* cells, int count, const StepRule& rule) {
    std::vector<int32_t> steps;
    for (int cell = rule.near_cells + 1; cell < count; ++cell) {
        const auto far_below = [&](float other) { return cells[cell] > rule.step * other; };
        const float* end = cells + cell - 1;
        if (!std::all_of(end - rule.near_cells, end, far_below)) {
            continue;
        }
        const int far = std::min(rule.far_cells, cell - 1);
        if (std::count_if(end - far, end, far_below) > far / 2) {
            steps.push_back(cell);
        }
    }
    return steps;
}

}  // namespace gr_dsk::GR_DSK_ISA
