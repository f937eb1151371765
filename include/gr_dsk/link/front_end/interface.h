// What the bindings see of the link's front end.
#pragma once

#include "gr_dsk/common.h"

namespace gr_dsk {

// A piece of a window, and the window's cells, all less the piece's mean.
struct Survey {
    Complex mean;
    float energy;
    // The largest square of I or Q.
    float peak;
    // For each lag, the magnitude of the piece's correlation with itself.
    std::vector<float> correlations;
};

struct SurveyInput {
    const Complex* window;
    int length;
    int first;  // of the piece
    int count;
    int cell;  // samples in a cell: a multiple of 8
    std::vector<int32_t> lags;
};

// _blanking.py gives their values and reasons.
struct StepRule {
    float step;
    int near_cells;
    int far_cells;
};

// _excision.py gives their values and reasons.
struct ExcisionRule {
    int band_bins;
    int averaged_hops;
    int level_stride;
    int level_rank;
    float interference;
    int skirt_bins;
    float skirt;
    float worth_refining;
    int most_refinements;
};

using WideComplex = std::complex<double>;

struct FrontEndKernels {
    // Also fills cells [length / cell] with their energies.
    Survey (*survey)(const SurveyInput& input, float* cells);
    std::vector<int32_t> (*steps_up)(const float* cells, int count, const StepRule& rule);
    // Leaves only the interference in spectra [segments, bins], and marks the segments in which
    // some lies in the band. Returns false, and changes nothing, if there is none.
    bool (*keep_interference)(Complex* spectra, int segments, int bins, const ExcisionRule& rule,
                              bool* in_band);
    // Rows are [antennas, count] or [inputs, count], where count is a multiple of 8.
    void (*covariance)(const Complex* rows, int antennas, int count, WideComplex* result);
    void (*mix)(const Complex* weights, int outputs, int inputs, const Complex* rows, int count,
                Complex* result);
    // Leaves a Hermitian matrix's eigenvalues on its diagonal, and their vectors as columns.
    void (*diagonalise)(WideComplex* matrix, int size, WideComplex* vectors);
};

GR_DSK_FOR_EACH_ISA(FrontEndKernels, front_end_kernels)

}  // namespace gr_dsk
