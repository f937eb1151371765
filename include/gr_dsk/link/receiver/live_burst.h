// One burst while the receiver works on it. Its twin is live_burst.py.
#pragma once

#include "gr_dsk/link/estimation/response.h"
#include "gr_dsk/link/receiver/packets.h"
#include "gr_dsk/link/receiver/places.h"

namespace gr_dsk {

// A burst's state, without its engine. The last five are the Canceller's: `Entry` in Python.
struct BurstState : PilotPeak {
    int scheme = -1;
    bool confirmed = false;
    bool improving = true;
    float information = 0;
    std::optional<Packet> packet;
    int visits = 0;
    double fitted_share = 0;

    double located = 0;
    double visited = kUnseen;
    double tried = kUnseen;
    bool alone = false;
    bool reported = false;
};

class LiveBurst : public BurstState {
public:
    explicit LiveBurst(const Setup& setup)
        : BurstState{},
          setup_(setup),
          engine_(setup.kernels.burst_engine(setup.layout, setup.tuning)) {}

    // Takes on a new burst.
    void begin(const PilotPeak& peak, int likely) {
        static_cast<BurstState&>(*this) = {};
        likely_ = likely;
        move_to(peak);
    }

    void move_to(const PilotPeak& peak) {
        static_cast<PilotPeak&>(*this) = peak;
        engine_->start(frequency);
        scheme = -1;
        confirmed = false;
        improving = true;
        information = 0;
        estimates_ = 0;
    }

    [[nodiscard]] bool promising() const {
        return scheme >= 0 && information >= setup_.schemes[scheme].least_information;
    }
    [[nodiscard]] bool genuine() const {
        return packet || (confirmed && (score > genuine_score_ || promising()));
    }
    [[nodiscard]] float fitted() const { return engine_->fitted(); }

    // This and `visit` leave the chirps to `cancel_chirps`.
    void estimate(const Window& window, bool wide = false) {
        int reach = wide ? wide_reach_ : reach_;
        if (estimates_++ == 0) {
            engine_->train(sender().training);
            reach = std::max(reach, first_reach_);
        } else if (visits == 1) {
            reach = std::max(reach, second_reach_);
        }
        engine_->fit(window, reach);
    }

    void cancel_chirps(const Window& window) { engine_->cancel_chirps(window); }
    void withdraw(const Window& window) { engine_->withdraw(window); }

    void visit(const Window& window, bool thorough) {
        estimate(window, thorough);
        ++visits;
        const float matched = match(window);
        if (!confirmed) {
            read_header();
        }
        if (scheme < 0) {
            improving = false;
            return;
        }
        if (setup_.schemes[scheme].echo_share != matched) {
            match(window);
        }
        Reading& reading = scratch();
        const float now = detect(reading);
        symbols_ = reading.symbols;
        improving = now > information + progress_;
        information = now;
        if (promising()) {
            packet = reader_.read(scheme, user, thorough, reading);
        }
        if (packet) {
            confirmed = true;
            engine_->cancel_known(window, reading.symbols.data());
        } else {
            engine_->cancel(window, reading.beliefs.data());
        }
    }

    void loosen(Window window, double share) {
        double power = 0;
        for (const Complex gain : joined(setup_.layout, engine_->taps()).gains) {
            power += std::norm(std::complex<double>(gain));
        }
        window.least_noise +=
            static_cast<float>(share * power / setup_.layout.knots() * setup_.layout.blocks);
        match(window);
        detect(scratch());
        engine_->cancel(window, scratch().beliefs.data());
        improving = true;
        information = 0;
    }

    std::optional<Report> report(Residual& residual, bool renew) {
        const Layout& layout = setup_.layout;
        Response response(layout, joined(layout, engine_->taps()), faintest_arrival_);
        if (response.taps.lags.empty()) {
            return std::nullopt;
        }
        if (renew && scheme >= 0) {
            match(residual.window(start));
            detect(scratch());
            symbols_ = scratch().symbols;
        }
        std::vector<uint8_t> bits(scheme < 0 ? 0 : symbols_.size() * kSymbolBits);
        for (size_t i = 0; i < bits.size(); i += kSymbolBits) {
            for (int bit = 0; bit < kSymbolBits; ++bit) {
                bits[i + bit] = symbols_[i / kSymbolBits] >> (kSymbolBits - 1 - bit) & 1;
            }
        }
        const double power = response.gain + 1e-60;
        const double noise =
            residual.power(start + layout.chirp, layout.span() - 2 * layout.chirp) /
            (1 - fitted_share);
        return Report{user,
                      scheme,
                      packet,
                      power,
                      power / (noise + 1e-12 * power),
                      frequency,
                      start,
                      residual.phase_at(start),
                      std::move(bits),
                      std::move(response.taps),
                      response.arrival,
                      response.drift};
    }

private:
    // An engine that is copied with its burst.
    struct Engine : std::unique_ptr<BurstEngine> {
        explicit Engine(unique_ptr engine) : unique_ptr(std::move(engine)) {}
        Engine(const Engine& other) : unique_ptr(other->clone()) {}
    };

    static Reading& scratch() {
        thread_local Reading reading;
        return reading;
    }

    [[nodiscard]] const Sender& sender() const { return setup_.senders[user]; }

    float match(const Window& window) {
        const float share = setup_.schemes[scheme < 0 ? likely_ : scheme].echo_share;
        engine_->match(window, share * static_cast<float>(setup_.layout.blocks),
                       static_cast<float>(1 - fitted_share));
        return share;
    }

    // Returns the information of a symbol.
    float detect(Reading& reading) {
        reading.symbols.resize(setup_.schemes[scheme].rows.symbols(setup_.layout.blocks));
        reading.beliefs.resize(reading.symbols.size() * kAlphabet);
        return engine_->likelihoods(reading.beliefs.data(), reading.symbols.data());
    }

    void read_header() {
        const auto rows = static_cast<int>(setup_.header_rows.size());
        std::vector<Complex> heard(static_cast<size_t>(setup_.layout.blocks) * rows);
        for (int i = 0; i < rows; ++i) {
            engine_->matched_row(setup_.header_rows[i], &heard[i], rows);
        }
        const auto with = [&](const Complex* other) {
            return setup_.kernels.real_dot(heard.data(), other, heard.size());
        };
        const double needed = confirmation_ * std::sqrt(with(heard.data()) / 2);
        const auto known = static_cast<int>(setup_.schemes.size());
        int number = 0;
        float best = with(sender().headers);
        for (int i = 1; i < known || (i < setup_.headers && (number >= known || best < 2 * needed));
             ++i) {
            const float own = with(sender().headers + i * heard.size());
            if (own > best && (i < known || own > needed)) {
                best = own;
                number = i;
            }
        }
        confirmed = best > needed;
        if (number < known && number != scheme) {
            information = 0;
            engine_->expect(sender().carriers[number], setup_.schemes[number].rows);
        }
        scheme = number < known ? number : -1;
    }

    const Setup& setup_;
    const int first_reach_ = setup_.whole("live_burst.FIRST_REACH");
    const int second_reach_ = setup_.whole("live_burst.SECOND_REACH");
    const int reach_ = setup_.whole("live_burst.REACH");
    const int wide_reach_ = setup_.whole("live_burst.WIDE_REACH");
    const double confirmation_ = setup_.real("live_burst.CONFIRMED");
    const double genuine_score_ = setup_.real("live_burst.GENUINE_SCORE");
    const double progress_ = setup_.real("live_burst.PROGRESS");
    const double faintest_arrival_ = setup_.real("response.FAINTEST_ARRIVAL");
    const PacketReader reader_{setup_};
    Engine engine_;
    int likely_ = 0;
    int estimates_ = 0;
    std::vector<int32_t> symbols_;  // as last decided, without the code
};

}  // namespace gr_dsk
