// Where bursts may start, going by their two chirps. acquisition.py explains the method.
#pragma once

#include <set>

#include "gr_dsk/link/estimation/residual.h"
#include "gr_dsk/link/receiver/workers.h"

namespace gr_dsk {

// A start, and a carrier offset in cycles a symbol.
struct Place {
    Position start;
    double frequency;
};

struct Candidate : Place {
    float score;
    // The score of each chirp that was seen: 1 is the up chirp, and -1 the other.
    std::vector<std::pair<int, float>> peaks;
    // Whether both are plain to see, so that neither can have been paired with noise.
    bool precise = false;
};

// The score of those peaks of a candidate that these bursts do not make, if they make any.
inline std::optional<float> unexplained(const Setup& setup, const Candidate& candidate,
                                        const std::vector<Place>& bursts) {
    // Chirps this near, in symbols, are one peak.
    constexpr double kSamePeak = 12;
    float others = 0;
    bool explained = false;
    for (const auto& peak : candidate.peaks) {
        const bool made = std::any_of(bursts.begin(), bursts.end(), [&](const Place& burst) {
            const double skew = (burst.frequency - candidate.frequency) / setup.common.per_skew;
            const auto delay = static_cast<double>(burst.start - candidate.start);
            return std::abs(delay - peak.first * skew / 2) < kSamePeak;
        });
        explained |= made;
        others += made ? 0 : peak.second;
    }
    return explained ? std::optional(others) : std::nullopt;
}

class Acquisition {
public:
    Acquisition(const Setup& setup, const Residual& residual)
        : setup_(setup),
          scores_(2, residual.start(), residual.start()),
          searched_(residual.start()) {
        set_handicaps();
    }

    // The `limit` at the last call of `candidates`.
    [[nodiscard]] Position searched() const { return searched_; }

    // The start before which all bursts have arrived whole.
    [[nodiscard]] Position limit(const Residual& residual) const {
        const Position blocks = floor_div(residual.end() - kChirpBlock - scores_.end(), hop_) + 1;
        return scores_.end() + blocks * hop_ - gap_ - reach_;
    }

    // Those from `earliest` on that are new or whose chirps have changed, best first. Changes from
    // `later` on, and faint candidates that reach there, are left for another call.
    std::vector<Candidate> candidates(Residual& residual, Position earliest, Position later,
                                      Workers& workers) {
        // A block is scored again once cancelling has lowered its level by this much.
        constexpr double kRescanDrop = 0.2;
        Position first = std::exchange(searched_, std::max(limit(residual), searched_));
        const Position oldest = std::max(earliest - reach_ - hop_, residual.start());
        for (; !levels_.empty() && levels_.begin()->first < oldest;
             levels_.erase(levels_.begin())) {
            scores_.forget_before(levels_.begin()->first + hop_);
        }
        std::vector<Position> blocks;
        if (const auto now = std::pair(residual.changes(), later);
            std::exchange(seen_, now) != now) {
            for (const auto& [block, level] : levels_) {
                if (block < later && residual.level(block, kChirpBlock) < level - kRescanDrop) {
                    blocks.push_back(block);
                    first = std::min(first, block - gap_ - most_skew_);
                }
            }
        }
        for (; scores_.end() + kChirpBlock <= residual.end(); scores_.grow(hop_)) {
            blocks.push_back(scores_.end());
        }
        workers.run_short(blocks.size(), [&](size_t i) { score(residual, blocks[i]); });
        for (const Position block : blocks) {
            levels_[block] = residual.level(block, kChirpBlock);
        }
        if (put_off_ + setup_.layout.span() < later) {
            first = std::min(first, std::exchange(put_off_, kNever));
        }
        first = std::max({first, earliest, scores_.start() + reach_});
        std::vector<Candidate> found =
            first < searched_ ? pairs(first, searched_) : std::vector<Candidate>();
        // Most faint ones are made by the bursts on top of them, and go when those are cancelled.
        erase_if(found, [&](const Candidate& own) {
            const bool waits = own.score <= evident_ && own.start + setup_.layout.span() >= later;
            put_off_ = waits ? std::min(put_off_, own.start - most_skew_) : put_off_;
            return waits;
        });
        return found;
    }

    // An oscillator stays where it is, so expect more bursts at this carrier offset.
    void favour(int user, double frequency) {
        const auto skew = static_cast<int>(std::lround(frequency / per_skew_));
        const auto known = known_skews_.find(user);
        if (known == known_skews_.end() || std::abs(skew - known->second) > kKnownSkew / 2) {
            known_skews_[user] = skew;
            set_handicaps();
        }
    }

    // Where the next burst that is not yet whole may start, by its up chirp. Unless it must be
    // `evident`, that is now and then noise.
    [[nodiscard]] Position next_start(bool evident) const {
        // Noise gives one chirp this share of the threshold once in 20 bursts' time.
        constexpr double kPlain = 0.75;
        const Position first = std::max(searched_, scores_.start());
        const Position count = scores_.end() - first;
        const auto seen = static_cast<Position>(setup_.kernels.first_above(
            scores_.at(0, first), count, static_cast<float>((evident ? 1 : kPlain) * threshold_)));
        return seen < count ? first + seen : kNever;
    }

private:
    // A peak is the highest score within this many symbols.
    static constexpr int kPeakReach = 6;
    // The skews this near to a known sender's count as its own.
    static constexpr int kKnownSkew = 8;

    void score(Residual& residual, Position block) {
        std::fill_n(scores_.at(0, block), hop_, 0.0F);
        std::fill_n(scores_.at(1, block), hop_, 0.0F);
        for (int antenna = 0; antenna < setup_.layout.antennas; ++antenna) {
            setup_.scorer->add(residual.at(antenna, block), scores_.at(0, block),
                               scores_.at(1, block));
        }
    }

    void set_handicaps() {
        // Most offsets are under 1.5 %. The other skews are six times as many, and so must score
        // more, while those of known senders have a head start.
        constexpr int kUsualSkew = 24;
        constexpr float kUnusualHandicap = 3;
        constexpr float kKnownHandicap = -2;
        std::vector<float> handicaps(2 * most_skew_ + 1, kUnusualHandicap);
        std::fill_n(handicaps.begin() + most_skew_ - kUsualSkew, 2 * kUsualSkew + 1, 0.0F);
        for (const auto& [user, skew] : known_skews_) {
            for (int near = std::max(skew - kKnownSkew, -most_skew_);
                 near <= std::min(skew + kKnownSkew, most_skew_); ++near) {
                handicaps[near + most_skew_] = kKnownHandicap;
            }
        }
        rules_[0] = {static_cast<float>(threshold_ / 2), kPeakReach, handicaps};
        rules_[1] = rules_[0];
        std::reverse(rules_[1].handicaps.begin(), rules_[1].handicaps.end());
    }

    // Pairs each peak of either chirp with its best partner.
    [[nodiscard]] std::vector<Candidate> pairs(Position first, Position end) const {
        // If an evident peak's partner has less than this share of its score, the other chirp may
        // be lost. Then each skew is as likely as before.
        constexpr double kLopsided = 0.25;
        // All of these are tried if the peak is kStrong times the evident score, since a search
        // for so strong a burst covers the skews between.
        constexpr std::array kRidge = {0, -48, 48, -96, 96, -144, 144};
        constexpr double kStrong = 2;
        // Noise gives a partner this share of the threshold once in 1000 times.
        constexpr double kPrecise = 0.75;
        const float* chirps[] = {scores_.at(0, first - reach_),
                                 scores_.at(1, first - reach_ + gap_)};
        const Position origin = first - reach_ + setup_.common.lags / 2;
        std::vector<Candidate> found;
        std::set<std::pair<Position, int>> taken;
        for (const int side : {0, 1}) {
            const int chirp = 1 - 2 * side;
            for (const ChirpPeak& peak : setup_.kernels.chirp_peaks(
                     chirps[side], chirps[1 - side], static_cast<int>(end - first) + 2 * reach_,
                     rules_[side])) {
                const auto add = [&](int step, float score, decltype(Candidate::peaks) seen) {
                    const Position start = origin + floor_div(2 * peak.place + step, 2);
                    if (taken.emplace(start, chirp * step).second) {
                        const bool precise = seen.size() > 1 && std::min(peak.score, peak.partner) >
                                                                    kPrecise * threshold_;
                        found.push_back(
                            {{start, chirp * step * per_skew_}, score, std::move(seen), precise});
                    }
                };
                if (peak.score + peak.partner > threshold_) {
                    add(peak.step, peak.score + peak.partner,
                        {{chirp, peak.score}, {-chirp, peak.partner}});
                }
                if (peak.score > evident_ &&
                    peak.partner < std::max(threshold_ / 2, kLopsided * peak.score)) {
                    const size_t guesses = peak.score > kStrong * evident_ ? kRidge.size() : 1;
                    for (size_t rank = 0; rank < guesses; ++rank) {
                        add(kRidge[rank], peak.score - static_cast<float>(rank),
                            {{chirp, peak.score}});
                    }
                }
            }
        }
        const Position blind = found.empty() ? kNever : blind_from(end);
        const auto unlikely = [&](const Candidate& own) {
            return own.start >= blind && own.score <= kStrong * evident_;
        };
        erase_if(found, unlikely);
        std::stable_sort(found.begin(), found.end(),
                         [](const Candidate& a, const Candidate& b) { return a.score > b.score; });
        return found;
    }

    // The start from which on a strong burst that is not yet whole lies on any other. It colours
    // the noise, so false alarms abound. Once it is cancelled, its blocks are scored again.
    [[nodiscard]] Position blind_from(Position end) const {
        // A chirp this many times the evident score is of a burst with a third of all the power.
        constexpr double kDominant = 4;
        const float* pending = scores_.at(0, end);
        const auto count = static_cast<size_t>(scores_.end() - end);
        size_t strongest = count;
        auto least = static_cast<float>(kDominant * evident_);
        for (size_t i = 0;
             (i += setup_.kernels.first_above(pending + i, count - i, least)) < count;) {
            least = pending[strongest = i];
        }
        return strongest == count
                   ? kNever
                   : end + static_cast<Position>(strongest) - setup_.layout.span() - most_skew_ / 2;
    }

    const Setup& setup_;
    const int hop_ = setup_.common.hop;
    const int gap_ = setup_.layout.span() - setup_.layout.chirp;
    const int most_skew_ = setup_.common.most_skew;
    const int reach_ = most_skew_ + kPeakReach;
    const double per_skew_ = setup_.common.per_skew;
    const double threshold_ = setup_.common.threshold;
    const double evident_ = setup_.common.evident;
    StreamBuffer<float> scores_;
    std::map<Position, double> levels_;  // of each block when it was scored
    std::pair<int64_t, Position> seen_;  // the residual's changes and `later` at the last call
    Position searched_;
    Position put_off_ = kNever;      // from here on, faint candidates have been left out
    std::array<PeakRule, 2> rules_;  // for the up and the down chirp
    std::map<int, int> known_skews_;
};

}  // namespace gr_dsk
