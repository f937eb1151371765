// Iterative interference cancellation over every burst on one residual.
//
// Bursts are admitted as they are found, and each is visited whenever the residual under it has
// fallen. The constants named "drop" say by how much its level must fall before a burst or a place
// is worth another look. A drop of 0.1 is 0.43 dB.
#pragma once

#include "gr_dsk/link/receiver/roster.h"
#include "gr_dsk/link/receiver/round.h"

namespace gr_dsk {

// A user found this near to its own burst is that burst.
constexpr int kOwnReach = 20;

// Pilots also correlate 140 to 350 kHz from their carrier, from 13 dB lower. So a burst that
// has not been decoded may be such a sidelobe of one at this carrier.
inline bool may_be_sidelobe(const LiveBurst& burst, double frequency) {
    constexpr double kMainLobe = 0.02;
    return !burst.packet && std::abs(burst.frequency - frequency) > kMainLobe;
}

// It owns its residual, so that a copy goes on by itself.
template <class Stream>
class Canceller {
public:
    template <class... Args>
    Canceller(const Setup& setup, int threads, Args... args)
        : setup_(setup),
          workers_(std::make_shared<Workers>(threads)),
          stream_(setup, std::move(args)...),
          log_(setup, stream_.start()) {}

    Stream& stream() { return stream_; }
    [[nodiscard]] const Stream& stream() const { return stream_; }
    [[nodiscard]] Workers& workers() const { return *workers_; }
    SearchLog& log() { return log_; }
    [[nodiscard]] const SearchLog& log() const { return log_; }
    [[nodiscard]] const Roster& roster() const { return roster_; }
    [[nodiscard]] const Bursts& bursts() const { return roster_.all(); }

    [[nodiscard]] bool all_decoded() const { return all_decoded(bursts()); }

    // In a hurry, decoded bursts are estimated anew only where an open one overlaps them.
    void hurry(bool hurried) { hurried_ = hurried; }

    [[nodiscard]] double level(Position start) const { return stream_.level(start, span_); }

    [[nodiscard]] LiveBurst* own_burst(int user, Position start) const {
        for (LiveBurst* burst : roster_.near(start, kOwnReach)) {
            if (burst->user == user) {
                return burst;
            }
        }
        return nullptr;
    }

    [[nodiscard]] bool is_new(const PilotPeak& peak) const {
        // This bounds the memory: a user has five bursts in hand at most, and may share its number.
        constexpr size_t kMostPerUser = 12;
        const LiveBurst* known = own_burst(peak.user, peak.start);
        return peak.start >= log_.earliest() &&
               (known == nullptr ||
                (may_be_sidelobe(*known, peak.frequency) && peak.score > known->score)) &&
               bursts().size() < kMostPerUser * setup_.senders.size();
    }

    // Takes on those of these bursts that are new, and visits each once.
    bool admit(std::vector<PilotPeak> found) {
        // A burst with this score stands out: a quarter of it shows its symbol timing well enough.
        constexpr float kPlainScore = 20;
        sort_strongest_first(found);
        const Position occupied_to =
            bursts().empty() ? -kNever : bursts().back()->start + setup_.overlap();
        Position first = kNever;
        Bursts fresh;
        for (const PilotPeak& peak : found) {
            if (is_new(peak)) {
                if (LiveBurst* sidelobe = own_burst(peak.user, peak.start)) {
                    withdraw(*sidelobe);
                    roster_.remove(*sidelobe);
                }
                fresh.push_back(&roster_.enter(peak, last_scheme_));
                first = std::min(first, peak.start);
            }
        }
        if (fresh.empty()) {
            return false;
        }
        if (first >= occupied_to) {
            stream_.retime(first, fresh.front()->score > kPlainScore ? span_ / 4 : span_);
        }
        for (LiveBurst* burst : fresh) {
            burst->located = level(burst->start);
        }
        // With all their pilots cancelled, each gets a better first estimate.
        if (fresh.size() > 1 && fresh.back()->score < kPlainScore) {
            round_.run(stream_, fresh, workers(), false,
                       [](LiveBurst& burst, const Window& window) { burst.estimate(window); });
        }
        visit(fresh, false);
        return true;
    }

    // Visits each burst that stands to gain, and returns whether there was one.
    bool sweep() {
        Bursts due;
        std::copy_if(bursts().begin(), bursts().end(), std::back_inserter(due),
                     [&](const LiveBurst* burst) { return stands_to_gain(*burst); });
        visit(due, false);
        return !due.empty();
    }

    // Looks for late echoes and decodes at length, where that has not just been done.
    bool try_harder(const Bursts& wanted) {
        // A packet that fails with this many bits a symbol is sure of some wrong symbols.
        constexpr float kStuckInformation = 5.9F;
        Bursts due;
        Bursts stuck;
        for (LiveBurst* burst : wanted) {
            if (!burst->packet && burst->scheme >= 0 && burst->confirmed &&
                level(burst->start) < burst->tried - kThoroughDrop) {
                due.push_back(burst);
                if (burst->information > kStuckInformation) {
                    stuck.push_back(burst);
                }
            }
        }
        if (stuck.size() > 1) {
            anneal(stuck);
        }
        for (LiveBurst* burst : due) {
            burst->tried = level(burst->start);
        }
        visit(due, true);
        return !due.empty();
    }

    // Describes these bursts, but for those that may be no burst at all.
    std::vector<std::optional<Outcome>> report(const Bursts& due, bool renew,
                                               double most_noise = kUnseen) {
        std::vector<std::optional<Outcome>> reports(due.size());
        for (LiveBurst* burst : due) {
            burst->reported = true;
            burst->fitted_share = fitted_share(burst->start);
        }
        workers().run_short(due.size(), [&](size_t i) {
            if (due[i]->genuine()) {
                reports[i] = due[i]->report(stream_, renew, most_noise);
            }
        });
        return reports;
    }

    void close_before(Position position) {
        log_.close_before(position);
        while (!bursts().empty() && bursts().front()->start < position) {
            roster_.remove(*bursts().front());
        }
    }

private:
    // For a thorough visit, or for locating a burst anew.
    static constexpr double kThoroughDrop = 0.3;

    // Pretends that there is strong noise, and lets it fade. Version 1 users with one and the same
    // channel interfere in a few large peaks, not like noise. A row can then stick at wrong symbols
    // that explain each other, and this frees it.
    void anneal(const Bursts& stuck) {
        // From half of a row's energy to a tenth.
        constexpr int kSteps = 8;
        for (int step = 0; step < kSteps; ++step) {
            for (LiveBurst* burst : stuck) {
                burst->loosen(stream_.window(burst->start),
                              0.5 * std::pow(0.2, step / (kSteps - 1.0)));
            }
        }
    }

    [[nodiscard]] double fitted_share(Position start) const {
        // An estimate that takes more of the noise than this is not to be corrected for it.
        constexpr double kMostFittedShare = 0.5;
        double fitted = 0;
        for (const LiveBurst* burst : roster_.near(start, span_)) {
            fitted += burst->fitted() * static_cast<double>(span_ - std::abs(burst->start - start));
        }
        return std::min(fitted / span_ / span_ / setup_.layout.antennas, kMostFittedShare);
    }

    template <class Some>
    static bool all_decoded(const Some& some) {
        return std::all_of(some.begin(), some.end(),
                           [](const LiveBurst* burst) { return burst->packet.has_value(); });
    }

    [[nodiscard]] bool stands_to_gain(const LiveBurst& burst) const {
        const double fall = burst.visited - level(burst.start);
        if (burst.packet) {
            // An estimate errs by the share that it fits of the noise that it saw, which may have
            // gone. A new one must take away this share of the noise: 0.3 dB.
            constexpr double kRefitGain = 0.07;
            // With these, a burst that has just been decoded is always estimated anew.
            constexpr double kLeastFittedShare = 1e-3;
            constexpr double kAnyFall = 100;
            const double gain = std::max(burst.fitted_share, kLeastFittedShare) *
                                std::expm1(std::min(fall, kAnyFall));
            return gain >= kRefitGain &&
                   !(hurried_ && all_decoded(roster_.near(burst.start, setup_.overlap())));
        }
        // This bounds the time spent on a burst. The weakest of 32 users can need 25.
        constexpr int kMostVisits = 40;
        // For a burst that the code has a chance with, and for any other.
        constexpr double kVisitDrop = 0.03;
        constexpr double kFaintVisitDrop = 0.06;
        const bool eager =
            burst.assumed > 0 || (burst.improving && (burst.promising() || burst.visits < 2));
        return burst.visits < kMostVisits &&
               (eager || fall > (burst.promising() ? kVisitDrop : kFaintVisitDrop));
    }

    // A round: a turn at each open burst, and a new estimate of each decoded one.
    void visit(Bursts due, bool thorough) {
        settle_doubts(due);
        std::vector<BurstState> before;
        for (LiveBurst* burst : due) {
            burst->visited = level(burst->start);
            burst->fitted_share = fitted_share(burst->start);
            before.push_back(*burst);
        }
        // A wide look for echoes also fits what the others have left. Batches would each take that
        // out, and together overshoot.
        round_.run(stream_, due, workers(), thorough, [&](LiveBurst& burst, const Window& window) {
            burst.packet ? burst.estimate(window) : burst.visit(window, thorough);
        });
        for (size_t i = 0; i < due.size(); ++i) {
            LiveBurst& burst = *due[i];
            if (before[i].packet) {
                burst.fitted_share = fitted_share(burst.start);
            } else if (burst.packet) {
                burst.visited = kUnseen;
            }
            if (burst.confirmed && !before[i].confirmed) {
                last_scheme_ = burst.scheme < 0 ? last_scheme_ : burst.scheme;
                expect_beside(burst);
            }
        }
    }

    // A user who has sent two bursts back to back is likely to go on.
    void expect_beside(const LiveBurst& burst) {
        // If it is also decoded at once, its place is searched for only every so often, to follow
        // its clock and its carrier.
        constexpr int kSearchEvery = 4;
        const Position length = setup_.common.length;
        const Position apart = burst.start - std::exchange(last_starts_[burst.user], burst.start);
        const bool steady = std::abs(std::abs(apart) - length) <= kOwnReach;
        const int assumed =
            steady && burst.packet && burst.visits == 1 ? (burst.assumed + 1) % kSearchEvery : 0;
        log_.expect({{burst.start - length, burst.frequency}, burst.user, 0}, steady);
        log_.expect({{burst.start + length, burst.frequency}, burst.user, 0, assumed}, steady);
    }

    // Searches again where the residual has become cleaner or an assumed place has failed, and
    // drops the bursts that are none.
    void settle_doubts(Bursts& due) {
        Bursts cleaner;
        for (LiveBurst* burst : due) {
            if (const double now = level(burst->start);
                !burst->packet && burst->visits > 0 &&
                (burst->assumed > 0 || now < burst->located - kThoroughDrop)) {
                burst->located = now;
                cleaner.push_back(burst);
            }
        }
        std::vector<uint8_t> doubtful(cleaner.size(), 1);
        workers().run(cleaner.size(), [&](size_t i) {
            if (std::exchange(cleaner[i]->assumed, 0) == 0 && cleaner[i]->confirmed) {
                const auto left = locator_.locate(stream_, *cleaner[i]);
                doubtful[i] =
                    static_cast<uint8_t>(left && std::abs(left->frequency - cleaner[i]->frequency) >
                                                     SearchLog::kSameFrequency);
            }
        });
        for (size_t i = 0; i < cleaner.size(); ++i) {
            if (doubtful[i] != 0 && !relocate(*cleaner[i])) {
                due.erase(std::find(due.begin(), due.end(), cleaner[i]));
            }
        }
    }

    void withdraw(LiveBurst& burst) {
        burst.withdraw(stream_.window(burst.start));
        stream_.changed(burst.start, span_);
    }

    // The first search may have hit a Doppler alias, or noise. Returns whether the burst is there.
    bool relocate(LiveBurst& burst) {
        withdraw(burst);
        const auto found = locator_.locate(stream_, burst);
        if (!found || found->start < log_.earliest()) {
            roster_.remove(burst);
            return false;
        }
        roster_.move(burst, *found);
        return true;
    }

    const Setup& setup_;
    const int span_ = setup_.layout.span();
    const Locator locator_{setup_};
    std::shared_ptr<Workers> workers_;
    Stream stream_;
    SearchLog log_;
    Roster roster_{setup_};
    Round round_{setup_};
    std::vector<Position> last_starts_ = std::vector<Position>(setup_.users(), -kNever);
    int last_scheme_ = 0;
    bool hurried_ = false;
};

}  // namespace gr_dsk
