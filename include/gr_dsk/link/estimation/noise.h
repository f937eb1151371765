// How noisy each chunk of a burst is. `precisions` in _numpy_engine.py explains the model.
#pragma once

#include "gr_dsk/link/samples.h"

namespace gr_dsk::GR_DSK_ISA {

// out[chunk] = one over the noise, for the body of the span that starts at `residual`.
inline void measure_precision(const Layout& layout, const Complex* residual, float least_noise,
                              float quiet_share, float* out) {
    const int per_block = layout.block / kChunk;
    const int per_chirp = layout.chirp / kChunk;
    for (int c = per_chirp; c < per_chirp + layout.blocks * per_block; ++c) {
        out[c] = energy(residual + c * kChunk, kChunk) / kChunk + least_noise;
    }
    float* body = out + per_chirp;
    std::vector<float> profile(per_block);
    for (int n = 0; n < layout.blocks; ++n) {
        const float* block = body + n * per_block;
        const float scale = 1 / (mean(block, per_block) * static_cast<float>(layout.blocks));
        for (int j = 0; j < per_block; ++j) {
            profile[j] += block[j] * scale;
        }
    }
    for (float& value : profile) {
        value = 1 / value;
    }
    std::vector<float> levels(layout.blocks);
    for (int n = 0; n < layout.blocks; ++n) {
        float* block = body + n * per_block;
        for (int j = 0; j < per_block; ++j) {
            block[j] *= profile[j];
        }
        levels[n] = mean(block, per_block);
    }
    std::vector<float> sorted = levels;
    const auto quiet =
        sorted.begin() + static_cast<int>(quiet_share * static_cast<float>(layout.blocks));
    std::nth_element(sorted.begin(), quiet, sorted.end());
    for (int n = 0; n < layout.blocks; ++n) {
        const float inverse = 1 / std::max(levels[n], *quiet);
        for (int j = 0; j < per_block; ++j) {
            body[n * per_block + j] = inverse * profile[j];
        }
    }
}

}  // namespace gr_dsk::GR_DSK_ISA
