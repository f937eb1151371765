// One burst while the receiver works on it: estimate, detect, decode, cancel.
#pragma once

#include "gr_dsk/link/estimation/response.h"
#include "gr_dsk/link/receiver/packets.h"
#include "gr_dsk/link/receiver/search_log.h"

namespace gr_dsk {

// A burst's state, without its engine.
struct BurstState : PilotPeak {
    int scheme = -1;               // what it is read as; -1 for a later version
    bool confirmed = false;        // its header has been read for sure
    bool improving = true;         // the last visit saw more than the one before
    float information = 0;         // the bits a symbol that it saw
    std::optional<Packet> packet;  // final, since it has passed its CRC
    int visits = 0;
    // The share of the noise, and of any wrong symbol, that the estimates of all bursts here take
    // for channel. D numbers fitted to n samples take D/n.
    double fitted_share = 0;

    // The levels under it when it was last located, visited and tried thoroughly.
    double located = 0;
    double visited = kUnseen;
    double tried = kUnseen;
    bool alone = false;  // decoded, and its slot searched for other users since
    bool reported = false;
};

class LiveBurst : public BurstState {
public:
    explicit LiveBurst(const Setup& setup)
        : BurstState{},
          setup_(setup),
          engine_(setup.kernels.burst_engine(setup.layout, setup.tuning)) {}

    // Takes on a new burst. Guessing its `likely` scheme right saves a pass of the matched filter.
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

    // Whether the code had a chance at the last visit.
    [[nodiscard]] bool promising() const {
        return scheme >= 0 && information >= setup_.schemes[scheme].least_information;
    }
    // Whether its user has sent it beyond doubt.
    [[nodiscard]] bool genuine() const {
        // Interference can pass the search and the header's test, but not with this score.
        constexpr float kGenuineScore = 8;
        return packet || (confirmed && (score > kGenuineScore || promising()));
    }
    [[nodiscard]] float fitted() const { return engine_->fitted(); }

    // This and `visit` leave the chirps to `cancel_chirps`.
    void estimate(const Window& window, bool wide = false) {
        // How many lags beside its known taps echoes are looked for: at first, once most of the
        // data are known, as a rule, and when nothing else is left to try. Wide looks cost time.
        constexpr int kFirstReach = 10;
        constexpr int kSecondReach = 4;
        constexpr int kReach = 2;
        constexpr int kWideReach = 24;
        int reach = wide ? kWideReach : kReach;
        if (estimates_++ == 0) {
            engine_->train(sender().training, setup_.trained);
            reach = std::max(reach, kFirstReach);
        } else if (visits == 1) {
            reach = std::max(reach, kSecondReach);
        }
        engine_->fit(window, reach);
    }

    void cancel_chirps(const Window& window) { engine_->cancel_chirps(window); }
    void withdraw(const Window& window) { engine_->withdraw(window); }

    // Takes a turn at the packet. A thorough one looks for late echoes and decodes longer.
    void visit(const Window& window, bool thorough) {
        // A visit that adds less information to a symbol, in bits, has stalled.
        constexpr float kProgress = 0.03F;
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
        Attempt& attempt = scratch();
        const float now = detect(attempt);
        symbols_ = attempt.symbols;
        improving = now > information + kProgress;
        information = now;
        if (promising()) {
            packet = reader_.read(scheme, user, thorough, attempt);
        }
        if (packet) {
            confirmed = true;
            engine_->cancel_known(window, attempt.symbols.data());
            engine_->cancel_flat(window, setup_.flattening);
        } else {
            engine_->cancel(window, attempt.beliefs.data());
        }
    }

    // Detects as if the noise had this share of a whole row's energy.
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

    // When its power arrived, on average. That is its middle, unless samples were lost.
    [[nodiscard]] double mean_time() const {
        const Taps taps = joined(setup_.layout, engine_->taps());
        const int knots = setup_.layout.knots();
        double power = 1e-60;
        double moment = 0;
        for (size_t i = 0; i < taps.gains.size(); ++i) {
            const double own = std::norm(std::complex<double>(taps.gains[i]));
            power += own;
            moment += own * static_cast<double>(i / taps.lags.size() % knots);
        }
        return static_cast<double>(start) + moment / power * setup_.layout.span() / knots;
    }

    std::optional<Outcome> report(Residual& residual, bool renew, double most_noise) {
        const Layout& layout = setup_.layout;
        Response response(layout, joined(layout, engine_->taps()), setup_.common.faintest_arrival);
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
            std::min(residual.power(start + layout.chirp, layout.span() - 2 * layout.chirp),
                     most_noise) /
            (1 - fitted_share);
        return Outcome{user,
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

    static Attempt& scratch() {
        thread_local Attempt attempt;
        return attempt;
    }

    [[nodiscard]] const Sender& sender() const { return setup_.senders[user]; }

    float match(const Window& window) {
        const float share = setup_.schemes[scheme < 0 ? likely_ : scheme].echo_share;
        engine_->match(window, share * static_cast<float>(setup_.layout.blocks),
                       static_cast<float>(1 - fitted_share));
        return share;
    }

    // Returns the information of a symbol.
    float detect(Attempt& attempt) {
        attempt.symbols.resize(setup_.schemes[scheme].rows.symbols(setup_.layout.blocks));
        attempt.beliefs.resize(attempt.symbols.size() * kAlphabet);
        return engine_->likelihoods(attempt.beliefs.data(), attempt.symbols.data());
    }

    void read_header() {
        // Noise matches a header by this many standard deviations once in a million bursts.
        constexpr double kConfirmation = 5.3;
        const auto rows = static_cast<int>(setup_.header_rows.size());
        std::vector<Complex> heard(static_cast<size_t>(setup_.layout.blocks) * rows);
        for (int i = 0; i < rows; ++i) {
            engine_->matched_row(setup_.header_rows[i], &heard[i], rows);
        }
        const auto with = [&](const Complex* other) {
            return setup_.kernels.real_dot(heard.data(), other, heard.size());
        };
        const double needed = kConfirmation * std::sqrt(with(heard.data()) / 2);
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
    const PacketReader reader_{setup_};
    Engine engine_;
    int likely_ = 0;
    int estimates_ = 0;
    std::vector<int32_t> symbols_;  // as last decided, without the code
};

}  // namespace gr_dsk
