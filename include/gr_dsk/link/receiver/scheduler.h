// Steps through a stream, and decides when a burst is finished. Its twin is _numpy_scheduler.py.
#pragma once

#include "gr_dsk/link/receiver/canceller.h"
#include "gr_dsk/link/sync/stream.h"

namespace gr_dsk {

class StreamScheduler final : public Scheduler {
public:
    StreamScheduler(const Setup& setup, Pulses pulses, int latency, int threads)
        : setup_(setup),
          canceller_(setup, threads, std::move(pulses), latency),
          acquisition_(setup, stream()),
          earliest_(stream().start()) {}

    StreamScheduler(const StreamScheduler&) = default;
    ~StreamScheduler() override { workers().join(); }

    [[nodiscard]] std::unique_ptr<Scheduler> clone() const override {
        workers().join();
        return std::make_unique<StreamScheduler>(*this);
    }

    void begin(const Complex* samples, ptrdiff_t stride, Position count, Position received,
               Effort effort, bool meanwhile) override {
        prepare(received, effort);
        stream().take(samples, stride, count);
        const auto steps = [this] {
            try {
                while (stream().step(workers())) {
                    advance(false);
                }
            } catch (...) {
                failure_ = std::current_exception();
            }
        };
        workers().post(steps, meanwhile);
    }

    Progress collect() override {
        workers().join();
        if (failure_) {
            std::rethrow_exception(std::exchange(failure_, nullptr));
        }
        return std::exchange(progress_, {});
    }

    Progress finish(Position received, Effort effort) override {
        prepare(received, effort);
        advance(true);
        return collect();
    }

    [[nodiscard]] Position end() const override {
        workers().join();
        return canceller_.stream().end();
    }

private:
    SymbolStream& stream() { return canceller_.stream(); }
    [[nodiscard]] Workers& workers() const { return canceller_.workers(); }

    void prepare(Position received, Effort effort) {
        workers().join();
        received_ = received;
        final_bits_ = effort.final_bits;
        canceller_.hurry(effort.hurried);
    }

    void advance(bool ending) {
        const Position limit = acquisition_.limit(stream());
        Position closed = ending ? limit + length_ : limit - patience_;
        for (int round = 0; round < most_rounds_; ++round) {
            if (!work(limit) && !try_harder(closed + length_)) {
                break;
            }
        }
        Bursts due;
        bool in_turn = true;
        for (const Bursts& group : groups()) {
            if (is_complete(group)) {
                closed = std::max(closed, group.back()->start + 1);
            }
            const bool prompt = in_turn && is_slot(group);
            for (LiveBurst* burst : group) {
                if (burst->reported) {
                    continue;
                }
                if (burst->start < closed || (prompt && burst->packet)) {
                    due.push_back(burst);
                } else if (burst->confirmed) {
                    in_turn = false;
                }
            }
        }
        report(due);
        close_before(closed);
        const Position next =
            std::min(acquisition_.next_start(), canceller_.places().next_expected(limit));
        stream().pause_after(in_turn ? next - limit + 1 : step_);
    }

    bool work(Position limit) {
        if (canceller_.look_where_expected(limit) || unswept_) {
            unswept_ = canceller_.sweep();
            unswept_ = unswept_ && canceller_.sweep();
        }
        const auto candidates = acquisition_.candidates(stream(), earliest_, workers());
        for (const Candidate& candidate : candidates) {
            if (candidate.score > acquisition_.evident()) {
                evident_.insert(candidate.start);
            }
        }
        if (canceller_.look_at(candidates) || (!unswept_ && canceller_.look_for_company())) {
            unswept_ = true;
        }
        return std::exchange(changes_, stream().changes()) != stream().changes() || unswept_;
    }

    bool try_harder(Position old) {
        Bursts wanted;
        for (const Bursts& group : groups()) {
            for (LiveBurst* burst : group) {
                if (burst->start < old || is_slot(group) || is_complete(group)) {
                    wanted.push_back(burst);
                }
            }
        }
        return unswept_ = canceller_.try_harder(wanted);
    }

    [[nodiscard]] bool is_slot(const Bursts& group) const {
        return group.back()->start - group.front()->start < slot_;
    }

    [[nodiscard]] bool is_complete(const Bursts& group) const {
        return group.back() != canceller_.bursts().back() ||
               group.back()->start + overlap_ <= acquisition_.searched();
    }

    [[nodiscard]] std::vector<Bursts> groups() const {
        std::vector<Bursts> groups;
        for (LiveBurst* burst : canceller_.bursts()) {
            if (groups.empty() || burst->start - groups.back().back()->start >= overlap_) {
                groups.emplace_back();
            }
            groups.back().push_back(burst);
        }
        return groups;
    }

    void report(const Bursts& due) {
        std::multimap<std::pair<Position, int>, Report> ordered;
        for (std::optional<Report>& own : canceller_.report(due, final_bits_)) {
            if (!own || (!own->packet && !is_lost(*own))) {
                continue;
            }
            if (own->packet) {
                acquisition_.favour(own->user, own->frequency);
            }
            if (own->start - last_slot_ >= slot_) {
                last_slot_ = own->start;
                ++progress_.captures;
            }
            ordered.emplace(std::pair(last_slot_, own->user), std::move(*own));
        }
        for (auto& entry : ordered) {
            progress_.reports.push_back(std::move(entry.second));
        }
    }

    // Whether a burst without a packet stands for one. Counts it if the load is to blame.
    bool is_lost(const Report& own) {
        int lost = 0;
        for (const LiveBurst* other : canceller_.bursts()) {
            if (other->confirmed && std::abs(other->start - own.start) < overlap_) {
                if (other->packet && other->user == own.user) {
                    return false;
                }
                lost += !other->packet && other->scheme >= 0 ? 1 : 0;
            }
        }
        if (own.start > received_ - setup_.layout.span() + dispensable_) {
            return false;
        }
        progress_.overloaded += lost > crowd_ && lost * own.sinr > crowd_share_ ? 1 : 0;
        return true;
    }

    void close_before(Position position) {
        if (position <= earliest_) {
            return;
        }
        for (const LiveBurst* burst : canceller_.bursts()) {
            if (burst->confirmed) {
                evident_.erase(evident_.upper_bound(burst->start - length_),
                               evident_.lower_bound(burst->start + length_));
            }
        }
        for (; !evident_.empty() && *evident_.begin() < position;
             evident_.erase(evident_.begin())) {
            if (*evident_.begin() - last_burst_ >= overlap_) {
                last_burst_ = *evident_.begin();
                ++progress_.unclaimed;
                ++progress_.captures;
            }
        }
        earliest_ = position;
        canceller_.close_before(position);
        stream().forget_before(position - history_);
    }

    const Setup& setup_;
    const int length_ = setup_.whole("cancellation.LENGTH");
    const int overlap_ = setup_.whole("cancellation.OVERLAP");
    const int step_ = setup_.whole("stream.STEP_SYMBOLS");
    const int slot_ = setup_.whole("numpy_scheduler.SLOT_SYMBOLS");
    const int patience_ = setup_.whole("numpy_scheduler.PATIENCE");
    const int history_ = setup_.whole("numpy_scheduler.HISTORY");
    const int dispensable_ = setup_.whole("scheduler.DISPENSABLE");
    const int most_rounds_ = setup_.whole("numpy_scheduler.MOST_ROUNDS");
    const int crowd_ = setup_.whole("numpy_scheduler.CROWD");
    const double crowd_share_ = setup_.real("numpy_scheduler.CROWD_SHARE");
    Canceller<SymbolStream> canceller_;
    Acquisition acquisition_;
    Position earliest_;
    std::set<Position> evident_;  // the starts of evident chirps
    Position last_burst_ = -kNever;
    Position last_slot_ = -kNever;
    Position received_ = 0;
    bool final_bits_ = true;
    bool unswept_ = false;
    int64_t changes_ = 0;
    Progress progress_;
    std::exception_ptr failure_;
};

}  // namespace gr_dsk
