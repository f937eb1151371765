// The packet receiver: one copy for all instruction sets.
#include "gr_dsk/link/receiver/loop.h"

namespace gr_dsk {

std::unique_ptr<Receiver> make_receiver(const Setup& setup, Pulses pulses, int latency,
                                        int threads) {
    return std::make_unique<TunedReceiver>(setup, std::move(pulses), latency, threads);
}

std::vector<Outcome> decode_capture(const Setup& setup, const Complex* symbols, double frequency) {
    const Layout& layout = setup.layout;
    const Position lead = setup.common.lead;
    const Position room = setup.common.capture_room;
    const Position body = layout.span() - 2 * layout.chirp;
    Searcher<Residual> searcher(setup, 1, lead + layout.chirp - room, lead + layout.chirp);
    Canceller<Residual>& canceller = searcher.canceller();
    canceller.stream().append(body + room, [&](Position first, Position /*end*/) {
        for (int antenna = 0; antenna < layout.antennas; ++antenna) {
            Complex* to = canceller.stream().at(antenna, first);
            std::fill_n(std::copy_n(symbols + antenna * body, body, to), room, Complex{});
        }
    });
    // Three searches this far apart cover a capture's reach, and three its carrier offsets if it
    // comes without one.
    constexpr Position kStartStep = 24;
    constexpr double kFrequencyStep = 0.0117;
    const auto place = [&](int starts, int frequencies) {
        return Candidate{
            {lead + starts * kStartStep, frequency + frequencies * kFrequencyStep}, 0, {}};
    };
    std::vector places = {place(0, 0), place(-1, 0), place(1, 0)};
    if (!searcher.search_candidates({places[0]})) {
        places.insert(places.end(), {place(0, -1), place(0, 1)});
    }
    while (canceller.sweep() || searcher.search_candidates(places) ||
           searcher.search_known_slots() || canceller.try_harder(canceller.bursts())) {
    }
    std::vector<Outcome> reports;
    for (std::optional<Outcome>& own : canceller.report(canceller.bursts(), true)) {
        if (own) {
            reports.push_back(std::move(*own));
        }
    }
    return reports;
}

}  // namespace gr_dsk
