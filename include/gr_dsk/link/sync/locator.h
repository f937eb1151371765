// Finds which users are at a place, and just where each is.
#pragma once

#include "gr_dsk/link/sync/acquisition.h"

namespace gr_dsk {

struct PilotPeak : Place {
    int user;
    float score;
};

struct Query : Place {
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
        // Each job is some users at one place. Every job whitens the place anew.
        std::vector<Query> jobs;
        std::vector<size_t> owners;
        for (size_t i = 0; i < queries.size(); ++i) {
            const std::vector<int32_t>& users = queries[i].users;
            const size_t parts =
                std::min(users.size(), (workers.threads() - 1) / queries.size() + 1);
            for (size_t part = 0; part < parts && residual.holds(queries[i].start); ++part) {
                jobs.push_back(queries[i]);
                jobs.back().users.assign(users.data() + part * users.size() / parts,
                                         users.data() + (part + 1) * users.size() / parts);
                owners.push_back(i);
            }
        }
        std::vector<std::vector<Peak>> quick(jobs.size());
        workers.run_short(jobs.size(), [&](size_t i) {
            quick[i] = run(residual, jobs[i], jobs[i].users, jobs[i].wide ? kWide : kQuick);
        });
        std::vector<PilotPeak> likely;
        std::vector<size_t> asked;
        for (size_t i = 0; i < jobs.size(); ++i) {
            for (size_t k = 0; k < quick[i].size(); ++k) {
                if (const Peak& peak = quick[i][k]; peak.score > kWorthCare) {
                    likely.push_back(
                        {{jobs[i].start + peak.lag, peak.frequency}, jobs[i].users[k], peak.score});
                    asked.push_back(owners[i]);
                }
            }
        }
        const auto located = locate(residual, likely, workers);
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
                                                 Workers& workers, bool quick = false) const {
        std::vector<std::optional<PilotPeak>> found(guesses.size());
        workers.run(guesses.size(),
                    [&](size_t i) { found[i] = locate(residual, guesses[i], quick); });
        return found;
    }

    // Searches for one user, carefully unless `quick`.
    std::optional<PilotPeak> locate(Residual& residual, PilotPeak guess, bool quick = false) const {
        for (int attempt = 0; attempt < 2 && residual.holds(guess.start); ++attempt) {
            const Peak peak = run(residual, guess, {guess.user}, quick ? kQuick : kCareful)[0];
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
    // A score is in standard deviations of the noise. An absent user passes this about once in
    // 10,000 searches, and a user too weak to pass it is too weak to decode.
    static constexpr float kDetected = 6;
    // A quick search can be a few aliases off, where only about half of the score shows.
    static constexpr float kWorthCare = 5;
    // A find this far from where it was looked for may be an alias of one beyond the range.
    static constexpr double kFarAliases = 1.5;

    std::vector<Peak> run(Residual& residual, const Place& place, const std::vector<int32_t>& users,
                          Care care) const {
        return setup_.search->run(residual.window(place.start), users, place.frequency,
                                  care.group_rows, care.aliases);
    }

    const Setup& setup_;
};

}  // namespace gr_dsk
