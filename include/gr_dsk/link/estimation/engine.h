// One burst on the residual stream. Its NumPy twin is python/gr_dsk/link/_numpy_engine.py.
#pragma once

#include "gr_dsk/link/estimation/chirp_canceller.h"
#include "gr_dsk/link/estimation/demapper.h"
#include "gr_dsk/link/estimation/noise.h"
#include "gr_dsk/link/estimation/smoother.h"
#include "gr_dsk/link/estimation/taps.h"

namespace gr_dsk::GR_DSK_ISA {

// A burst keeps only its symbols and taps, and the residual gets their changes. All else lies in
// buffers of the thread's, which so stay in the cache from burst to burst.
class VectorBurstEngine final : public BurstEngine {
public:
    VectorBurstEngine(const Layout& layout, const BurstTuning& tuning)
        : layout_(layout),
          tuning_(tuning),
          smoother_(layout, tuning),
          chirps_{ChirpCanceller(layout, tuning.chirp_step),
                  ChirpCanceller(layout, tuning.chirp_step)},
          first_chunk_(layout.chirp / kChunk),
          end_chunk_((layout.span() - layout.chirp) / kChunk),
          sent_(layout.span() + 4 * layout.margin),
          known_(layout.span() / kChunk),
          precision_(known_.size()),
          taps_(layout.antennas) {}

    [[nodiscard]] std::unique_ptr<BurstEngine> clone() const override {
        return std::make_unique<VectorBurstEngine>(*this);
    }

    void start(double frequency) override {
        frequency_ = frequency;
        taps_.assign(layout_.antennas, Taps{});
        demapper_.clear();
        fitted_ = 0;
        variance_ = 1;
    }

    void train(const Complex* symbols) override {
        rotate(symbols, frequency_, span_of(sent_), layout_.span());
        chirps_[0].take(span_of(sent_));
        chirps_[1].take(span_of(sent_) + layout_.span() - layout_.chirp);
        for (int c = first_chunk_; c < end_chunk_; ++c) {
            known_[c] = energy(span_of(sent_) + c * kChunk, kChunk) > 0 ? 1 : 0;
        }
    }

    void expect(const Complex* carrier, const Rows& rows) override {
        carrier_ = carrier;
        demapper_.assign(1, Demapper(layout_, tuning_, rows));
    }

    bool fit(const Window& window, int reach) override {
        const auto [first, lags] = lags_within(reach);
        std::vector<Taps> fresh(layout_.antennas);
        std::vector<float> weight(layout_.segments());
        Buffer<CVec> seen;
        float fitted = 0;
        for (int antenna = 0; antenna < layout_.antennas; ++antenna) {
            observe(window, antenna, first, lags, seen, weight);
            const double enough = tuning_.ample_snr * static_cast<float>(layout_.block) /
                                  tap_powers(layout_, taps_[antenna]).total;
            fitted += smoother_.run(seen.data(), weight, enough, first, lags, fresh[antenna]);
        }
        const bool better = change_taps(window, std::move(fresh), false);
        fitted_ = better ? fitted : fitted_;
        return better;
    }

    void cancel_chirps(const Window& window) override {
        const auto [first, lags] = lags_within(tuning_.chirp_reach);
        for (int antenna = 0; antenna < layout_.antennas; ++antenna) {
            Complex* residual = window.of(antenna) + layout_.margin;
            chirps_[0].cancel(residual, first, lags);
            chirps_[1].cancel(residual + layout_.span() - layout_.chirp, first, lags);
        }
    }

    void impose(const Window& window, const std::vector<Taps>& taps) override {
        std::vector<Taps> padded = taps;
        for (Taps& own : padded) {
            own.gains.resize(own.gains.size() + kLanes);
        }
        change_taps(window, std::move(padded), true);
        cancel_chirps(window);
    }

    void match(const Window& window, float echo_share, float kept) override {
        Scratch& work = scratch();
        for (int antenna = 0; antenna < layout_.antennas; ++antenna) {
            const Complex* residual = measure(window, antenna);
            const auto [total, squares] = tap_powers(layout_, taps_[antenna]);
            const auto echoes = static_cast<float>(std::max(total - squares / total, 0.0));
            const float most = 1 / (echo_share * variance_ * echoes + 1e-36F);
            TapFilter filter(layout_, taps_[antenna]);
            for (int c = first_chunk_; c < end_chunk_; ++c) {
                const float precision = std::min(precision_[c], most) * kept;
                Chunk values;
                const float power = filter.matched(c, residual, values) * precision * kept;
                float* to = floats(&work.matched[c * kChunk]);
                for (int v = 0; v < kChunkVectors; ++v, to += kLanes) {
                    store(to, values[v] * precision + (antenna > 0 ? load(to) : Vec{}));
                }
                float* gains = &work.power[c * kChunk];
                std::fill_n(gains, kChunk, power + (antenna > 0 ? gains[0] : 0));
            }
        }
    }

    void matched_row(int row, Complex* out, int stride) override {
        const Signals in = signals();
        const std::complex<double> step = phasor(-frequency_ * layout_.block);
        int t = layout_.chirp + row;
        std::complex<double> turn = phasor(-frequency_ * t);
        for (int n = 0; n < layout_.blocks; ++n, t += layout_.block, turn = times(turn, step)) {
            out[n * stride] = times(in.matched[t] + in.sent[t] * in.power[t], Complex(turn));
        }
    }

    float likelihoods(float* out, int32_t* likeliest) override {
        rotate(carrier_, frequency_, span_of(scratch().symbols), layout_.span());
        return demapper_[0].likelihoods(signals(), out, likeliest);
    }

    bool cancel(const Window& window, const float* beliefs) override {
        const float variance =
            demapper_[0].remodulate(signals(), beliefs, span_of(scratch().symbols));
        const bool better = change_symbols(window, false);
        variance_ = better ? variance : variance_;
        return better;
    }

    void cancel_known(const Window& window, const int32_t* symbols) override {
        demapper_[0].modulate(signals(), symbols, span_of(scratch().symbols));
        change_symbols(window, true);
        variance_ = 0;
    }

    void withdraw(const Window& window) override {
        change_taps(window, std::vector<Taps>(layout_.antennas), true);
        fitted_ = 0;
    }

    [[nodiscard]] const std::vector<Taps>& taps() const override { return taps_; }
    [[nodiscard]] float fitted() const override { return fitted_; }

private:
    struct Scratch {
        Buffer<Complex> matched;
        Buffer<float> power;
        Buffer<Complex> symbols;  // the carrier, and then the change of the symbols
    };

    [[nodiscard]] Scratch& scratch() const {
        thread_local Scratch work;
        work.matched.resize(layout_.span());
        work.power.resize(layout_.span());
        work.symbols.resize(sent_.size());
        return work;
    }

    // Symbols are padded with zeros for every lag at either end of the window.
    Complex* span_of(Buffer<Complex>& padded) const { return padded.data() + 2 * layout_.margin; }

    Signals signals() {
        Scratch& work = scratch();
        return {span_of(work.symbols), span_of(sent_), work.matched.data(), work.power.data()};
    }

    // The first lag and their number, up to `reach` beyond lag 0 and the taps.
    [[nodiscard]] std::pair<int, int> lags_within(int reach) const {
        int first = 0;
        int last = 0;
        for (const Taps& taps : taps_) {
            first = taps.lags.empty() ? first : std::min(first, taps.lags.front());
            last = taps.lags.empty() ? last : std::max(last, taps.lags.back());
        }
        first = std::max(first - reach, -layout_.margin);
        return {first, std::min(last + reach, layout_.margin) - first + 1};
    }

    // Sets precision_, and returns where the span starts.
    const Complex* measure(const Window& window, int antenna) {
        const Complex* residual = window.of(antenna) + layout_.margin;
        measure_precision(layout_, residual, window.least_noise, tuning_.quiet_share,
                          precision_.data());
        return residual;
    }

    // seen[lag / kLanes][segment] is the gain that best explains the segment, and weight[segment]
    // its precision.
    void observe(const Window& window, int antenna, int first_lag, int lags, Buffer<CVec>& seen,
                 std::vector<float>& weight) {
        const Complex* residual = measure(window, antenna);
        const int segments = layout_.segments();
        const int per_segment = layout_.block / kChunk;
        const Taps& old = taps_[antenna];
        seen.assign(static_cast<size_t>(vectors_for(lags)) * segments, CVec{});
        Correlator correlator(per_segment);
        std::vector<Complex> gains(static_cast<size_t>(vectors_for(lags)) * kLanes);
        for (int s = 0; s < segments; ++s) {
            weight[s] = correlator.take(span_of(sent_), precision_.data(), known_.data(),
                                        s * per_segment, (s + 1) * per_segment);
            if (!(weight[s] > 0)) {
                continue;
            }
            correlator.at(residual, first_lag, lags, gains.data());
            std::fill(gains.begin() + lags, gains.end(), Complex{});
            for (size_t tap = 0; tap < old.lags.size(); ++tap) {
                gains[old.lags[tap] - first_lag] +=
                    old.gains[(2 * s + 2) * old.lags.size() + tap] * weight[s];
            }
            for (int v = 0; v < vectors_for(lags); ++v) {
                seen[v * segments + s] = load_split(&gains[v * kLanes]) * (1 / weight[s]);
            }
        }
    }

    // Takes the symbols in the scratch buffer as sent.
    bool change_symbols(const Window& window, bool regardless) {
        Buffer<Complex>& padded = scratch().symbols;
        Complex* change = span_of(padded);
        std::fill_n(padded.begin(), 2 * layout_.margin + layout_.chirp, Complex{});
        std::fill_n(padded.rbegin(), 2 * layout_.margin + layout_.chirp, Complex{});
        float* sent = floats(span_of(sent_));
        const int first = 2 * first_chunk_ * kChunk;
        const int end = 2 * end_chunk_ * kChunk;
        for (int i = first; i < end; i += kLanes) {
            const Vec fresh = load(floats(change) + i);
            store(floats(change) + i, fresh - load(sent + i));
            store(sent + i, fresh);
        }
        std::fill(known_.begin() + first_chunk_, known_.begin() + end_chunk_, 1);
        if (subtract(window, taps_, change, regardless)) {
            return true;
        }
        for (int i = first; i < end; i += kLanes) {
            store(sent + i, load(sent + i) - load(floats(change) + i));
        }
        return false;
    }

    bool change_taps(const Window& window, std::vector<Taps> fresh, bool regardless) {
        std::vector<Taps> change;
        change.reserve(layout_.antennas);
        for (int antenna = 0; antenna < layout_.antennas; ++antenna) {
            change.push_back(difference(layout_, fresh[antenna], taps_[antenna]));
        }
        const bool better = subtract(window, change, span_of(sent_), regardless);
        if (better) {
            taps_ = std::move(fresh);
        }
        return better;
    }

    // Cancels these symbols through these taps, and takes that back if it raises the residual.
    bool subtract(const Window& window, const std::vector<Taps>& taps, const Complex* symbols,
                  bool regardless) {
        const auto [before, after] = add_echo(window, taps, symbols, -1);
        const auto samples = static_cast<float>(layout_.antennas * layout_.blocks * layout_.block);
        if (regardless || after <= tuning_.most_rise * before + window.least_noise * samples) {
            return true;
        }
        add_echo(window, taps, symbols, 1);
        return false;
    }

    // Returns the residual's energy before and after.
    std::pair<float, float> add_echo(const Window& window, const std::vector<Taps>& taps,
                                     const Complex* symbols, float sign) {
        Vec before{};
        Vec after{};
        const int spill = layout_.margin / kChunk;
        for (int antenna = 0; antenna < layout_.antennas; ++antenna) {
            TapFilter filter(layout_, taps[antenna]);
            for (int c = first_chunk_ - spill; c < end_chunk_ + spill; ++c) {
                Chunk echo = {};
                if (filter.reaches(c, known_)) {
                    filter.forward(c, symbols, echo);
                }
                float* residual = floats(window.of(antenna) + layout_.margin + c * kChunk);
                Vec was{};
                Vec will{};
                for (int v = 0; v < kChunkVectors; ++v) {
                    const Vec now = load(residual + v * kLanes);
                    const Vec next = now + echo[v] * sign;
                    was += now * now;
                    will += next * next;
                    store(residual + v * kLanes, next);
                }
                before += was;
                after += will;
            }
        }
        return {sum(before), sum(after)};
    }

    Layout layout_;
    BurstTuning tuning_;
    Smoother smoother_;
    std::array<ChirpCanceller, 2> chirps_;
    int first_chunk_;  // of the body
    int end_chunk_;
    double frequency_ = 0;
    const Complex* carrier_ = nullptr;
    Buffer<Complex> sent_;
    std::vector<uint8_t> known_;  // [chunk]: whether `sent_` has anything there
    Buffer<float> precision_;
    std::vector<Taps> taps_;
    std::vector<Demapper> demapper_;  // none until `expect`
    float fitted_ = 0;
    float variance_ = 1;  // of the data about `sent_`
};

}  // namespace gr_dsk::GR_DSK_ISA
