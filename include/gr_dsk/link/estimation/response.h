// A burst's estimated channel, and what can be read from it. Its twin is response.py.
#pragma once

#include <numeric>

#include "gr_dsk/link/interface.h"

namespace gr_dsk {

// The lags that any antenna has, with gains [antenna][knot][tap].
inline Taps joined(const Layout& layout, const std::vector<Taps>& antennas) {
    if (antennas.size() == 1) {
        Taps only = antennas[0];
        only.gains.resize(layout.knots() * only.lags.size());
        return only;
    }
    Taps all;
    for (const Taps& own : antennas) {
        all.lags.insert(all.lags.end(), own.lags.begin(), own.lags.end());
    }
    std::sort(all.lags.begin(), all.lags.end());
    all.lags.erase(std::unique(all.lags.begin(), all.lags.end()), all.lags.end());
    const size_t count = all.lags.size();
    all.gains.resize(antennas.size() * layout.knots() * count);
    Complex* to = all.gains.data();
    for (const Taps& own : antennas) {
        for (size_t tap = 0; tap < own.lags.size(); ++tap) {
            const auto d = std::lower_bound(all.lags.begin(), all.lags.end(), own.lags[tap]) -
                           all.lags.begin();
            for (int j = 0; j < layout.knots(); ++j) {
                to[j * count + d] = own.gains[j * own.lags.size() + tap];
            }
        }
        to += layout.knots() * count;
    }
    return all;
}

struct Response {
    Taps taps;  // whose gains are [antenna][block][tap]
    double gain = 0;
    int arrival = 0;
    double drift = 0;

    Response(const Layout& layout, const Taps& all, double faintest_arrival) : taps{all.lags, {}} {
        const size_t count = all.lags.size();
        if (count == 0) {
            return;
        }
        std::vector<double> powers(count);
        std::complex<double> turn = 0;
        const int first_knot = 2 * layout.chirp / layout.block + 2;
        for (int antenna = 0; antenna < layout.antennas; ++antenna) {
            const Complex* now = &all.gains[(antenna * layout.knots() + first_knot) * count];
            for (int n = 0; n < layout.blocks; ++n, now += 2 * count) {
                taps.gains.insert(taps.gains.end(), now, now + count);
                const Complex* before = now - 2 * count;
                for (size_t d = 0; d < count; ++d) {
                    const std::complex<double> own = now[d];
                    powers[d] += std::norm(own);
                    turn += n > 0 ? times(own, std::conj(std::complex<double>(before[d]))) : 0;
                }
            }
        }
        gain = std::reduce(powers.begin(), powers.end()) / (layout.antennas * layout.blocks);
        const double least = faintest_arrival * *std::max_element(powers.begin(), powers.end());
        size_t first = 0;
        while (first + 1 < count && powers[first] < least) {
            ++first;
        }
        arrival = all.lags[first];
        drift = std::arg(turn) / (kTau * layout.block);
    }
};

}  // namespace gr_dsk
