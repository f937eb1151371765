// Takes a burst's chirps out of the residual. `_cancel_chirps` in _numpy_engine.py explains how.
#pragma once

#include "gr_dsk/link/estimation/taps.h"

namespace gr_dsk::GR_DSK_ISA {

class ChirpCanceller {
public:
    ChirpCanceller(const Layout& layout, float step)
        : length_(layout.chirp),
          margin_(layout.margin),
          step_(step),
          chirp_(length_ + 4 * margin_),
          evenly_(length_ / kChunk, 1.0F),
          all_(evenly_.size(), 1) {}

    // Moves the chirp here from `symbols`, which are left zero.
    void take(Complex* symbols) {
        std::copy_n(symbols, length_, &chirp_[2 * margin_]);
        std::fill_n(symbols, length_, Complex{});
    }

    void put_back(Complex* symbols) const { std::copy_n(&chirp_[2 * margin_], length_, symbols); }

    // `residual` points at the chirp's start.
    void cancel(Complex* residual, int first_lag, int lags) const {
        const Complex* chirp = &chirp_[2 * margin_];
        Correlator correlator(length_ / kChunk);
        const float scale =
            step_ /
            (correlator.take(chirp, evenly_.data(), all_.data(), 0, length_ / kChunk) + 1e-20F);
        std::vector<Complex> gains(lags + Correlator::kLagsAtOnce);
        correlator.at(residual, first_lag, lags, gains.data());
        for (int t = -margin_; t < length_ + margin_; t += kChunk) {
            Chunk real = {};
            Chunk imaginary = {};
            for (int d = 0; d < lags; ++d) {
                for (int v = 0; v < kChunkVectors; ++v) {
                    const Vec value =
                        in_registers(load(floats(chirp + t - first_lag - d) + v * kLanes));
                    real[v] += gains[d].real() * value;
                    imaginary[v] += gains[d].imag() * value;
                }
            }
            for (int v = 0; v < kChunkVectors; ++v) {
                float* at = floats(residual + t) + v * kLanes;
                store(at, load(at) - (real[v] + times_j(imaginary[v])) * scale);
            }
        }
    }

private:
    int length_;
    int margin_;
    float step_;
    Buffer<Complex> chirp_;  // with zeros for every lag at either end
    std::vector<float> evenly_;
    std::vector<uint8_t> all_;
};

}  // namespace gr_dsk::GR_DSK_ISA
