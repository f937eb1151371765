// The paper's decision for all rows at once, when every path lies on the delay-Doppler grid.
#pragma once

#include "gr_dsk/detection/frame.h"

namespace gr_dsk::GR_DSK_ISA {

// Here the lanes are neighbouring rows, so FFT and maximum need no shuffles, and a path is a shift
// of the spectrum. The decisions are those of Detector::strongest, in a third of the time.
class GridCombiner {
public:
    static constexpr int kSize = 64;

    GridCombiner() {
        for (int i = 0; i < kSize; ++i) {
            twiddles_[i] = Complex(phasor(-static_cast<double>((i >> 3) * (i & 7)) / kSize));
        }
    }

    static bool serves(const Frame<kSize>& frame) {
        const Shape& shape = frame.shape;
        bool fits = shape.n_delay % kLanes == 0;
        for (const User<kSize>& user : frame.users) {
            fits = fits && user.channel.sparse_on_grid(shape.n_delay - shape.n_rows);
        }
        return fits;
    }

    // Takes a copy of the residual.
    void prepare(const Frame<kSize>& frame) {
        blocks_ = frame.shape.n_delay / kLanes;
        stride_ = frame.shape.n_delay + kLanes;
        samples_.resize(static_cast<size_t>(frame.shape.antennas) * blocks_ * kSize);
        spectra_.resize(static_cast<size_t>(frame.shape.antennas) * kSize * 2 * stride_);
        CVec* out = samples_.data();
        for (int antenna = 0; antenna < frame.shape.antennas; ++antenna) {
            for (int block = 0; block < blocks_; ++block, out += kSize) {
                frame.residual.across_rows(antenna, block * kLanes, out);
            }
        }
    }

    // Writes the strongest symbol of each of a user's rows.
    void decide(const Frame<kSize>& frame, const User<kSize>& user, int32_t* symbols) {
        const Shape& shape = frame.shape;
        const int ahead = vectors_for(shape.n_delay - shape.n_rows);
        int transformed = 0;
        for (int block = 0; block * kLanes < shape.n_rows; ++block) {
            for (; transformed <= std::min(block + ahead, blocks_ - 1); ++transformed) {
                for (int antenna = 0; antenna < shape.antennas; ++antenna) {
                    transform(user.signature.data(), antenna, transformed);
                }
            }
            const int first = block * kLanes;
            const int count = std::min(kLanes, shape.n_rows - first);
            Vec own = splat(-1.0F);
            for (int i = 0; i < count; ++i) {
                if (user.held[first + i] == Held::kHard) {
                    own[i] = static_cast<float>(user.placed[first + i]);
                }
            }
            const Vec best = combine(user.channel, block, own);
            for (int i = 0; i < count; ++i) {
                symbols[first + i] = static_cast<int32_t>(best[i]);
            }
        }
    }

private:
    static constexpr int kRadix = 8;

    GR_DSK_INLINE static void dft4(CVec a, CVec b, CVec c, CVec d, CVec* out) {
        const CVec odd = b - d;
        const CVec turned = {odd.im, -odd.re};
        out[0] = (a + c) + (b + d);
        out[2] = (a - c) + turned;
        out[4] = (a + c) - (b + d);
        out[6] = (a - c) - turned;
    }

    GR_DSK_INLINE static void dft8(const CVec* x, CVec* out) {
        constexpr float kHalfRoot = 0.70710678F;
        const CVec b = x[1] - x[5];
        const CVec c = x[2] - x[6];
        const CVec d = x[3] - x[7];
        dft4(x[0] + x[4], x[1] + x[5], x[2] + x[6], x[3] + x[7], out);
        dft4(x[0] - x[4], CVec{b.re + b.im, b.im - b.re} * kHalfRoot, CVec{c.im, -c.re},
             CVec{d.re - d.im, d.re + d.im} * -kHalfRoot, out + 1);
    }

    GR_DSK_INLINE float* spectrum(int antenna, int k) {
        return &spectra_[static_cast<size_t>(antenna * kSize + k) * 2 * stride_];
    }

    // The FFT of conj(signature) * residual along n, as 8 x 8.
    void transform(const CVec* signature, int antenna, int block) {
        const CVec* in = &samples_[static_cast<size_t>(antenna * blocks_ + block) * kSize];
        CVec middle[kRadix][kRadix];
        CVec x[kRadix];
        CVec y[kRadix];
        for (int low = 0; low < kRadix; ++low) {
            for (int high = 0; high < kRadix; ++high) {
                const int n = high * kRadix + low;
                x[high] = in[n] * conj(splat(get(signature, n)));
            }
            dft8(x, y);
            middle[0][low] = y[0];
            for (int k = 1; k < kRadix; ++k) {
                middle[k][low] = y[k] * splat(twiddles_[low * kRadix + k]);
            }
        }
        for (int low = 0; low < kRadix; ++low) {
            dft8(middle[low], y);
            for (int high = 0; high < kRadix; ++high) {
                float* out = spectrum(antenna, high * kRadix + low) + block * kLanes;
                store(out, y[high].re);
                store(out + stride_, y[high].im);
            }
        }
    }

    // `own` is the shift that each row has cancelled, whose energy is put back.
    Vec combine(const Channel<kSize>& channel, int block, Vec own) {
        echoes_.clear();
        for (const Term& term : channel.terms()) {
            echoes_.push_back({splat(term.weight) * channel.phases(term.path)[block],
                               spectrum(term.antenna, 0) + block * kLanes + term.lag,
                               channel.grid_doppler(term.path)});
        }
        Vec best = splat(-1.0F);
        Vec label{};
        Vec shift{};
        const ptrdiff_t stride = stride_;
        for (int first = 0; first < kSize; first += kRadix) {
            CVec totals[kRadix] = {};
            for (const Echo& echo : echoes_) {
                for (int i = 0; i < kRadix; ++i) {
                    const float* from =
                        echo.spectrum + ((first + i + echo.doppler) & (kSize - 1)) * 2 * stride;
                    const CVec value = in_registers(CVec{load(from), load(from + stride)});
                    totals[i] = add_correlation(totals[i], echo.gain, value);
                }
            }
            for (CVec& total : totals) {
                total.re = own == shift ? total.re + channel.path_energy : total.re;
                const Vec power = norm(total);
                label = power > best ? shift : label;
                best = larger(power, best);
                shift += 1;
            }
        }
        return label;
    }

    struct Echo {
        CVec gain;
        const float* spectrum;
        int doppler;
    };

    int blocks_ = 0;
    int stride_ = 0;
    std::array<Complex, kSize> twiddles_;
    Buffer<CVec> samples_;   // [antenna][block of rows][n]
    Buffer<float> spectra_;  // [antenna][k][real, imaginary][row]
    Buffer<Echo> echoes_;
};

}  // namespace gr_dsk::GR_DSK_ISA
