// Lets any number of threads work on bursts that overlap.
//
// The bursts of a round are dealt into batches. Each batch is worked through in turn, on a copy of
// the residual, and then the changes of all are added. So a burst gains at once from those before
// it in its batch, and from the rest a round later. The batches are the same however many threads
// there are, which keeps the results the same.
#pragma once

#include "gr_dsk/link/receiver/live_burst.h"

namespace gr_dsk {

class Round {
public:
    explicit Round(const Setup& setup) : setup_(setup) {}
    Round(const Round& other) : setup_(other.setup_) {}

    // Calls job(burst, window) for each, and then cancels their chirps. Users in one slot send the
    // same chirp, which several batches would each take out. `in_turn` makes one batch of all.
    template <class Job>
    void run(Residual& residual, const std::vector<LiveBurst*>& bursts, Workers& workers,
             bool in_turn, Job job) {
        const Layout& layout = setup_.layout;
        if (in_turn || bursts.size() < 2) {
            for (LiveBurst* burst : bursts) {
                const Window window = residual.window(burst->start);
                job(*burst, window);
                burst->cancel_chirps(window);
                residual.changed(burst->start, layout.span());
            }
            return;
        }
        deal(bursts);
        workers.run(used_, [&](size_t i) {
            Batch& batch = batches_[i];
            const Position length = std::max<Position>(batch.end - batch.first, 0);
            batch.symbols.resize(std::max<size_t>(batch.symbols.size(), layout.antennas * length));
            for (int antenna = 0; antenna < layout.antennas && length > 0; ++antenna) {
                std::copy_n(residual.at(antenna, batch.first), length,
                            batch.at(antenna, batch.first));
            }
            for (LiveBurst* burst : batch.bursts) {
                job(*burst, Window{batch.at(0, burst->start - layout.margin), length,
                                   residual.window(burst->start).least_noise});
            }
        });
        const Position first = floor_div(first_, kTile);
        workers.run_short(ceil_div(end_, kTile) - first, [&](size_t i) {
            gather(residual, (first + static_cast<Position>(i)) * kTile);
        });
        for (LiveBurst* burst : bursts) {
            burst->cancel_chirps(residual.window(burst->start));
            residual.changed(burst->start, layout.chirp + residual.cell());
            residual.changed(burst->start + layout.span() - layout.chirp, layout.chirp);
        }
    }

private:
    struct Batch {
        std::vector<LiveBurst*> bursts;
        Position first = 0;
        Position end = 0;
        Buffer<Complex> symbols;

        Complex* at(int antenna, Position position) {
            return symbols.data() + antenna * (end - first) + (position - first);
        }
    };

    // The changes are added in tiles of this many symbols: whole cells, which stay in the cache.
    static constexpr Position kTile = 1024;

    void deal(const std::vector<LiveBurst*>& bursts) {
        // Each batch costs a copy, which neighbours share. Three bursts or fewer get a batch each.
        used_ = std::max(bursts.size() / 2, std::min<size_t>(bursts.size(), 3));
        // Users of one slot overlap wholly, and need more rounds the fewer of them share a batch.
        if (std::abs(bursts.back()->start - bursts.front()->start) < setup_.layout.block) {
            used_ = std::max<size_t>(bursts.size() / 4, 2);
        }
        batches_.resize(std::max(batches_.size(), used_));
        for (Batch& batch : batches_) {
            batch.bursts.clear();
            batch.first = first_ = kNever;
            batch.end = end_ = -kNever;
        }
        // A burst that is not decoded yet is about three times the work of one that is.
        const auto work = [](const LiveBurst* burst) { return burst->packet ? 1 : 3; };
        size_t total = 0;
        for (const LiveBurst* burst : bursts) {
            total += work(burst);
        }
        size_t done = 0;
        for (LiveBurst* burst : bursts) {
            Batch& batch = batches_[(2 * done + work(burst)) * used_ / (2 * total)];
            done += work(burst);
            batch.bursts.push_back(burst);
            const Position first = burst->start - setup_.layout.margin;
            batch.first = std::min(batch.first, first);
            batch.end = std::max(batch.end, first + setup_.layout.window());
            first_ = std::min(first_, batch.first);
            end_ = std::max(end_, batch.end);
        }
    }

    // Brings every batch's changes to the tile from `first` on into the residual.
    void gather(Residual& residual, Position first) {
        const Position from = std::max(first, first_);
        const Position to = std::min(first + kTile, end_);
        thread_local Buffer<Complex> before(kTile);
        for (int antenna = 0; antenna < setup_.layout.antennas; ++antenna) {
            std::copy_n(residual.at(antenna, from), to - from, before.data());
            for (size_t i = 0; i < used_; ++i) {
                Batch& batch = batches_[i];
                const Position own = std::max(from, batch.first);
                if (const Position count = std::min(to, batch.end) - own; count > 0) {
                    setup_.kernels.merge(batch.at(antenna, own), &before[own - from],
                                         residual.at(antenna, own), count);
                }
            }
        }
        residual.measure(first, kTile);
    }

    const Setup& setup_;
    std::vector<Batch> batches_;
    size_t used_ = 0;
    Position first_ = 0;  // of all batches
    Position end_ = 0;
};

}  // namespace gr_dsk
