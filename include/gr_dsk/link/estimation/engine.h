// One burst on the residual stream. Its NumPy twin is
// python/gr_dsk/link/estimation/_numpy_engine.py.
#pragma once

#include "gr_dsk/link/estimation/chirp_canceller.h"
#include "gr_dsk/link/estimation/demapper.h"
#include "gr_dsk/link/estimation/flattening.h"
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
          known_(layout.span() / kChunk),
          precision_(known_.size()),
          main_{Buffer<Complex>(layout.span() + 4 * layout.margin),
                std::vector<Taps>(layout.antennas)} {}

    [[nodiscard]] std::unique_ptr<BurstEngine> clone() const override {
        return std::make_unique<VectorBurstEngine>(*this);
    }

    void start(double frequency) override {
        frequency_ = frequency;
        main_.taps.assign(layout_.antennas, Taps{});
        main_.fitted = 0;
        excess_.taps.clear();
        excess_.fitted = 0;
        demapper_.clear();
        variance_ = 1;
    }

    void train(const Complex* symbols, const std::vector<uint8_t>& known) override {
        known_ = known;
        CVec ramp[kChunk / kLanes];
        geometric(ramp, kChunk / kLanes, 1.0, phasor(frequency_));
        const std::complex<double> step = phasor(frequency_ * kChunk);
        std::complex<double> turn = 1;
        Complex* to = span_of(main_.sent);
        for (size_t c = 0; c < known.size(); ++c, turn = times(turn, step)) {
            for (const CVec& within : ramp) {
                store_joined(to, known[c] != 0 ? load_split(symbols) * within * splat(Complex(turn))
                                               : CVec{});
                to += kLanes;
                symbols += kLanes;
            }
        }
        chirps_[0].take(span_of(main_.sent));
        chirps_[1].take(span_of(main_.sent) + layout_.span() - layout_.chirp);
        std::fill_n(known_.begin(), first_chunk_, 0);
        std::fill(known_.begin() + end_chunk_, known_.end(), 0);
    }

    void expect(const Complex* carrier, const Rows& rows) override {
        carrier_ = carrier;
        demapper_.assign(1, Demapper(layout_, tuning_, rows));
    }

    bool fit(const Window& window, int reach) override {
        if (!excess_.taps.empty()) {
            fit(window, excess_, reach);
        }
        return fit(window, main_, reach);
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
        change_taps(window, main_, std::move(padded), kAnyRise);
        cancel_chirps(window);
    }

    void match(const Window& window, float echo_share, float kept) override {
        Scratch& work = scratch();
        for (int antenna = 0; antenna < layout_.antennas; ++antenna) {
            const Complex* residual = measure(window, antenna);
            const auto [total, squares] = tap_powers(layout_, main_.taps[antenna]);
            const auto echoes = static_cast<float>(std::max(total - squares / total, 0.0));
            const float most = 1 / (echo_share * variance_ * echoes + 1e-36F);
            TapFilter filter(layout_, main_.taps[antenna]);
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
        const bool better = change_symbols(window, tuning_.most_rise);
        variance_ = better ? variance : variance_;
        return better;
    }

    void cancel_known(const Window& window, const int32_t* symbols) override {
        demapper_[0].modulate(signals(), symbols, span_of(scratch().symbols));
        change_symbols(window, kAnyRise);
        variance_ = 0;
    }

    bool cancel_flat(const Window& window, const Flattening& how) override {
        const int span = layout_.span();
        if (!seems_flat(signals(), layout_.chirp, span - layout_.chirp, frequency_, how.cubic)) {
            return false;
        }
        Complex* symbols = span_of(scratch().symbols);
        std::copy_n(span_of(main_.sent), span, symbols);
        chirps_[0].put_back(symbols);
        chirps_[1].put_back(symbols + span - layout_.chirp);
        excess_.sent.resize(main_.sent.size());
        rebuild(how, frequency_, symbols, span_of(excess_.sent), span);
        keep_body(excess_.sent);
        if (!change_symbols(window, 1)) {
            return false;
        }
        excess_.taps.resize(layout_.antennas);
        excess_.band = how.excess_power;
        fit(window, excess_, tuning_.excess_reach);
        return true;
    }

    void withdraw(const Window& window) override {
        withdraw(window, main_);
        withdraw(window, excess_);
    }

    [[nodiscard]] const std::vector<Taps>& taps() const override { return main_.taps; }
    [[nodiscard]] float fitted() const override {
        return main_.fitted + excess_.fitted * excess_.band;
    }

private:
    static constexpr float kAnyRise = INFINITY;

    // Symbols, and the taps through which they have been cancelled.
    struct Stream {
        Buffer<Complex> sent;
        std::vector<Taps> taps;  // [antenna]
        float fitted = 0;
        float band = 1;  // the share of the band that the symbols fill
    };

    struct Scratch {
        Buffer<Complex> matched;
        Buffer<float> power;
        Buffer<Complex> symbols;  // the carrier, and then the change of the symbols
    };

    [[nodiscard]] Scratch& scratch() const {
        thread_local Scratch work;
        work.matched.resize(layout_.span());
        work.power.resize(layout_.span());
        work.symbols.resize(main_.sent.size());
        return work;
    }

    // Symbols are padded with zeros for every lag at either end of the window.
    Complex* span_of(Buffer<Complex>& padded) const { return padded.data() + 2 * layout_.margin; }

    void keep_body(Buffer<Complex>& padded) const {
        std::fill_n(padded.begin(), 2 * layout_.margin + layout_.chirp, Complex{});
        std::fill_n(padded.rbegin(), 2 * layout_.margin + layout_.chirp, Complex{});
    }

    Signals signals() {
        Scratch& work = scratch();
        return {span_of(work.symbols), span_of(main_.sent), work.matched.data(), work.power.data()};
    }

    // The first lag and their number, up to `reach` beyond lag 0 and the taps.
    [[nodiscard]] std::pair<int, int> lags_within(int reach) const {
        int first = 0;
        int last = 0;
        for (const Stream* stream : {&main_, &excess_}) {
            for (const Taps& taps : stream->taps) {
                first = taps.lags.empty() ? first : std::min(first, taps.lags.front());
                last = taps.lags.empty() ? last : std::max(last, taps.lags.back());
            }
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

    bool fit(const Window& window, Stream& stream, int reach) {
        const auto [first, lags] = lags_within(reach);
        std::vector<Taps> fresh(layout_.antennas);
        std::vector<float> weight(layout_.segments());
        thread_local Buffer<CVec> seen;
        float fitted = 0;
        for (int antenna = 0; antenna < layout_.antennas; ++antenna) {
            observe(window, stream, antenna, first, lags, seen, weight);
            const double enough = tuning_.ample_snr * static_cast<float>(layout_.block) /
                                  tap_powers(layout_, stream.taps[antenna]).total;
            fitted += smoother_.run(seen.data(), weight, enough, first, lags, fresh[antenna]);
        }
        const bool better = change_taps(window, stream, std::move(fresh), tuning_.most_rise);
        stream.fitted = better ? fitted : stream.fitted;
        return better;
    }

    void withdraw(const Window& window, Stream& stream) {
        if (!stream.taps.empty()) {
            change_taps(window, stream, std::vector<Taps>(layout_.antennas), kAnyRise);
        }
        stream.fitted = 0;
    }

    // seen[lag / kLanes][segment] is the gain that best explains the segment, and weight[segment]
    // its precision.
    void observe(const Window& window, Stream& stream, int antenna, int first_lag, int lags,
                 Buffer<CVec>& seen, std::vector<float>& weight) {
        const Complex* residual = measure(window, antenna);
        const int segments = layout_.segments();
        const int per_segment = layout_.block / kChunk;
        const Taps& old = stream.taps[antenna];
        seen.assign(static_cast<size_t>(vectors_for(lags)) * segments, CVec{});
        Correlator correlator(per_segment);
        std::vector<Complex> gains(static_cast<size_t>(vectors_for(lags)) * kLanes);
        for (int s = 0; s < segments; ++s) {
            weight[s] = correlator.take(span_of(stream.sent), precision_.data(), known_.data(),
                                        s * per_segment, (s + 1) * per_segment) /
                        stream.band;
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
    bool change_symbols(const Window& window, float most_rise) {
        keep_body(scratch().symbols);
        Complex* change = span_of(scratch().symbols);
        float* sent = floats(span_of(main_.sent));
        const int first = 2 * first_chunk_ * kChunk;
        const int end = 2 * end_chunk_ * kChunk;
        for (int i = first; i < end; i += kLanes) {
            const Vec fresh = load(floats(change) + i);
            store(floats(change) + i, fresh - load(sent + i));
            store(sent + i, fresh);
        }
        std::fill(known_.begin() + first_chunk_, known_.begin() + end_chunk_, 1);
        if (subtract(window, main_.taps, change, most_rise)) {
            return true;
        }
        for (int i = first; i < end; i += kLanes) {
            store(sent + i, load(sent + i) - load(floats(change) + i));
        }
        return false;
    }

    bool change_taps(const Window& window, Stream& stream, std::vector<Taps> fresh,
                     float most_rise) {
        std::vector<Taps> change;
        change.reserve(layout_.antennas);
        for (int antenna = 0; antenna < layout_.antennas; ++antenna) {
            change.push_back(difference(layout_, fresh[antenna], stream.taps[antenna]));
        }
        const bool better = subtract(window, change, span_of(stream.sent), most_rise);
        if (better) {
            stream.taps = std::move(fresh);
        }
        return better;
    }

    // Cancels these symbols through these taps, and takes that back if the residual rises more.
    bool subtract(const Window& window, const std::vector<Taps>& taps, const Complex* symbols,
                  float most_rise) {
        const auto [before, after] = add_echo(window, taps, symbols, -1);
        const auto samples = static_cast<float>(layout_.antennas * layout_.blocks * layout_.block);
        if (most_rise == kAnyRise || after <= most_rise * before + window.least_noise * samples) {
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
    std::vector<uint8_t> known_;  // [chunk]: whether `main_` has anything there
    Buffer<float> precision_;
    Stream main_;
    Stream excess_;                   // without antennas, unless the burst is flat
    std::vector<Demapper> demapper_;  // none until `expect`
    float variance_ = 1;              // of the data about `main_`
};

}  // namespace gr_dsk::GR_DSK_ISA
