// Lets two threads work on bursts that overlap.
//
// The bursts of a round are dealt to two crews. Each works through its own, in turn, on a copy of
// the residual, and then the changes of both are added. So a burst gains at once from half of the
// others, and from the rest a round later. There are two crews however many threads there are,
// which keeps the results the same.
#pragma once

#include "gr_dsk/link/receiver/live_burst.h"

namespace gr_dsk {

class Round {
public:
    explicit Round(const Setup& setup) : setup_(setup) {}
    Round(const Round& other) : setup_(other.setup_) {}

    // Calls job(burst, window) for each, and then cancels their chirps. Users in one slot send the
    // same chirp, which two crews would take out twice.
    template <class Job>
    void run(Residual& residual, const std::vector<LiveBurst*>& bursts, Workers& workers, Job job) {
        const Layout& layout = setup_.layout;
        if (bursts.size() == 1) {
            const Window window = residual.window(bursts[0]->start);
            job(*bursts[0], window);
            bursts[0]->cancel_chirps(window);
            residual.changed(bursts[0]->start, layout.span());
            return;
        }
        if (bursts.empty()) {
            return;
        }
        deal(bursts);
        workers.run(crews_.size(), [&](size_t i) {
            Crew& crew = crews_[i];
            const Position length = crew.end - crew.first;
            crew.symbols.resize(std::max<size_t>(crew.symbols.size(), layout.antennas * length));
            for (int antenna = 0; antenna < layout.antennas; ++antenna) {
                std::copy_n(residual.at(antenna, crew.first), length, crew.at(antenna, crew.first));
            }
            for (LiveBurst* burst : crew.bursts) {
                job(*burst, Window{crew.at(0, burst->start - layout.margin), length,
                                   residual.window(burst->start).least_noise});
            }
        });
        const Position first = std::min(crews_[0].first, crews_[1].first);
        const Position end = std::max(crews_[0].end, crews_[1].end);
        const Position middle = floor_div((first + end) / 2, residual.cell()) * residual.cell();
        workers.run(2, [&](size_t i) {
            i == 0 ? gather(residual, first, middle) : gather(residual, middle, end);
        });
        for (LiveBurst* burst : bursts) {
            burst->cancel_chirps(residual.window(burst->start));
            residual.changed(burst->start, layout.chirp + residual.cell());
            residual.changed(burst->start + layout.span() - layout.chirp, layout.chirp);
        }
    }

private:
    struct Crew {
        std::vector<LiveBurst*> bursts;
        Position first = 0;
        Position end = 0;
        Buffer<Complex> symbols;

        Complex* at(int antenna, Position position) {
            return symbols.data() + antenna * (end - first) + (position - first);
        }
    };

    // A burst that is not decoded yet is about this many times the work of one that is.
    static constexpr int kVisit = 3;

    void deal(const std::vector<LiveBurst*>& bursts) {
        int loads[] = {0, 0};
        for (Crew& crew : crews_) {
            crew.bursts.clear();
            crew.first = kNever;
            crew.end = -kNever;
        }
        for (LiveBurst* burst : bursts) {
            const int i = loads[1] < loads[0] ? 1 : 0;
            loads[i] += burst->packet ? 1 : kVisit;
            Crew& crew = crews_[i];
            crew.bursts.push_back(burst);
            const Position first = burst->start - setup_.layout.margin;
            crew.first = std::min(crew.first, first);
            crew.end = std::max(crew.end, first + setup_.layout.window());
        }
    }

    // Brings both crews' changes from `first` to `end` into the residual.
    void gather(Residual& residual, Position first, Position end) {
        auto& [a, b] = crews_;
        std::array edges = {a.first, a.end, b.first, b.end};
        std::sort(edges.begin(), edges.end());
        for (size_t i = 0; i + 1 < edges.size(); ++i) {
            const Position from = std::max(edges[i], first);
            const Position count = std::min(edges[i + 1], end) - from;
            const bool in_a = a.first <= from && from < a.end;
            const bool in_b = b.first <= from && from < b.end;
            for (int antenna = 0; antenna < setup_.layout.antennas && count > 0; ++antenna) {
                Complex* to = residual.at(antenna, from);
                if (in_a && in_b) {
                    setup_.kernels.merge(a.at(antenna, from), b.at(antenna, from), to, count);
                } else if (in_a || in_b) {
                    std::copy_n((in_a ? a : b).at(antenna, from), count, to);
                }
            }
        }
        residual.measure(first, end - first);
    }

    const Setup& setup_;
    std::array<Crew, 2> crews_;
};

}  // namespace gr_dsk
