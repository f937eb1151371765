// The chirp correlator's FFT. docs/speed.md compares it with the libraries'.
#pragma once

#include "gr_dsk/link/interface.h"
#include "gr_dsk/row.h"

namespace gr_dsk::GR_DSK_ISA {

// An FFT of 64 x 64 points: down the columns, a twiddle, then along the rows. It leaves the
// spectrum in an order of its own, which does not matter to a correlation.
class BlockFft {
public:
    static constexpr int kSide = 64;
    static constexpr int kVectors = kSide / kLanes;
    using Block = CVec[kSide][kVectors];

    BlockFft() {
        for (int row = 0; row < kSide; ++row) {
            roots_[row] = Complex(phasor(-static_cast<double>(row) / kSide));
            for (int n = 0; n < kSide; ++n) {
                const double turns = static_cast<double>(reversed(row, kSide) * n) / kChirpBlock;
                set(twiddles_[row], n, Complex(phasor(-turns)));
            }
        }
    }

    void forward(Block& x) const {
        split<kSide / 4>(x);
        split<kSide / 16>(x);
        split<1>(x);
        for (int row = 0; row < kSide; ++row) {
            Row<kSide> values;
            GR_DSK_EACH(v) { values[v] = x[row][v] * twiddles_[row][v]; }
            rows_.forward(values);
            GR_DSK_EACH(v) { x[row][v] = values[v]; }
        }
    }

    // kChirpBlock times the inverse FFT of the spectrum whose vectors are `spectrum(row, v)`.
    template <class Spectrum>
    void backward(Spectrum spectrum, Block& out) const {
        for (int row = 0; row < kSide; ++row) {
            Row<kSide> values;
            GR_DSK_EACH(v) { values[v] = spectrum(row, v); }
            rows_.backward(values);
            GR_DSK_EACH(v) { out[row][v] = values[v] * conj(twiddles_[row][v]); }
        }
        join<1>(out);
        join<kSide / 16>(out);
        join<kSide / 4>(out);
    }

private:
    // Two radix-2 stages down the columns, by decimation in frequency.
    template <int kQuarter>
    GR_DSK_INLINE void split(Block& x) const {
        for (int row = 0; row < kSide;
             row += row % kQuarter == kQuarter - 1 ? 3 * kQuarter + 1 : 1) {
            const int turn = row % kQuarter * (kSide / 4 / kQuarter);
            const auto turned = [&](CVec value, int times) {
                return kQuarter > 1 ? value * splat(roots_[turn * times]) : value;
            };
            GR_DSK_EACH(v) {
                const CVec a = x[row][v];
                const CVec b = x[row + kQuarter][v];
                const CVec c = x[row + 2 * kQuarter][v];
                const CVec d = x[row + 3 * kQuarter][v];
                const CVec across = {b.im - d.im, d.re - b.re};
                x[row][v] = (a + c) + (b + d);
                x[row + kQuarter][v] = turned((a + c) - (b + d), 2);
                x[row + 2 * kQuarter][v] = turned((a - c) + across, 1);
                x[row + 3 * kQuarter][v] = turned((a - c) - across, 3);
            }
        }
    }

    // Four times the inverse of `split`.
    template <int kQuarter>
    GR_DSK_INLINE void join(Block& x) const {
        for (int row = 0; row < kSide;
             row += row % kQuarter == kQuarter - 1 ? 3 * kQuarter + 1 : 1) {
            const int turn = row % kQuarter * (kSide / 4 / kQuarter);
            const auto turned = [&](CVec value, int times) {
                return kQuarter > 1 ? value * conj(splat(roots_[turn * times])) : value;
            };
            GR_DSK_EACH(v) {
                const CVec a = x[row][v];
                const CVec b = turned(x[row + kQuarter][v], 2);
                const CVec c = turned(x[row + 2 * kQuarter][v], 1);
                const CVec d = turned(x[row + 3 * kQuarter][v], 3);
                const CVec across = {d.im - c.im, c.re - d.re};
                x[row][v] = (a + b) + (c + d);
                x[row + kQuarter][v] = (a - b) + across;
                x[row + 2 * kQuarter][v] = (a + b) - (c + d);
                x[row + 3 * kQuarter][v] = (a - b) - across;
            }
        }
    }

    const Width<kSide> width{kSide};
    const Transform<kSide> rows_{kSide};
    std::array<Complex, kSide> roots_;
    Block twiddles_ = {};
};

}  // namespace gr_dsk::GR_DSK_ISA
