// Checks on the layouts and windows that Python passes to the link's kernels.
#pragma once

#include "../arguments.h"
#include "gr_dsk/link/interface.h"

namespace gr_dsk {

inline int multiple(const char* name, int64_t value, int of, int low, int high) {
    if (within(name, value, low, high) % of != 0) {
        throw py::value_error(std::string(name) + " is " + std::to_string(value) +
                              ": give a multiple of " + std::to_string(of));
    }
    return static_cast<int>(value);
}

inline Layout checked_layout(const py::handle& sizes) {
    Layout layout{};
    layout.blocks = within("blocks", field<int>(sizes, "blocks"), 2, 1 << 14);
    layout.block = multiple("block", field<int>(sizes, "block"), 2 * kChunk, 64, 1024);
    const int half = layout.block / 2;
    layout.chirp = multiple("chirp", field<int>(sizes, "chirp"), half, half, kChirpBlock);
    layout.margin = multiple("margin", field<int>(sizes, "margin"), kChunk, kSearchLags, half);
    layout.antennas = within("antennas", field<int>(sizes, "antennas"), 1, 1024);
    return layout;
}

// Rows of complex64 that are used where they lie, so each must be contiguous.
inline Window checked_rows(const py::array& rows, py::ssize_t count, py::ssize_t length) {
    require_shape("the window", rows, {count, length});
    constexpr auto kSize = static_cast<py::ssize_t>(sizeof(Complex));
    if (!py::isinstance<py::array_t<Complex>>(rows) || !rows.writeable() ||
        (rows.shape(1) > 1 && rows.strides(1) != kSize) || rows.strides(0) % kSize != 0 ||
        reinterpret_cast<uintptr_t>(rows.data()) % alignof(Complex) != 0) {
        throw py::value_error("the window is not usable: give writable complex64 rows");
    }
    return {static_cast<Complex*>(py::array(rows).mutable_data()), rows.strides(0) / kSize, 0};
}

inline Window checked_window(const Layout& layout, const py::tuple& window) {
    if (window.size() != 2 || !py::isinstance<py::array>(window[0])) {
        throw py::value_error("the window is not usable: give its samples and their least noise");
    }
    Window checked = checked_rows(window[0].cast<py::array>(), layout.antennas, layout.window());
    checked.least_noise = window[1].cast<float>();
    return checked;
}

inline Rows checked_data_rows(const Layout& layout, const Input<int64_t>& rows, int n_doppler,
                              const Input<Complex>& phases) {
    within("the bits set in n_doppler", __builtin_popcount(n_doppler), 1, 1);
    require_shape("phases", phases, {kAlphabet / within("n_doppler", n_doppler, 4, kAlphabet)});
    multiple("blocks", layout.blocks, n_doppler, n_doppler, layout.blocks);
    const auto all = indices("a data row", rows, -1, 0, layout.block - 1);
    multiple("the number of data rows", rows.size(), kChunk, kChunk, layout.block);
    Rows checked{{}, n_doppler, {phases.data(), phases.data() + phases.size()}};
    for (size_t i = 0; i < all.size(); i += kChunk) {
        within("the span of a run of data rows", all[i + kChunk - 1] - all[i] + 1, kChunk, kChunk);
        checked.runs.push_back(all[i]);
    }
    return checked;
}

inline BurstTuning checked_tuning(const Layout& layout, const py::handle& tuning) {
    const auto real = [&](const char* name) { return field<float>(tuning, name); };
    return {within("smoothing_rounds", field<int>(tuning, "smoothing_rounds"), 1, 100),
            real("ample_snr"),
            real("noise_excess"),
            real("lone_threshold"),
            real("expectation_weight"),
            real("least_tap"),
            real("least_tap_share"),
            std::fmin(std::fmax(real("quiet_share"), 0.0F), 0.5F),
            real("row_caution"),
            real("most_feedback"),
            real("most_rise"),
            real("chirp_step"),
            within("chirp_reach", field<int>(tuning, "chirp_reach"), 0, layout.margin),
            within("excess_reach", field<int>(tuning, "excess_reach"), 0, layout.margin)};
}

// Filters whose number of taps leaves `rest` when it is divided by `of`.
inline std::vector<float> checked_taps(const char* name, const Input<float>& taps,
                                       const std::vector<py::ssize_t>& shape, int of, int rest) {
    require_shape(name, taps, shape);
    multiple(name, taps.shape(taps.ndim() - 1) - rest, of, 0, 1 << 20);
    return {taps.data(), taps.data() + taps.size()};
}

inline std::vector<FlatRound> checked_rounds(const py::handle& rounds) {
    std::vector<FlatRound> checked;
    for (const py::handle round : rounds) {
        checked.push_back({field<float>(round, "step"), field<float>(round, "level"),
                           field<float>(round, "floor")});
    }
    return checked;
}

inline FlatShaping checked_shaping(const py::handle& how) {
    return {checked_taps("the pulse", field<Input<float>>(how, "pulse"), {kFlatRate, -1}, 2, 1),
            checked_taps("the filter", field<Input<float>>(how, "lowpass"), {-1}, 2, 1),
            checked_rounds(how.attr("rounds"))};
}

inline Flattening checked_flattening(const py::handle& how) {
    return {checked_shaping(how.attr("shaping")),
            checked_taps("the bank", field<Input<float>>(how, "bank"), {2, -1}, 4, 2),
            field<float>(how, "excess_power"), field<float>(how, "cubic")};
}

// The search and the correlator, as Python holds them and hands them to the receiver.
struct BoundSearch {
    Layout layout;
    int users;
    std::unique_ptr<PilotSearch> search;
};

struct BoundScorer {
    int hop;
    std::unique_ptr<ChirpScorer> scorer;
};

}  // namespace gr_dsk
