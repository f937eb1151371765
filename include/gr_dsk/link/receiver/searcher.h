// Decides where to search for which users, and hands the canceller what it finds.
#pragma once

#include "gr_dsk/link/receiver/canceller.h"

namespace gr_dsk {

template <class Stream>
class Searcher {
public:
    template <class... Args>
    explicit Searcher(const Setup& setup, Args... args)
        : setup_(setup), canceller_(setup, std::move(args)...) {}

    Canceller<Stream>& canceller() { return canceller_; }
    [[nodiscard]] const Canceller<Stream>& canceller() const { return canceller_; }

    // Searches just before and after known bursts, up to `limit`: senders seldom stop at one. Like
    // the other searches, it returns whether a burst was admitted.
    bool search_expected(Position limit, Position later) {
        std::vector<PilotPeak> likely;
        std::vector<Query> possible;
        for (const Expectation& own : canceller_.log().take_expected(
                 limit, later, kSearchDrop, [&](Position start) { return canceller_.level(start); },
                 [&](int user, Position start) {
                     return canceller_.own_burst(user, start) != nullptr;
                 })) {
            if (own.likely) {
                likely.push_back(own);
            } else {
                possible.push_back({own, kPreciseLags, false, {own.user}});
            }
        }
        std::vector<PilotPeak> found;
        for (const auto& peak :
             locator_.locate(canceller_.stream(), likely, canceller_.workers())) {
            if (peak) {
                found.push_back(*peak);
            }
        }
        for (const auto& peaks :
             locator_.find(canceller_.stream(), possible, canceller_.workers())) {
            found.insert(found.end(), peaks.begin(), peaks.end());
        }
        return canceller_.admit(found);
    }

    // Searches these places, which come best first, for every user.
    bool search_candidates(const std::vector<Candidate>& fresh) {
        // This bounds the time that a signal full of chirp-like peaks can take.
        constexpr size_t kMostSearches = 32;
        // A candidate with less than this share of a better one's score waits for it to be
        // cancelled, and so does one that may have a chirp in common with it.
        constexpr float kPeerShare = 0.3F;
        std::vector<Candidate> waiting = std::exchange(deferred_, {});
        waiting.insert(waiting.end(), fresh.begin(), fresh.end());
        bool admitted = false;
        for (size_t searches = 0; !waiting.empty();) {
            std::vector<Query> queries;
            std::vector<Candidate> precise;
            float best = 0;
            for (const Candidate& candidate : std::exchange(waiting, {})) {
                const auto is_near = [&](const Query& other) {
                    return std::abs(other.start - candidate.start) <= setup_.common.most_skew;
                };
                if (candidate.score < kPeerShare * best ||
                    std::any_of(queries.begin(), queries.end(), is_near)) {
                    waiting.push_back(candidate);
                } else if (const std::optional<Query> query = query_for(candidate)) {
                    if (canceller_.log().awaits(candidate)) {
                        deferred_.push_back(candidate);
                    } else if (++searches <= kMostSearches) {
                        queries.push_back(*query);
                        best = std::max(best, candidate.score);
                        if (query->lags == kPreciseLags) {
                            precise.push_back(candidate);
                        }
                    }
                }
            }
            admitted |= search(queries);
            // A drifting carrier moves the chirps, and then the burst is not where they point.
            for (Candidate& candidate : precise) {
                if (canceller_.roster().near(candidate.start, kOwnReach).size() == 0) {
                    candidate.precise = false;
                    waiting.push_back(std::move(candidate));
                }
            }
        }
        return admitted;
    }

    // Searches the places of known bursts for further users, whose chirps were cancelled with
    // theirs. That happens to a user up to 60 kHz away, so the search is wide.
    //
    // A crowded slot does not wait until its bursts have `settled`. Around a user who is missing,
    // the others settle on wrong symbols, from which they do not recover.
    bool search_known_slots(bool settled = true) {
        // For a slot that several users share or a burst that has just been decoded, and for
        // others.
        constexpr double kSlotDrop = 0.08;
        constexpr double kUnlikelySlotDrop = 0.7;
        // A user farther off than this has chirps of its own.
        constexpr int kSlotLags = 24;
        constexpr size_t kCrowd = 3;
        std::vector<Query> queries;
        for (LiveBurst* burst : canceller_.bursts()) {
            if (!burst->confirmed || burst->alone) {
                continue;
            }
            const size_t sharing = canceller_.roster().near(burst->start, kOwnReach).size();
            if (!settled && (sharing < kCrowd || burst->packet)) {
                continue;
            }
            const bool shared = sharing > 1;
            burst->alone = !shared && burst->packet;
            const Query query{*burst, kSlotLags, true, {}};
            const auto covers = [&](const Query& other) { return SearchLog::covers(other, query); };
            if (is_due(query, shared || burst->alone ? kSlotDrop : kUnlikelySlotDrop) &&
                std::none_of(queries.begin(), queries.end(), covers)) {
                queries.push_back(query);
                queries.back().users = absent(query, shared);
            }
        }
        return search(queries);
    }

private:
    // For a place that the chirps point to, or where a user is expected.
    static constexpr double kSearchDrop = 0.25;
    // Two plain chirps, or the burst before, place a burst's strongest echoes within these lags.
    static constexpr int kPreciseLags = 8;

    // The search that a candidate calls for, unless it has been made or known bursts explain it.
    [[nodiscard]] std::optional<Query> query_for(const Candidate& candidate) const {
        // Beside a known burst, a chirp with this score is more than a sidelobe or a remainder.
        constexpr float kOwnPeak = 30;
        // A faint chirp may be paired with noise, mostly at a usual skew. That shifts the start.
        constexpr int kRoughLags = 20;
        std::vector<Place> known;
        for (const LiveBurst* burst :
             canceller_.roster().near(candidate.start, setup_.common.most_skew)) {
            if (burst->confirmed) {
                known.push_back(*burst);
            }
        }
        const std::optional<float> own = unexplained(setup_, candidate, known);
        // A peak that is paired with a known burst's points between the two carriers.
        const bool wide = own.has_value();
        const bool evident = candidate.score > setup_.common.evident;
        const int lags = candidate.precise ? kPreciseLags : evident ? kSearchLags : kRoughLags;
        Query query{candidate, wide ? kSearchLags : lags, wide, {}};
        if ((own && *own < kOwnPeak) || !is_due(query, kSearchDrop)) {
            return std::nullopt;
        }
        query.users = absent(query, evident);
        return query;
    }

    // A user with a decoded burst that overlaps this place is busy. It is searched for only where
    // somebody is known to have sent, who may have the same number.
    [[nodiscard]] std::vector<int32_t> absent(const Place& place, bool busy_too) const {
        const Position start = place.start;
        const int busy_reach = setup_.layout.span() - 2 * setup_.layout.chirp;
        std::vector<int32_t> users(setup_.users());
        std::iota(users.begin(), users.end(), 0);
        for (const LiveBurst* burst :
             canceller_.roster().near(start, busy_too ? kOwnReach : busy_reach)) {
            if (burst->packet || (std::abs(burst->start - start) <= kOwnReach &&
                                  !may_be_sidelobe(*burst, place.frequency))) {
                users.erase(std::remove(users.begin(), users.end(), burst->user), users.end());
            }
        }
        return users;
    }

    [[nodiscard]] bool is_due(const Query& query, double drop) const {
        return canceller_.log().is_due(query, canceller_.level(query.start) + drop);
    }

    bool search(const std::vector<Query>& queries) {
        // Below this score the search may pick a wrong Doppler alias.
        constexpr float kSure = 10;
        const auto found = locator_.find(canceller_.stream(), queries, canceller_.workers());
        std::vector<PilotPeak> chosen;
        for (size_t i = 0; i < queries.size(); ++i) {
            // The doubtful wait until the sure are cancelled, and keep the place open.
            const auto doubtful =
                std::find_if(found[i].begin(), found[i].end(),
                             [&](const PilotPeak& peak) { return peak.score <= kSure; });
            const bool waiting =
                doubtful != found[i].end() &&
                std::any_of(found[i].begin(), doubtful,
                            [&](const PilotPeak& peak) { return canceller_.is_new(peak); });
            chosen.insert(chosen.end(), found[i].begin(), waiting ? doubtful : found[i].end());
            if (!waiting) {
                canceller_.log().note_search(queries[i], canceller_.level(queries[i].start));
            }
        }
        return canceller_.admit(chosen);
    }

    const Setup& setup_;
    const Locator locator_{setup_};
    Canceller<Stream> canceller_;
    std::vector<Candidate> deferred_;
};

}  // namespace gr_dsk
