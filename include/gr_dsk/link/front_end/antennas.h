// Linear algebra across antennas, without BLAS and its threads. The twins are in
// link/front_end/_algebra.py.
#pragma once

#include "gr_dsk/link/front_end/survey.h"

namespace gr_dsk::GR_DSK_ISA {

inline void covariance(const Complex* rows, int antennas, int count, WideComplex* result) {
    const auto* parts = reinterpret_cast<const float*>(rows);
    const ptrdiff_t length = 2 * static_cast<ptrdiff_t>(count);
    for (int a = 0; a < antennas; ++a) {
        for (int b = 0; b <= a; ++b) {
            Vec direct{};
            Vec crossed{};
            for (ptrdiff_t i = 0; i < length; i += kLanes) {
                const Vec one = load(parts + a * length + i);
                const Vec other = load(parts + b * length + i);
                direct += one * other;
                crossed += swap_lanes<1>(one, Lanes{}) * other;
            }
            const WideComplex total(sum(direct), a == b ? 0 : sum(crossed * interleaved({1, -1})));
            result[a * antennas + b] = total / static_cast<double>(count);
            result[b * antennas + a] = std::conj(result[a * antennas + b]);
        }
    }
}

inline void mix(const Complex* weights, int outputs, int inputs, const Complex* rows, int count,
                Complex* result) {
    const ptrdiff_t length = 2 * static_cast<ptrdiff_t>(count);
    for (int out = 0; out < outputs; ++out) {
        float* sums = reinterpret_cast<float*>(result) + out * length;
        std::fill_n(sums, length, 0.0F);
        for (int in = 0; in < inputs; ++in) {
            const float* parts = reinterpret_cast<const float*>(rows) + in * length;
            const Complex weight = weights[out * inputs + in];
            const Vec across = interleaved({-weight.imag(), weight.imag()});
            for (ptrdiff_t i = 0; i < length; i += kLanes) {
                const Vec value = load(parts + i);
                store(sums + i, load(sums + i) + weight.real() * value +
                                    across * swap_lanes<1>(value, Lanes{}));
            }
        }
    }
}

// Jacobi's rotation of columns p and q, which makes matrix[p][q] zero (Golub and Van Loan, Matrix
// Computations, section 8.5).
inline void rotate_away(WideComplex* matrix, WideComplex* vectors, int size, int p, int q) {
    const double off = std::sqrt(std::norm(matrix[p * size + q]));
    const double first = matrix[p * size + p].real();
    const double second = matrix[q * size + q].real();
    const double gap = (second - first) / (2 * off);
    const double tangent = std::copysign(1.0, gap) / (std::abs(gap) + std::sqrt(1 + gap * gap));
    const double cosine = 1 / std::sqrt(1 + tangent * tangent);
    const WideComplex sine = matrix[p * size + q] * (tangent * cosine / off);
    for (int row = 0; row < size; ++row) {
        for (WideComplex* cells : {matrix + row * size, vectors + row * size}) {
            const WideComplex left = cells[p];
            cells[p] = cosine * left - std::conj(sine) * cells[q];
            cells[q] = sine * left + cosine * cells[q];
        }
    }
    for (int other = 0; other < size; ++other) {
        matrix[p * size + other] = std::conj(matrix[other * size + p]);
        matrix[q * size + other] = std::conj(matrix[other * size + q]);
    }
    matrix[p * size + p] = first - tangent * off;
    matrix[q * size + q] = second + tangent * off;
    matrix[p * size + q] = matrix[q * size + p] = 0;
}

inline void diagonalise(WideComplex* matrix, int size, WideComplex* vectors) {
    // Convergence is quadratic: 64 antennas take about nine sweeps.
    constexpr int kMostSweeps = 30;
    constexpr double kNegligible = 1e-22;
    double total = 0;
    for (int i = 0; i < size * size; ++i) {
        vectors[i] = i % (size + 1) == 0 ? 1 : 0;
        total += std::norm(matrix[i]);
    }
    bool rotated = true;
    for (int sweep = 0; rotated && sweep < kMostSweeps; ++sweep) {
        rotated = false;
        for (int p = 0; p < size; ++p) {
            for (int q = p + 1; q < size; ++q) {
                if (std::norm(matrix[p * size + q]) > kNegligible * total) {
                    rotate_away(matrix, vectors, size, p, q);
                    rotated = true;
                }
            }
        }
    }
}

}  // namespace gr_dsk::GR_DSK_ISA
