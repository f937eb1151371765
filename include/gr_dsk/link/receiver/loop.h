// Steps through a stream, and decides when a burst is finished.
#pragma once

#include "gr_dsk/link/receiver/searcher.h"
#include "gr_dsk/link/sync/stream.h"

namespace gr_dsk {

class TunedReceiver final : public Receiver {
public:
    TunedReceiver(const Setup& setup, Pulses pulses, int latency, int threads)
        : setup_(setup),
          searcher_(setup, threads, std::move(pulses), latency),
          acquisition_(setup, stream()),
          earliest_(stream().start()) {}

    TunedReceiver(const TunedReceiver&) = default;
    ~TunedReceiver() override { workers().join(); }

    [[nodiscard]] std::unique_ptr<Receiver> clone() const override {
        workers().join();
        return std::make_unique<TunedReceiver>(*this);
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
        return canceller().stream().end();
    }

private:
    // Bursts whose starts are nearer than this share a slot.
    static constexpr int kSlot = 64;

    Canceller<SymbolStream>& canceller() { return searcher_.canceller(); }
    [[nodiscard]] const Canceller<SymbolStream>& canceller() const { return searcher_.canceller(); }
    SymbolStream& stream() { return canceller().stream(); }
    [[nodiscard]] Workers& workers() const { return canceller().workers(); }

    void prepare(Position received, Effort effort) {
        workers().join();
        received_ = received;
        effort_ = effort;
        canceller().hurry(effort.hurried);
    }

    // Does all that the symbols so far allow, and reports the bursts that are finished.
    void advance(bool ending) {
        // Of searching and visiting, in one step of the stream. This only bounds the time.
        constexpr int kMostRounds = 60;
        // A burst among others is given up once bursts that start this much later are whole. With
        // the step and the front end's delay, it is then under four bursts' time since its end.
        const int patience = 7 * length_ / 2 - setup_.common.hop;
        const Position limit = acquisition_.limit(stream());
        Position closed = ending ? limit + length_ : limit - patience;
        for (int round = 0; round < kMostRounds; ++round) {
            if (!work(limit, ending) && !try_harder(closed + length_)) {
                break;
            }
        }
        Bursts due;
        bool in_turn = true;
        for (const Bursts& group : groups()) {
            if (is_complete(group)) {
                closed = std::max(closed, group.back()->start + 1);
            }
            // Among others, all wait equally long, which keeps their order.
            const bool alone =
                in_turn && is_slot(group) &&
                acquisition_.next_start(true) > group.front()->start + setup_.layout.span() - kSlot;
            for (LiveBurst* burst : group) {
                if (burst->reported) {
                    continue;
                }
                if (burst->start < closed || ((alone || effort_.prompt) && burst->packet)) {
                    due.push_back(burst);
                } else if (burst->confirmed) {
                    in_turn = false;
                }
            }
        }
        report(in_order_sent(due),
               (ending || effort_.prompt) && !due.empty() ? noise_before_unfinished() : kUnseen);
        close_before(closed);
        // Step to just where the next burst is whole. Among others, small steps only add work.
        const Position next =
            std::min(acquisition_.next_start(false), canceller().log().next_expected(limit));
        stream().pause_after(in_turn ? next - limit + 1 : stream().usual_step());
    }

    // Searches and visits, the cheaper first, and returns whether anything came of it.
    bool work(Position limit, bool ending) {
        // What lies under a burst that is still arriving will change again. While every burst in
        // hand is decoded, a further look there can wait.
        const auto later = [&] {
            return ending || !canceller().all_decoded() ? kNever : acquisition_.next_start(true);
        };
        if (searcher_.search_expected(limit, later()) || unswept_) {
            unswept_ = canceller().sweep();
            unswept_ = unswept_ && canceller().sweep();
        }
        const auto candidates = acquisition_.candidates(
            stream(), earliest_, effort_.prompt ? kNever : later(), workers());
        for (const Candidate& candidate : candidates) {
            if (candidate.score > setup_.common.evident) {
                evident_.insert(candidate.start);
            }
        }
        if (searcher_.search_candidates(candidates) || searcher_.search_known_slots(!unswept_)) {
            unswept_ = true;
        }
        return std::exchange(changes_, stream().changes()) != stream().changes() || unswept_;
    }

    // Spends more on the bursts that start before `old`, or that no later one can help.
    bool try_harder(Position old) {
        Bursts wanted;
        for (const Bursts& group : groups()) {
            for (LiveBurst* burst : group) {
                if (burst->start < old || is_slot(group) || is_complete(group)) {
                    wanted.push_back(burst);
                }
            }
        }
        return unswept_ = canceller().try_harder(wanted);
    }

    [[nodiscard]] bool is_slot(const Bursts& group) const {
        return group.back()->start - group.front()->start < kSlot;
    }

    // Whether every burst that overlaps this run has had its chance to be found.
    [[nodiscard]] bool is_complete(const Bursts& group) const {
        return group.back() != canceller().bursts().back() ||
               group.back()->start + overlap_ <= acquisition_.searched();
    }

    // The bursts in hand, in runs that overlap.
    [[nodiscard]] std::vector<Bursts> groups() const {
        std::vector<Bursts> groups;
        for (LiveBurst* burst : canceller().bursts()) {
            if (groups.empty() || burst->start - groups.back().back()->start >= overlap_) {
                groups.emplace_back();
            }
            groups.back().push_back(burst);
        }
        return groups;
    }

    // Where samples were lost, the head of a user's burst can lie on the tail of a later one, which
    // then seems to start first.
    [[nodiscard]] Bursts in_order_sent(const Bursts& due) const {
        Bursts ordered;
        const auto add = [&](LiveBurst* burst) {
            if (std::find(ordered.begin(), ordered.end(), burst) == ordered.end()) {
                ordered.push_back(burst);
            }
        };
        for (LiveBurst* tail : due) {
            for (LiveBurst* head : canceller().bursts()) {
                if (head->user == tail->user && head->start > tail->start &&
                    head->start < tail->start + overlap_ && head->packet && tail->packet &&
                    !head->reported && head->mean_time() < tail->mean_time()) {
                    add(head);
                }
            }
            add(tail);
        }
        return ordered;
    }

    // Bursts that have only begun cannot be cancelled yet, and are not to count as noise. They also
    // spoil the estimates of those that they overlap, so this is the quietest stretch before them.
    double noise_before_unfinished() {
        const Position end = acquisition_.next_start(true);
        double least = kUnseen;
        if (end == kNever || canceller().bursts().empty()) {
            return least;
        }
        const Position half = setup_.layout.span() / 2;
        const Position first = canceller().bursts().front()->start + setup_.layout.chirp;
        const Position length = std::min(half, end - first);
        for (Position from = end - length; from >= first && length > Position{2} * stream().cell();
             from -= length) {
            least = std::min(least, stream().power(from, length));
        }
        return least;
    }

    void report(const Bursts& due, double most_noise) {
        for (std::optional<Outcome>& own :
             canceller().report(due, effort_.final_bits, most_noise)) {
            if (!own || (!own->packet && !is_lost(*own))) {
                continue;
            }
            if (own->packet) {
                acquisition_.favour(own->user, own->frequency);
            }
            progress_.outcomes.push_back(std::move(*own));
        }
    }

    // Whether a burst without a packet stands for one. Counts it if the load is to blame.
    bool is_lost(const Outcome& own) {
        // It is, if this many other lost ones overlap it, and at its own power they would make this
        // share of its noise.
        constexpr int kCrowd = 2;
        constexpr double kCrowdShare = 0.5;
        int lost = 0;
        for (const LiveBurst* other : canceller().bursts()) {
            if (other->confirmed && std::abs(other->start - own.start) < overlap_) {
                // A far echo, or the rest of a burst that lost samples, is no further packet.
                if (other->packet && other->user == own.user) {
                    return false;
                }
                lost += !other->packet && other->scheme >= 0 ? 1 : 0;
            }
        }
        if (own.start > received_ - setup_.layout.span() + setup_.common.dispensable) {
            return false;
        }
        progress_.overloaded += lost > kCrowd && lost * own.sinr > kCrowdShare ? 1 : 0;
        return true;
    }

    void close_before(Position position) {
        if (position <= earliest_) {
            return;
        }
        for (const LiveBurst* burst : canceller().bursts()) {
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
            }
        }
        earliest_ = position;
        canceller().close_before(position);
        // The correlator needs some symbols before the earliest start.
        stream().forget_before(position - 2 * stream().usual_step());
    }

    const Setup& setup_;
    const int length_ = setup_.common.length;
    const int overlap_ = setup_.overlap();
    Searcher<SymbolStream> searcher_;
    Acquisition acquisition_;
    Position earliest_;
    std::set<Position> evident_;  // the starts of evident chirps
    Position last_burst_ = -kNever;
    Position received_ = 0;
    Effort effort_;
    bool unswept_ = false;
    int64_t changes_ = 0;
    Progress progress_;
    std::exception_ptr failure_;
};

}  // namespace gr_dsk
