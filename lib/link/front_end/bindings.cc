// The link's front end, as Python sees it. Each call is too short to be worth releasing the GIL.
#include <map>

#include "../../arguments.h"
#include "gr_dsk/link/front_end/interface.h"

namespace gr_dsk {
namespace {

constexpr int kWidestVector = 16;  // floats

int multiple_within(const char* name, int64_t value, int64_t unit, int64_t low, int64_t high) {
    if (value % unit != 0) {
        throw py::value_error(std::string(name) + " is " + std::to_string(value) +
                              ": give a multiple of " + std::to_string(unit));
    }
    return within(name, value, low, high);
}

py::tuple survey_window(const Kernels& kernels, const Input<Complex>& window, int first, int count,
                        int cell, const Input<int64_t>& lags) {
    require_shape("window", window, {-1});
    SurveyInput input{};
    input.window = window.data();
    input.cell = multiple_within("cell", cell, kWidestVector / 2, 1, 1 << 16);
    input.length = multiple_within("the window's length", window.size(), cell, 1, 1 << 28);
    input.first = multiple_within("first", first, cell, 0, input.length);
    input.count = multiple_within("count", count, 4 * int64_t{cell}, 1, input.length - first);
    input.lags = indices("lags", lags, -1, 0, input.length - first - count);
    py::array_t<float> cells(input.length / cell);
    const Survey found = front_end_kernels(kernels.isa).survey(input, cells.mutable_data());
    return py::make_tuple(found.mean, found.energy, found.peak, found.correlations, cells);
}

std::vector<int32_t> find_steps(const Kernels& kernels, const Input<float>& cells, float step,
                                int near_cells, int far_cells) {
    require_shape("cells", cells, {-1});
    const StepRule rule{step, within("near_cells", near_cells, 1, 1 << 16),
                        within("far_cells", far_cells, 1, 1 << 16)};
    return front_end_kernels(kernels.isa)
        .steps_up(cells.data(), within("the number of cells", cells.size(), 0, 1 << 28), rule);
}

py::object keep_only_interference(const Kernels& kernels, Input<Complex> spectra, int band_bins,
                                  int averaged_hops, int level_stride, int level_rank,
                                  float interference, int skirt_bins, float skirt,
                                  float worth_refining, int most_refinements) {
    require_shape("spectra", spectra, {-1, -1});
    const int segments = within("the number of segments", spectra.shape(0), 1, 1 << 14);
    const int bins =
        multiple_within("the number of bins", spectra.shape(1), kWidestVector, 1, 1 << 14);
    const int stride = within("level_stride", level_stride, 1, bins);
    const ExcisionRule rule{
        multiple_within("band_bins", band_bins, int64_t{2} * kWidestVector * stride, 1, bins),
        within("averaged_hops", averaged_hops, 0, 1 << 14),
        stride,
        within("level_rank", level_rank, 0, band_bins / stride - 1),
        interference,
        within("skirt_bins", skirt_bins, 1, bins),
        skirt,
        worth_refining,
        within("most_refinements", most_refinements, 0, 100)};
    py::array_t<bool> in_band(segments);
    if (!front_end_kernels(kernels.isa)
             .keep_interference(spectra.mutable_data(), segments, bins, rule,
                                in_band.mutable_data())) {
        return py::none();
    }
    return py::make_tuple(spectra, in_band);
}

constexpr int kMostRows = 1 << 10;

// Returns how many rows there are, and how many samples in each.
std::pair<int, int> shape_of_rows(const Input<Complex>& rows) {
    require_shape("rows", rows, {-1, -1});
    return {within("the number of rows", rows.shape(0), 1, kMostRows),
            multiple_within("the rows' length", rows.shape(1), kWidestVector / 2, 1, 1 << 28)};
}

py::array_t<WideComplex> covariance_of(const Kernels& kernels, const Input<Complex>& rows) {
    const auto [antennas, count] = shape_of_rows(rows);
    py::array_t<WideComplex> result({antennas, antennas});
    front_end_kernels(kernels.isa).covariance(rows.data(), antennas, count, result.mutable_data());
    return result;
}

py::array_t<Complex> mix_rows(const Kernels& kernels, const Input<Complex>& weights,
                              const Input<Complex>& rows) {
    const auto [inputs, count] = shape_of_rows(rows);
    require_shape("weights", weights, {-1, inputs});
    const int outputs = within("the number of outputs", weights.shape(0), 1, kMostRows);
    py::array_t<Complex> result({outputs, count});
    front_end_kernels(kernels.isa)
        .mix(weights.data(), outputs, inputs, rows.data(), count, result.mutable_data());
    return result;
}

py::tuple eigen_of(const Kernels& kernels, const Input<WideComplex>& matrix) {
    require_shape("matrix", matrix, {-1, -1});
    const int size = within("the matrix's size", matrix.shape(0), 1, kMostRows);
    require_shape("matrix", matrix, {size, size});
    std::vector<WideComplex> diagonal(matrix.data(), matrix.data() + matrix.size());
    std::vector<WideComplex> columns(diagonal.size());
    front_end_kernels(kernels.isa).diagonalise(diagonal.data(), size, columns.data());
    std::multimap<double, int> ascending;
    for (int i = 0; i < size; ++i) {
        ascending.emplace(diagonal[i * size + i].real(), i);
    }
    py::array_t<double> values(size);
    py::array_t<WideComplex> vectors({size, size});
    int place = 0;
    for (const auto& [value, column] : ascending) {
        values.mutable_data()[place] = value;
        for (int row = 0; row < size; ++row) {
            vectors.mutable_data()[row * size + place] = columns[row * size + column];
        }
        ++place;
    }
    return py::make_tuple(values, vectors);
}

}  // namespace

void bind_front_end(py::module_& /*module*/, py::class_<Kernels>& kernels) {
    kernels.def("survey", survey_window)
        .def("steps_up", find_steps)
        .def("keep_interference", keep_only_interference)
        .def("covariance", covariance_of)
        .def("mix", mix_rows)
        .def("eigen", eigen_of);
}

}  // namespace gr_dsk
