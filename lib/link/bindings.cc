// The link, as Python sees it.
#include "burst_engine.h"

namespace gr_dsk {
namespace {

BoundSearch make_search(const Kernels& kernels, const py::object& sizes, const py::object& tuning,
                        const Input<int64_t>& rows, const Input<Complex>& pilots) {
    const Layout layout = checked_layout(sizes);
    const int strips = within("strips", field<int>(tuning, "strips"), 4, 64);
    within("the bits set in strips", __builtin_popcount(strips), 1, 1);
    const SearchTuning checked{within("box_lags", field<int>(tuning, "box_lags"), 1, kSearchLags),
                               within("box_strips", field<int>(tuning, "box_strips"), 1, strips),
                               strips, field<float>(tuning, "alias_penalty"),
                               field<float>(tuning, "centroid_floor")};
    auto own = indices("a pilot row", rows, -1, 0, layout.block - 1);
    within("the number of pilot rows", rows.size(), 1, layout.block);
    require_shape("pilots", pilots, {-1, layout.blocks, rows.size()});
    return {layout, within("users", pilots.shape(0), 1, 4096),
            link_kernels(kernels.isa)
                .pilot_search(layout, checked, std::move(own),
                              {pilots.data(), pilots.data() + pilots.size()})};
}

std::vector<std::tuple<float, int, double>> run_search(const BoundSearch& self,
                                                       const py::tuple& window,
                                                       const std::vector<int32_t>& users,
                                                       double frequency, int group_rows,
                                                       int aliases) {
    const Window checked = checked_window(self.layout, window);
    for (const int user : users) {
        within("user", user, 0, self.users - 1);
    }
    within("group_rows", group_rows, 1, self.layout.block);
    within("aliases", aliases, 1, 32);
    const py::gil_scoped_release release;
    std::vector<std::tuple<float, int, double>> peaks;
    for (const Peak& peak : self.search->run(checked, users, frequency, group_rows, aliases)) {
        peaks.emplace_back(peak.score, peak.lag, peak.frequency);
    }
    return peaks;
}

BoundScorer make_scorer(const Kernels& kernels, const Input<Complex>& up_chirp, int hop, int lags,
                        float least_share) {
    constexpr int kCell = 64;
    require_shape("up_chirp", up_chirp, {-1});
    const int length =
        multiple("the chirp's length", up_chirp.size(), kCell, kCell, kChirpBlock / 2);
    const ChirpShape shape{length, multiple("hop", hop, kCell, kCell, kChirpBlock - length - kCell),
                           within("lags", lags, 1, kCell), least_share};
    return {hop, link_kernels(kernels.isa).chirp_scorer(up_chirp.data(), shape)};
}

// The scores [2, n] of all whole blocks.
py::array score(const BoundScorer& self, const py::array& symbols) {
    const Window rows = checked_rows(symbols, -1, -1);
    const py::ssize_t antennas = symbols.shape(0);
    const py::ssize_t length = within("the length", symbols.shape(1), kChirpBlock, 1 << 30);
    const py::ssize_t count = ((length - kChirpBlock) / self.hop + 1) * self.hop;
    py::array_t<float> scores({py::ssize_t{2}, count});
    float* to = scores.mutable_data();
    {
        const py::gil_scoped_release release;
        std::fill_n(to, 2 * count, 0.0F);
        for (int antenna = 0; antenna < antennas; ++antenna) {
            for (py::ssize_t i = 0; i < count; i += self.hop) {
                self.scorer->add(rows.of(antenna) + i, to + i, to + count + i);
            }
        }
    }
    return std::move(scores);
}

py::array powers_by_cell(const Kernels& kernels, const py::array& symbols, int cell) {
    const Window rows = checked_rows(symbols, -1, -1);
    const py::ssize_t count = symbols.shape(1) / multiple("cell", cell, kChunk, kChunk, 1 << 20);
    py::array_t<float> out(count);
    std::fill_n(out.mutable_data(), count, 0.0F);
    const float scale = 1 / static_cast<float>(cell * symbols.shape(0));
    for (int antenna = 0; antenna < symbols.shape(0); ++antenna) {
        link_kernels(kernels.isa)
            .cell_powers(rows.of(antenna), cell, scale, out.mutable_data(), count);
    }
    return std::move(out);
}

float find_largest_part(const Kernels& kernels, const Input<Complex>& samples) {
    return link_kernels(kernels.isa).largest_part(samples.data(), samples.size());
}

size_t count_clipped(const Kernels& kernels, const Input<Complex>& samples, float full_scale) {
    return link_kernels(kernels.isa).count_clipped(samples.data(), samples.size(), full_scale);
}

std::vector<std::tuple<int, int, float, float>> find_chirp_peaks(const Kernels& kernels,
                                                                 const Input<float>& own,
                                                                 const Input<float>& other,
                                                                 float least, int reach,
                                                                 const Input<float>& handicaps) {
    require_shape("own", own, {-1});
    require_shape("other", other, {own.size()});
    within("the number of handicaps, modulo 2,",
           within("the number of handicaps", handicaps.size(), 1, 1 << 16) % 2, 1, 1);
    const PeakRule rule{least,
                        within("reach", reach, 0, 1 << 16),
                        {handicaps.data(), handicaps.data() + handicaps.size()}};
    const int count = within("the length", own.size(), 0, 1 << 30);
    std::vector<std::tuple<int, int, float, float>> peaks;
    for (const ChirpPeak& peak :
         link_kernels(kernels.isa).chirp_peaks(own.data(), other.data(), count, rule)) {
        peaks.emplace_back(peak.place, peak.step, peak.score, peak.partner);
    }
    return peaks;
}

py::array upsample(const Kernels& kernels, const Input<Complex>& symbols,
                   const Input<float>& branches) {
    require_shape("symbols", symbols, {-1});
    require_shape("branches", branches, {-1, -1});
    const int rate = within("the number of branches", branches.shape(0), 1, 1024);
    const int n_taps = within("the number of taps", branches.shape(1), 1, 1 << 16);
    const py::ssize_t count = std::max<py::ssize_t>(symbols.size() - n_taps + 1, 0);
    py::array_t<Complex> out(count * rate);
    const Complex* from = symbols.data();
    const float* taps = branches.data();
    Complex* to = out.mutable_data();
    {
        const py::gil_scoped_release release;
        link_kernels(kernels.isa).upsample(from, taps, n_taps, rate, to, count);
    }
    return std::move(out);
}

// Changes samples [1, n] where they lie.
void flatten(const Kernels& kernels, const py::array& samples, const Input<uint8_t>& filled,
             const Input<float>& taps, const py::tuple& rounds) {
    require_shape("filled", filled, {-1});
    const py::ssize_t count = filled.size();
    const Window row = checked_rows(samples, 1, count);
    const auto lowpass = checked_taps("the filter", taps, {-1}, 2, 1);
    const auto checked = checked_rounds(rounds);
    const uint8_t* where = filled.data();
    const py::gil_scoped_release release;
    link_kernels(kernels.isa).flatten(row.first, where, count, lowpass, checked);
}

py::array flat_waveform(const Kernels& kernels, const Input<Complex>& symbols,
                        const py::object& shaping, int step) {
    require_shape("symbols", symbols, {-1});
    const FlatShaping how = checked_shaping(shaping);
    const py::ssize_t count = symbols.size();
    py::array_t<Complex> out(count * kFlatRate / within("step", step, 1, kFlatRate));
    const Complex* from = symbols.data();
    Complex* to = out.mutable_data();
    {
        const py::gil_scoped_release release;
        link_kernels(kernels.isa).flat_waveform(from, count, how, step, to);
    }
    return std::move(out);
}

py::array fir_filter(const Kernels& kernels, const Input<Complex>& samples,
                     const Input<float>& taps, int step) {
    require_shape("samples", samples, {-1, -1});
    require_shape("taps", taps, {-1});
    const int n_taps = within("the number of taps", taps.size(), 1, 1 << 20);
    within("step", step, 1, 1024);
    const py::ssize_t streams = samples.shape(0);
    const py::ssize_t length = samples.shape(1);
    const py::ssize_t count = length < n_taps ? 0 : (length - n_taps) / step + 1;
    py::array_t<Complex> out({streams, count});
    const Complex* from = samples.data();
    const float* weights = taps.data();
    Complex* to = out.mutable_data();
    {
        const py::gil_scoped_release release;
        for (py::ssize_t i = 0; i < streams; ++i) {
            link_kernels(kernels.isa)
                .filter(from + i * length, weights, n_taps, step, to + i * count, count);
        }
    }
    return std::move(out);
}

}  // namespace

void bind_link(py::module_& module, py::class_<Kernels>& kernels) {
    using Bound = BoundBurstEngine;
    py::class_<Bound>(module, "BurstEngine")
        .def("__deepcopy__", method(&Bound::copy))
        .def("start", method(&Bound::start))
        .def("train", method(&Bound::train))
        .def("expect", method(&Bound::expect))
        .def("estimate", method(&Bound::estimate))
        .def("impose", method(&Bound::impose))
        .def("match", method(&Bound::match))
        .def("matched_rows", method(&Bound::matched_rows))
        .def("likelihoods", method(&Bound::likelihoods))
        .def("cancel", method(&Bound::cancel))
        .def("cancel_flat", method(&Bound::cancel_flat))
        .def("withdraw", method(&Bound::withdraw))
        .def("fitted", method(&Bound::fitted))
        .def("response", method(&Bound::response));
    py::class_<BoundSearch>(module, "PilotSearch").def("run", run_search);
    py::class_<BoundScorer>(module, "ChirpScorer").def("score", score);
    kernels.def("burst_engine", make_burst_engine)
        .def("pilot_search", make_search)
        .def("chirp_scorer", make_scorer)
        .def("chirp_peaks", find_chirp_peaks)
        .def("largest_part", find_largest_part)
        .def("count_clipped", count_clipped)
        .def("cell_powers", powers_by_cell)
        .def("upsample", upsample)
        .def("flatten", flatten)
        .def("flat_waveform", flat_waveform)
        .def("filter", fir_filter);
}

}  // namespace gr_dsk
