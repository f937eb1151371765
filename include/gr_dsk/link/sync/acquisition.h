// Where bursts may start, going by their two chirps. Its twin is acquisition.py.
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
};

// `Candidate.beside`.
class Beside {
public:
    explicit Beside(const Setup& setup)
        : per_skew_(setup.real("acquisition.FREQUENCY_PER_SKEW")),
          same_peak_(setup.real("acquisition.SAME_PEAK")) {}

    std::optional<float> operator()(const Candidate& candidate,
                                    const std::vector<Place>& bursts) const {
        float others = 0;
        bool explained = false;
        for (const auto& peak : candidate.peaks) {
            const bool made = std::any_of(bursts.begin(), bursts.end(), [&](const Place& burst) {
                const double shift = (burst.frequency - candidate.frequency) / per_skew_ / 2;
                const auto delay = static_cast<double>(burst.start - candidate.start);
                return std::abs(delay - peak.first * shift) < same_peak_;
            });
            explained |= made;
            others += made ? 0 : peak.second;
        }
        return explained ? std::optional(others) : std::nullopt;
    }

private:
    double per_skew_;
    double same_peak_;
};

class Acquisition {
public:
    Acquisition(const Setup& setup, const Residual& residual)
        : setup_(setup),
          scores_(2, residual.start(), residual.start()),
          changes_(residual.changes()),
          searched_(residual.start()) {
        set_handicaps();
    }

    [[nodiscard]] double evident() const { return evident_; }
    [[nodiscard]] Position searched() const { return searched_; }

    [[nodiscard]] Position limit(const Residual& residual) const {
        const Position blocks = floor_div(residual.end() - kChirpBlock - scores_.end(), hop_) + 1;
        return scores_.end() + blocks * hop_ - gap_ - reach_;
    }

    std::vector<Candidate> candidates(Residual& residual, Position earliest, Workers& workers) {
        Position first = std::exchange(searched_, std::max(limit(residual), searched_));
        const Position oldest = std::max(earliest - reach_ - hop_, residual.start());
        for (; !levels_.empty() && levels_.begin()->first < oldest;
             levels_.erase(levels_.begin())) {
            scores_.forget_before(levels_.begin()->first + hop_);
        }
        std::vector<Position> blocks;
        if (std::exchange(changes_, residual.changes()) != residual.changes()) {
            for (const auto& [block, level] : levels_) {
                if (residual.level(block, kChirpBlock) < level - rescan_drop_) {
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
        first = std::max({first, earliest, scores_.start() + reach_});
        return first < searched_ ? pairs(first, searched_) : std::vector<Candidate>();
    }

    void favour(int user, double frequency) {
        const auto skew = static_cast<int>(std::lround(frequency / per_skew_));
        const auto known = known_skews_.find(user);
        if (known == known_skews_.end() || std::abs(skew - known->second) > known_skew_ / 2) {
            known_skews_[user] = skew;
            set_handicaps();
        }
    }

    [[nodiscard]] Position next_start() const {
        const Position first = std::max(searched_, scores_.start());
        const Position count = scores_.end() - first;
        const auto seen = static_cast<Position>(setup_.kernels.first_above(
            scores_.at(0, first), count, static_cast<float>(plain_ * threshold_)));
        return seen < count ? first + seen : kNever;
    }

private:
    void score(Residual& residual, Position block) {
        std::fill_n(scores_.at(0, block), hop_, 0.0F);
        std::fill_n(scores_.at(1, block), hop_, 0.0F);
        for (int antenna = 0; antenna < setup_.layout.antennas; ++antenna) {
            setup_.scorer->add(residual.at(antenna, block), scores_.at(0, block),
                               scores_.at(1, block));
        }
    }

    void set_handicaps() {
        const std::vector<double>& usual = setup_.constants.at("acquisition.HANDICAPS");
        std::vector<float> handicaps(usual.begin(), usual.end());
        for (const auto& [user, skew] : known_skews_) {
            for (int near = std::max(skew - known_skew_, -most_skew_);
                 near <= std::min(skew + known_skew_, most_skew_); ++near) {
                handicaps[near + most_skew_] = static_cast<float>(known_handicap_);
            }
        }
        rules_[0] = {static_cast<float>(threshold_ / 2), reach_ - most_skew_, handicaps};
        rules_[1] = rules_[0];
        std::reverse(rules_[1].handicaps.begin(), rules_[1].handicaps.end());
    }

    [[nodiscard]] std::vector<Candidate> pairs(Position first, Position end) const {
        const float* chirps[] = {scores_.at(0, first - reach_),
                                 scores_.at(1, first - reach_ + gap_)};
        const Position origin = first - reach_ + lags_ / 2;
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
                        found.push_back(
                            {{start, chirp * step * per_skew_}, score, std::move(seen)});
                    }
                };
                if (peak.score + peak.partner > threshold_) {
                    add(peak.step, peak.score + peak.partner,
                        {{chirp, peak.score}, {-chirp, peak.partner}});
                }
                if (peak.score > evident_ &&
                    peak.partner < std::max(threshold_ / 2, lopsided_ * peak.score)) {
                    const size_t guesses = peak.score > strong_ * evident_ ? ridge_.size() : 1;
                    for (size_t rank = 0; rank < guesses; ++rank) {
                        add(static_cast<int>(ridge_[rank]), peak.score - static_cast<float>(rank),
                            {{chirp, peak.score}});
                    }
                }
            }
        }
        const Position blind = found.empty() ? kNever : blind_from(end);
        const auto unlikely = [&](const Candidate& own) {
            return own.start >= blind && own.score <= strong_ * evident_;
        };
        found.erase(std::remove_if(found.begin(), found.end(), unlikely), found.end());
        std::stable_sort(found.begin(), found.end(),
                         [](const Candidate& a, const Candidate& b) { return a.score > b.score; });
        return found;
    }

    [[nodiscard]] Position blind_from(Position end) const {
        const float* pending = scores_.at(0, end);
        const auto count = static_cast<size_t>(scores_.end() - end);
        size_t strongest = count;
        auto least = static_cast<float>(dominant_ * evident_);
        for (size_t i = 0;
             (i += setup_.kernels.first_above(pending + i, count - i, least)) < count;) {
            least = pending[strongest = i];
        }
        return strongest == count
                   ? kNever
                   : end + static_cast<Position>(strongest) - setup_.layout.span() - most_skew_ / 2;
    }

    const Setup& setup_;
    const int hop_ = setup_.whole("chirps.HOP");
    const int lags_ = setup_.whole("chirps.LAGS");
    const int gap_ = setup_.layout.span() - setup_.layout.chirp;
    const int most_skew_ = setup_.whole("acquisition.MOST_SKEW");
    const int reach_ = most_skew_ + setup_.whole("acquisition.PEAK_REACH");
    const int known_skew_ = setup_.whole("acquisition.KNOWN_SKEW");
    const double known_handicap_ = setup_.real("acquisition.KNOWN_HANDICAP");
    const double per_skew_ = setup_.real("acquisition.FREQUENCY_PER_SKEW");
    const double threshold_ = setup_.constants.at("thresholds").at(0);
    const double evident_ = setup_.constants.at("thresholds").at(1);
    const double lopsided_ = setup_.real("acquisition.LOPSIDED");
    const double strong_ = setup_.real("acquisition.STRONG");
    const double dominant_ = setup_.real("acquisition.DOMINANT");
    const double plain_ = setup_.real("acquisition.PLAIN");
    const double rescan_drop_ = setup_.real("acquisition.RESCAN_DROP");
    const std::vector<double>& ridge_ = setup_.constants.at("acquisition.RIDGE");
    StreamBuffer<float> scores_;
    std::map<Position, double> levels_;  // of each block when it was scored
    int64_t changes_;
    Position searched_;
    std::array<PeakRule, 2> rules_;  // for the up and the down chirp
    std::map<int, int> known_skews_;
};

}  // namespace gr_dsk
