// Finds which users are at a place, and just where each is.
#pragma once

#include "gr_dsk/link/sync/acquisition.h"

namespace gr_dsk {

struct PilotPeak : Place {
    int user;
    float score;
    // For how many of its user's bursts in a row the place has been assumed and not searched for.
    int assumed = 0;
};

// lags: over how many about its start the users may lie, a multiple of 4 up to kSearchLags.
// wide: whether their carriers may be far from its own.
struct Query : Place {
    int lags;
    bool wide;
    std::vector<int32_t> users;
};

inline void sort_strongest_first(std::vector<PilotPeak>& peaks) {
    std::stable_sort(peaks.begin(), peaks.end(),
                     [](const PilotPeak& a, const PilotPeak& b) { return a.score > b.score; });
}

class Locator {
public:
    explicit Locator(const Setup& setup) : setup_(setup) {}

    // The users at each place, strongest first.
    std::vector<std::vector<PilotPeak>> find(Residual& residual, const std::vector<Query>& queries,
                                             Workers& workers) const {
        // Each job is the users of one query that fill the widest vector.
        constexpr int kUsersAtOnce = 16;
        std::vector<std::pair<size_t, int>> jobs;
        for (size_t i = 0; i < queries.size(); ++i) {
            for (int first = 0; first < setup_.users() && residual.holds(queries[i].start);
                 first += kUsersAtOnce) {
                jobs.emplace_back(i, first);
            }
        }
        std::vector<std::vector<PilotPeak>> likely(jobs.size());
        workers.run(jobs.size(), [&](size_t i) {
            Query query = queries[jobs[i].first];
            erase_if(query.users, [first = jobs[i].second](int user) {
                return user < first || user >= first + kUsersAtOnce;
            });
            likely[i] = worth_care(residual, std::move(query));
        });
        std::vector<PilotPeak> guesses;
        std::vector<size_t> asked;
        for (size_t i = 0; i < jobs.size(); ++i) {
            guesses.insert(guesses.end(), likely[i].begin(), likely[i].end());
            asked.resize(guesses.size(), jobs[i].first);
        }
        const auto located = locate(residual, guesses, workers);
        std::vector<std::vector<PilotPeak>> found(queries.size());
        for (size_t i = 0; i < located.size(); ++i) {
            if (const auto& peak = located[i]) {
                found[asked[i]].push_back(*peak);
            }
        }
        std::for_each(found.begin(), found.end(), sort_strongest_first);
        return found;
    }

    std::vector<std::optional<PilotPeak>> locate(Residual& residual,
                                                 const std::vector<PilotPeak>& guesses,
                                                 Workers& workers) const {
        std::vector<std::optional<PilotPeak>> found(guesses.size());
        workers.run(guesses.size(), [&](size_t i) { found[i] = locate(residual, guesses[i]); });
        return found;
    }

    // Searches carefully for one user. If the guess may be `assumed`, a plain screen will do.
    std::optional<PilotPeak> locate(Residual& residual, PilotPeak guess) const {
        // A score is in standard deviations of the noise. An absent user passes this about once in
        // 10,000 searches, and a user too weak to pass it is too weak to decode.
        constexpr float kDetected = 6;
        // A find this far from where it was looked for may be an alias of one beyond the range.
        constexpr double kFarAliases = 1.5;
        // Enough to climb from the edge of the pilots' main lobe to its top.
        constexpr int kMostMoves = 6;
        if (guess.assumed > 0 && residual.holds(guess.start)) {
            constexpr int kOneBox = 4;
            guess.score = screen(residual, {guess, kOneBox, false, {guess.user}})[guess.user];
            if (guess.score > kPlain) {
                constexpr float kShown = 0.7F;  // of the search's score
                guess.score /= kShown;
                return guess;
            }
        }
        for (int attempt = 0; attempt < kMostMoves && residual.holds(guess.start); ++attempt) {
            const Peak peak = run(residual, guess, {guess.user}, kCareful)[0];
            const double moved = std::abs(peak.frequency - guess.frequency);
            guess = {{guess.start + peak.lag, peak.frequency}, guess.user, peak.score};
            if (peak.score < kDetected || moved < kFarAliases / setup_.layout.block) {
                break;
            }
        }
        return guess.score > kDetected && residual.holds(guess.start) ? std::optional(guess)
                                                                      : std::nullopt;
    }

private:
    // Rows to a group, and aliases. Three aliases cover 22 kHz to each side at the default rate,
    // and nine 67 kHz. At that distance, groups of 16 lose 1 dB.
    struct Care {
        int group_rows;
        int aliases;
    };
    static constexpr Care kQuick{16, 3};
    static constexpr Care kWide{16, 9};
    static constexpr Care kCareful{8, 9};

    // A user with this score in the screen is there, and needs no quick search.
    static constexpr float kPlain = 8;

    // The scores, by user.
    std::vector<float> screen(Residual& residual, const Query& query) const {
        std::vector<float> scores(setup_.users());
        setup_.screen->run(residual.window(query.start), query.frequency, query.lags, query.wide,
                           query.users.front(), query.users.back() + 1, scores.data());
        return scores;
    }

    // Screens a query's users, and searches quickly for those who pass.
    std::vector<PilotPeak> worth_care(Residual& residual, Query query) const {
        // An absent user passes this once in 100 times or less. More cells give noise more chances.
        const float screened = query.wide ? 4.5F : query.lags > 8 ? 4.0F : 3.6F;
        // A quick search can be a few aliases off, where only about half of the score shows.
        constexpr float kWorthCare = 5;
        std::vector<PilotPeak> likely;
        if (query.users.empty()) {
            return likely;
        }
        const std::vector<float> scores = screen(residual, query);
        for (const int user : query.users) {
            if (scores[user] > kPlain) {
                likely.push_back({query, user, scores[user]});
            }
        }
        erase_if(query.users,
                 [&](int user) { return !(scores[user] > screened) || scores[user] > kPlain; });
        if (query.users.empty()) {
            return likely;
        }
        const auto peaks = run(residual, query, query.users, query.wide ? kWide : kQuick);
        for (size_t i = 0; i < peaks.size(); ++i) {
            if (const Peak& peak = peaks[i]; peak.score > kWorthCare) {
                likely.push_back(
                    {{query.start + peak.lag, peak.frequency}, query.users[i], peak.score});
            }
        }
        return likely;
    }

    std::vector<Peak> run(Residual& residual, const Place& place, const std::vector<int32_t>& users,
                          Care care) const {
        return setup_.search->run(residual.window(place.start), users, place.frequency,
                                  care.group_rows, care.aliases);
    }

    const Setup& setup_;
};

}  // namespace gr_dsk
