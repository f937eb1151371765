// Where the pilots have been searched, and where a user is expected.
//
// A place is worth another search only once the level under it has fallen.
#pragma once

#include <limits>

#include "gr_dsk/link/sync/locator.h"

namespace gr_dsk {

// The level of what has not been looked at yet.
constexpr double kUnseen = std::numeric_limits<double>::infinity();

struct Expectation : PilotPeak {
    bool likely;             // or only possible
    double level = kUnseen;  // at the last search
};

class SearchLog {
public:
    // Two places this near, in symbols and in cycles a symbol, fall within one search.
    static constexpr int kSameStart = 8;
    static constexpr double kSameFrequency = 0.003;
    static constexpr double kSameWideFrequency = 0.006;

    SearchLog(const Setup& setup, Position earliest) : setup_(setup), earliest_(earliest) {}

    [[nodiscard]] Position earliest() const { return earliest_; }

    void close_before(Position position) {
        earliest_ = std::max(earliest_, position);
        searched_.erase(searched_.begin(), searched_.lower_bound(position - kSameStart));
        expected_.erase(expected_.begin(), expected_.lower_bound({position, 0}));
    }

    void note_search(const Query& query, double level) {
        searched_.emplace(query.start, Search{query.frequency, level, query.lags, query.wide});
    }

    // Whether a search at `other` serves for this one too.
    static bool covers(const Query& other, const Query& query) {
        const double reach = query.wide ? kSameWideFrequency : kSameFrequency;
        return (other.wide || !query.wide) && other.lags + 4 >= query.lags &&
               std::abs(other.start - query.start) <= other.lags / 4 &&
               std::abs(other.frequency - query.frequency) < reach;
    }

    // Whether this place is open, and has been searched only above this level, if at all.
    [[nodiscard]] bool is_due(const Query& query, double level) const {
        return query.start >= earliest_ &&
               std::none_of(searched_.lower_bound(query.start - kSameStart),
                            searched_.upper_bound(query.start + kSameStart), [&](const auto& was) {
                                return was.second.level < level &&
                                       covers({{was.first, was.second.frequency},
                                               was.second.lags,
                                               was.second.wide,
                                               {}},
                                              query);
                            });
    }

    void expect(const PilotPeak& guess, bool likely) {
        if (guess.start >= earliest_) {
            expected_.emplace(std::pair(guess.start, guess.user), Expectation{guess, likely});
        }
    }

    [[nodiscard]] Position next_expected(Position limit) const {
        const auto next = expected_.lower_bound({limit, 0});
        return next == expected_.end() ? kNever : next->first.first;
    }

    // Whether an expected burst that has not been looked for would explain this candidate.
    [[nodiscard]] bool awaits(const Candidate& candidate) const {
        return std::any_of(
            expected_.lower_bound({candidate.start - setup_.common.most_skew + 1, 0}),
            expected_.lower_bound({candidate.start + setup_.common.most_skew, 0}),
            [&](const auto& own) {
                return own.second.likely && own.second.level == kUnseen &&
                       unexplained(setup_, candidate, {own.second}).has_value();
            });
    }

    // The expected bursts before `limit` that are to be searched for now. Those that are
    // only possible wait if they reach beyond `later`.
    template <class LevelAt, class IsKnown>
    std::vector<Expectation> take_expected(Position limit, Position later, double drop,
                                           LevelAt level_at, IsKnown is_known) {
        std::vector<Expectation> due;
        for (auto own = expected_.begin(); own != expected_.end() && own->first.first < limit;) {
            const auto [start, user] = own->first;
            if (is_known(user, start)) {
                own = expected_.erase(own);
                continue;
            }
            if (const double level = level_at(start);
                level < own->second.level - drop &&
                (own->second.likely || start + setup_.layout.span() < later)) {
                own->second.level = level;
                due.push_back(own->second);
            }
            ++own;
        }
        return due;
    }

private:
    struct Search {
        double frequency;
        double level;
        int lags;
        bool wide;
    };

    const Setup& setup_;
    Position earliest_;
    std::multimap<Position, Search> searched_;
    std::map<std::pair<Position, int>, Expectation> expected_;  // by start and user
};

}  // namespace gr_dsk
