// The bursts in hand, in the order of their starts.
#pragma once

#include "gr_dsk/link/receiver/live_burst.h"

namespace gr_dsk {

using Bursts = std::vector<LiveBurst*>;

// Some of the roster's, until it changes.
struct Neighbours {
    Bursts::const_iterator first;
    Bursts::const_iterator last;

    [[nodiscard]] auto begin() const { return first; }
    [[nodiscard]] auto end() const { return last; }
    [[nodiscard]] size_t size() const { return last - first; }
};

// Bursts that have left are kept for the next ones, which so allocate nothing.
class Roster {
public:
    explicit Roster(const Setup& setup) : setup_(setup) {}
    Roster(const Roster& other) : setup_(other.setup_) {
        for (const LiveBurst* burst : other.live_) {
            live_.push_back(owned_.emplace_back(std::make_unique<LiveBurst>(*burst)).get());
        }
    }

    [[nodiscard]] const Bursts& all() const { return live_; }

    [[nodiscard]] Neighbours near(Position start, Position reach) const {
        return {first_from(start - reach), first_from(start + reach + 1)};
    }

    LiveBurst& enter(const PilotPeak& peak, int likely) {
        if (spare_.empty()) {
            spare_.push_back(owned_.emplace_back(std::make_unique<LiveBurst>(setup_)).get());
        }
        LiveBurst& burst = *spare_.back();
        spare_.pop_back();
        burst.begin(peak, likely);
        live_.insert(first_from(peak.start + 1), &burst);
        return burst;
    }

    void move(LiveBurst& burst, const PilotPeak& peak) {
        live_.erase(std::find(live_.begin(), live_.end(), &burst));
        burst.move_to(peak);
        live_.insert(first_from(peak.start + 1), &burst);
    }

    void remove(LiveBurst& burst) {
        live_.erase(std::find(live_.begin(), live_.end(), &burst));
        spare_.push_back(&burst);
    }

private:
    [[nodiscard]] Bursts::const_iterator first_from(Position start) const {
        return std::partition_point(live_.begin(), live_.end(),
                                    [&](const LiveBurst* burst) { return burst->start < start; });
    }

    const Setup& setup_;
    std::vector<std::unique_ptr<LiveBurst>> owned_;
    Bursts live_;
    Bursts spare_;
};

}  // namespace gr_dsk
