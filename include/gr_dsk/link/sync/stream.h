// From cleaned samples to the residual: matched filter and symbol timing. Its twin is stream.py.
#pragma once

#include "gr_dsk/link/estimation/residual.h"
#include "gr_dsk/link/receiver/workers.h"

namespace gr_dsk {

class SymbolStream final : public Residual {
public:
    SymbolStream(const Setup& setup, Pulses pulses, int latency)
        : Residual(setup, first_end(pulses, latency) - kChirpBlock, first_end(pulses, latency)),
          setup_(setup),
          pulses_(std::move(pulses)),
          samples_(setup.layout.antennas, (start() - reach_) * rate_, -latency),
          phases_{{start(), 0}} {}

    void take(const Complex* samples, ptrdiff_t stride, Position count) {
        samples_.grow(count);
        for (int antenna = 0; antenna < setup_.layout.antennas; ++antenna) {
            std::copy_n(samples + antenna * stride, count,
                        samples_.at(antenna, samples_.end() - count));
        }
    }

    // Takes the next step, if its samples are here.
    bool step(Workers& workers) {
        if ((end() + step_ + reach_) * rate_ > samples_.end()) {
            return false;
        }
        append(step_, [&](Position first, Position /*end*/) {
            workers.run_short(step_ / hop_, [&](size_t piece) {
                const Position from = first + static_cast<Position>(piece) * hop_;
                refilter(from, from + hop_);
            });
        });
        return true;
    }

    // The stream advances in whole hops, however it is cut. Longer steps cost less, and add
    // latency.
    [[nodiscard]] Position usual_step() const { return Position{2} * hop_; }

    // From now on, steps by about this much: at least that, if it can be done.
    void pause_after(Position symbols) {
        // Shorter than a burst, so that none can begin and end within a step.
        constexpr Position kMostHops = 5;
        step_ = hop_ * std::clamp<Position>(ceil_div(symbols, hop_), 1, kMostHops);
    }

    void forget_before(Position position) override {
        Residual::forget_before(position);
        samples_.forget_before((start() - reach_) * rate_);
        phases_.erase(phases_.begin(), phase_entry(start()));
    }

    void retime(Position start, int span) override {
        const int now = phases_.rbegin()->second;
        std::complex<double> line = 0;
        thread_local Buffer<Complex> other;
        other.resize(span);
        for (int third = 0; third < 3; ++third) {
            const int phase = wrapped(now + third * count_ / 3);
            float energy = 0;
            for (int antenna = 0; antenna < setup_.layout.antennas; ++antenna) {
                if (third > 0) {
                    filter(antenna, start, span, phase, other.data());
                }
                setup_.kernels.cell_powers(third > 0 ? other.data() : at(antenna, start), span, 1,
                                           &energy, 1);
            }
            line += phasor(static_cast<double>(phase) / count_) * static_cast<double>(energy);
        }
        const int best = wrapped(static_cast<int>(std::lround(std::arg(line) / kTau * count_)));
        if (const Position first = start - setup_.common.precursor;
            best != now && first > phases_.rbegin()->first) {
            phases_[first] = best;
            refilter(first, end());
            changed(first, end() - first);
        }
    }

    [[nodiscard]] double phase_at(Position position) const override {
        return static_cast<double>(phase_entry(position)->second) / count_;
    }

private:
    using Phases = std::map<Position, int>;

    static int reach_of(const Pulses& pulses) {
        return static_cast<int>(pulses.taps[0].size()) / 2 / pulses.rate;
    }

    static Position first_end(const Pulses& pulses, int latency) {
        return -latency / pulses.rate - reach_of(pulses);
    }

    [[nodiscard]] int wrapped(int phase) const {
        return modulo(phase + count_ / 2, count_) - count_ / 2;
    }

    [[nodiscard]] Phases::const_iterator phase_entry(Position position) const {
        const auto next = phases_.upper_bound(position);
        return next == phases_.begin() ? next : std::prev(next);
    }

    void filter(int antenna, Position start, Position count, int phase, Complex* out) const {
        const std::vector<float>& taps = pulses_.taps[phase + count_ / 2];
        setup_.kernels.filter(samples_.at(antenna, (start - reach_) * rate_), taps.data(),
                              static_cast<int>(taps.size()), rate_, out, count);
    }

    void refilter(Position first, Position end) {
        for (int antenna = 0; antenna < setup_.layout.antennas; ++antenna) {
            filter(antenna, first, end - first, phases_.rbegin()->second, at(antenna, first));
        }
    }

    const Setup& setup_;
    const Pulses pulses_;
    const int rate_ = pulses_.rate;
    const int count_ = static_cast<int>(pulses_.taps.size());
    const int reach_ = reach_of(pulses_);
    const int hop_ = setup_.common.hop;
    Position step_ = usual_step();
    StreamBuffer<Complex> samples_;
    Phases phases_;  // from which position on each holds
};

}  // namespace gr_dsk
