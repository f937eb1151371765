// A burst's engine, as Python sees it.
#pragma once

#include "arguments.h"
#include "gr_dsk/link/estimation/response.h"

namespace gr_dsk {

class BoundBurstEngine {
public:
    BoundBurstEngine(const Layout& layout, std::unique_ptr<BurstEngine> engine)
        : layout_(layout), engine_(std::move(engine)) {}

    std::unique_ptr<BoundBurstEngine> copy(const py::object& /*memo*/) {
        const std::lock_guard<std::mutex> lock(mutex_);
        auto twin = std::make_unique<BoundBurstEngine>(layout_, engine_->clone());
        twin->carrier_ = carrier_;
        twin->symbols_ = symbols_;
        return twin;
    }

    void start(double frequency) {
        const std::lock_guard<std::mutex> lock(mutex_);
        engine_->start(frequency);
        symbols_ = 0;
    }

    void train(const Input<Complex>& symbols) {
        require_shape("symbols", symbols, {layout_.span()});
        const std::lock_guard<std::mutex> lock(mutex_);
        engine_->train(symbols.data(), known_chunks(layout_, symbols.data()));
    }

    void expect(const Input<Complex>& carrier, const Input<int64_t>& rows, int n_doppler,
                const Input<Complex>& phases) {
        require_shape("carrier", carrier, {layout_.span()});
        const Rows checked = checked_data_rows(layout_, rows, n_doppler, phases);
        const std::lock_guard<std::mutex> lock(mutex_);
        engine_->expect(carrier.data(), checked);
        carrier_ = carrier;
        symbols_ = checked.symbols(layout_.blocks);
    }

    bool estimate(const py::tuple& window, int reach) {
        const Window checked = checked_window(layout_, window);
        within("reach", reach, 0, 2 * layout_.margin);
        return unlocked(mutex_, [&] {
            const bool better = engine_->fit(checked, reach);
            engine_->cancel_chirps(checked);
            return better;
        });
    }

    void impose(const py::tuple& window, const Input<int64_t>& lags, const Input<Complex>& gains) {
        const Window checked = checked_window(layout_, window);
        const auto own = indices("a lag", lags, -1, -layout_.margin, layout_.margin);
        if (std::adjacent_find(own.begin(), own.end(), std::greater_equal<>()) != own.end()) {
            throw py::value_error("the lags are out of order: give each once, in rising order");
        }
        require_shape("gains", gains, {layout_.antennas, layout_.knots(), lags.size()});
        std::vector<Taps> taps;
        const py::ssize_t size = layout_.knots() * lags.size();
        for (int antenna = 0; antenna < layout_.antennas; ++antenna) {
            const Complex* first = gains.data() + antenna * size;
            taps.push_back({own, {first, first + size}});
        }
        unlocked(mutex_, [&] { engine_->impose(checked, taps); });
    }

    void match(const py::tuple& window, float echo_share, float kept) {
        const Window checked = checked_window(layout_, window);
        unlocked(mutex_, [&] { engine_->match(checked, echo_share, kept); });
    }

    py::array matched_rows(const Input<int64_t>& rows) {
        const auto own = indices("a row", rows, -1, 0, layout_.block - 1);
        const auto count = static_cast<int>(own.size());
        py::array_t<Complex> out({layout_.blocks, count});
        const std::lock_guard<std::mutex> lock(mutex_);
        for (int i = 0; i < count; ++i) {
            engine_->matched_row(own[i], out.mutable_data() + i, count);
        }
        return std::move(out);
    }

    py::tuple likelihoods() {
        const int symbols = symbols_;
        py::array_t<float> out({symbols, kAlphabet});
        float* data = out.mutable_data();
        py::array_t<int32_t> likeliest(symbols);
        int32_t* values = likeliest.mutable_data();
        const float information = unlocked(mutex_, [&] {
            check_expected(symbols);
            return engine_->likelihoods(data, values);
        });
        return py::make_tuple(out, likeliest, information);
    }

    bool cancel(const py::tuple& window, const Input<float>& beliefs, bool certain) {
        const Window checked = checked_window(layout_, window);
        require_shape("beliefs", beliefs, {-1, kAlphabet});
        const py::ssize_t symbols = beliefs.shape(0);
        return unlocked(mutex_, [&] {
            check_expected(symbols);
            if (!certain) {
                return engine_->cancel(checked, beliefs.data());
            }
            std::vector<int32_t> sent(symbols);
            const float* row = beliefs.data();
            for (int32_t& symbol : sent) {
                symbol = static_cast<int32_t>(std::max_element(row, row + kAlphabet) - row);
                row += kAlphabet;
            }
            engine_->cancel_known(checked, sent.data());
            return true;
        });
    }

    bool cancel_flat(const py::tuple& window, const py::object& how) {
        const Window checked = checked_window(layout_, window);
        const Flattening flattening = checked_flattening(how);
        return unlocked(mutex_, [&] { return engine_->cancel_flat(checked, flattening); });
    }

    void withdraw(const py::tuple& window) {
        const Window checked = checked_window(layout_, window);
        unlocked(mutex_, [&] { engine_->withdraw(checked); });
    }

    float fitted() {
        const std::lock_guard<std::mutex> lock(mutex_);
        return engine_->fitted();
    }

    // The lags [D] that any antenna has, and the gains [antennas, knots, D].
    py::tuple response() {
        std::unique_lock<std::mutex> lock(mutex_);
        const Taps taps = joined(layout_, engine_->taps());
        lock.unlock();
        const auto count = static_cast<int>(taps.lags.size());
        return py::make_tuple(
            py::array_t<int32_t>(count, taps.lags.data()),
            py::array_t<Complex>({layout_.antennas, layout_.knots(), count}, taps.gains.data()));
    }

private:
    void check_expected(py::ssize_t symbols) const {
        if (symbols_ == 0 || symbols != symbols_) {
            throw py::value_error("these are not the symbols expected: give `expect` their rows");
        }
    }

    const Layout layout_;
    const std::unique_ptr<BurstEngine> engine_;
    std::mutex mutex_;
    py::object carrier_;
    int symbols_ = 0;  // that `expect` announced
};

inline std::unique_ptr<BoundBurstEngine> make_burst_engine(const Kernels& kernels,
                                                           const py::object& sizes,
                                                           const py::object& tuning) {
    const Layout layout = checked_layout(sizes);
    return std::make_unique<BoundBurstEngine>(
        layout, link_kernels(kernels.isa).burst_engine(layout, checked_tuning(layout, tuning)));
}

}  // namespace gr_dsk
