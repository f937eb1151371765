// Where the pilots have been searched, and where a user is expected. Its twin is _places.py.
#pragma once

#include <limits>

#include "gr_dsk/link/sync/locator.h"

namespace gr_dsk {

// The level of what has not been looked at yet.
constexpr double kUnseen = std::numeric_limits<double>::infinity();

class Places {
public:
    Places(const Setup& setup, Position earliest) : setup_(setup), earliest_(earliest) {}

    [[nodiscard]] Position earliest() const { return earliest_; }

    void close_before(Position position) {
        earliest_ = std::max(earliest_, position);
        searched_.erase(searched_.begin(), searched_.lower_bound(position - same_start_));
        expected_.erase(expected_.begin(), expected_.lower_bound({position, 0}));
    }

    void note_search(const Query& query, double level) {
        searched_.emplace(query.start, Search{query.frequency, level, query.wide});
    }

    // Whether a search at `other` serves for this one too.
    [[nodiscard]] bool covers(const Place& other, bool other_wide, const Query& query) const {
        const double reach = query.wide ? same_wide_frequency_ : same_frequency_;
        return (other_wide || !query.wide) && std::abs(other.start - query.start) <= same_start_ &&
               std::abs(other.frequency - query.frequency) < reach;
    }

    [[nodiscard]] bool is_due(const Query& query, double level) const {
        return query.start >= earliest_ &&
               std::none_of(searched_.lower_bound(query.start - same_start_),
                            searched_.upper_bound(query.start + same_start_), [&](const auto& was) {
                                return was.second.level < level &&
                                       covers({was.first, was.second.frequency}, was.second.wide,
                                              query);
                            });
    }

    void expect(int user, const Place& place) {
        if (place.start >= earliest_) {
            expected_.emplace(std::pair(place.start, user),
                              Search{place.frequency, kUnseen, false});
        }
    }

    [[nodiscard]] Position next_expected(Position limit) const {
        const auto next = expected_.lower_bound({limit, 0});
        return next == expected_.end() ? kNever : next->first.first;
    }

    [[nodiscard]] bool awaits(const Candidate& candidate) const {
        return std::any_of(
            expected_.lower_bound({candidate.start - most_skew_ + 1, 0}),
            expected_.lower_bound({candidate.start + most_skew_, 0}), [&](const auto& own) {
                return own.second.level == kUnseen &&
                       beside_(candidate, {{own.first.first, own.second.frequency}}).has_value();
            });
    }

    template <class LevelAt, class IsKnown>
    std::vector<PilotPeak> take_expected(Position limit, double drop, LevelAt level_at,
                                         IsKnown is_known) {
        std::vector<PilotPeak> due;
        for (auto own = expected_.begin(); own != expected_.end() && own->first.first < limit;) {
            const auto [start, user] = own->first;
            if (is_known(user, start)) {
                own = expected_.erase(own);
                continue;
            }
            if (const double level = level_at(start); level < own->second.level - drop) {
                own->second.level = level;
                due.push_back({{start, own->second.frequency}, user, 0});
            }
            ++own;
        }
        return due;
    }

private:
    struct Search {
        double frequency;
        double level;
        bool wide;
    };

    const Setup& setup_;
    const int same_start_ = setup_.whole("places.SAME_START");
    const int most_skew_ = setup_.whole("acquisition.MOST_SKEW");
    const double same_frequency_ = setup_.real("places.SAME_FREQUENCY");
    const double same_wide_frequency_ = setup_.real("places.SAME_WIDE_FREQUENCY");
    const Beside beside_{setup_};
    Position earliest_;
    std::multimap<Position, Search> searched_;
    std::map<std::pair<Position, int>, Search> expected_;  // by start and user
};

}  // namespace gr_dsk
