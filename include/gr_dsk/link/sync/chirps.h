// The chirp correlator. Its NumPy twin is link/sync/chirps.py.
#pragma once

#include "gr_dsk/link/samples.h"
#include "gr_dsk/link/sync/block_fft.h"

namespace gr_dsk::GR_DSK_ISA {

// A row of a block is one cell.
class VectorChirpScorer final : public ChirpScorer {
public:
    VectorChirpScorer(const Complex* up, const ChirpShape& shape) : shape_(shape) {
        const float scale = 1 / (std::sqrt(static_cast<float>(shape.length)) * kChirpBlock);
        for (int i = 0; i < shape.length; ++i) {
            set(chirps_[0][i / kSide], i % kSide, up[i] * scale);
            set(chirps_[1][i / kSide], i % kSide, std::conj(up[i]) * scale);
        }
        fft_.forward(chirps_[0]);
        fft_.forward(chirps_[1]);
    }

    void add(const Complex* symbols, float* up, float* down) const override {
        Block signal;
        float cells[kSide];
        for (int cell = 0; cell < kSide; ++cell) {
            GR_DSK_EACH(v) { signal[cell][v] = load_split(symbols + cell * kSide + v * kLanes); }
            cells[cell] = energy(symbols + cell * kSide, kSide) / kSide;
        }
        fft_.forward(signal);
        const float floor = shape_.least_share * *std::max_element(cells, cells + kSide) + 1e-30F;
        float weights[kSide];
        for (int cell = 0; cell < shape_.hop / kSide; ++cell) {
            weights[cell] = 1 / (mean(cells + cell, shape_.length / kSide + 2) + floor);
        }
        add_scores(chirps_[0], signal, weights, up);
        add_scores(chirps_[1], signal, weights, down);
    }

private:
    using Block = BlockFft::Block;
    static constexpr int kSide = BlockFft::kSide;

    void add_scores(const Block& chirp, const Block& signal, const float* weights,
                    float* scores) const {
        Block echoes;
        fft_.backward([&](int row, int v) { return signal[row][v] * conj(chirp[row][v]); }, echoes);
        alignas(64) float power[kChirpBlock];
        for (int cell = 0; cell <= shape_.hop / kSide; ++cell) {
            GR_DSK_EACH(v) { store(power + cell * kSide + v * kLanes, norm(echoes[cell][v])); }
        }
        for (int first = 0; first < shape_.hop; first += kSide) {
            Vec totals[BlockFft::kVectors] = {};
            for (int lag = 0; lag < shape_.lags; ++lag) {
                GR_DSK_EACH(v) { totals[v] += load(power + first + lag + v * kLanes); }
            }
            GR_DSK_EACH(v) {
                float* to = scores + first + v * kLanes;
                store(to, load(to) + totals[v] * weights[first / kSide]);
            }
        }
    }

    const ChirpShape shape_;
    const Width<kSide> width{kSide};
    const BlockFft fft_;
    Block chirps_[2] = {};
};

}  // namespace gr_dsk::GR_DSK_ISA
