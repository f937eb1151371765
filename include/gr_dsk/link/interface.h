// The link's interface, which is the same for every instruction set.
//
// The protocols in estimation/interface.py and sync/search.py document it, and the NumPy twins
// beside them the mathematics. Callers check all sizes and indices.
#pragma once

#include <map>
#include <mutex>

#include "gr_dsk/common.h"

namespace gr_dsk {

// Noise is measured, and gains are held, over chunks of this many symbols.
constexpr int kChunk = 16;
// The values of a DSK symbol.
constexpr int kAlphabet = 64;
// The lags that one pilot search covers, centred on zero.
constexpr int kSearchLags = 32;
constexpr int kChirpBlock = 4096;

// In symbols. `margin` is how far a window reaches beyond each end of the span.
struct Layout {
    int blocks;
    int block;
    int chirp;
    int margin;
    int antennas;

    [[nodiscard]] int span() const { return blocks * block + 2 * chirp; }
    [[nodiscard]] int window() const { return span() + 2 * margin; }
    [[nodiscard]] int segments() const { return span() / block; }
    [[nodiscard]] int knots() const { return 2 * segments() + 3; }
};

// The part of the residual stream that one burst touches: [antennas, Layout::window()].
struct Window {
    Complex* first;
    ptrdiff_t stride;
    float least_noise;

    [[nodiscard]] Complex* of(int antenna) const { return first + antenna * stride; }
};

struct BurstTuning {
    int smoothing_rounds;
    float ample_snr;
    float noise_excess;
    float lone_threshold;
    float expectation_weight;
    float least_tap;
    float least_tap_share;
    float quiet_share;
    float row_caution;
    float most_feedback;
    float most_rise;
    float chirp_step;
    int chirp_reach;
    int excess_reach;
};

// Samples a symbol at which a burst is flattened.
constexpr int kFlatRate = 4;

struct FlatRound {
    float step;
    float level;
    float floor;
};

struct FlatShaping {
    std::vector<float> pulse;  // [kFlatRate][an odd number of taps]
    std::vector<float> lowpass;
    std::vector<FlatRound> rounds;
};

struct Flattening {
    FlatShaping shaping;
    std::vector<float> bank;  // [2][4 * reach + 2]
    float excess_power;
    float cubic;
};

// One antenna's taps.
struct Taps {
    std::vector<int32_t> lags;
    std::vector<Complex> gains;  // [knot][tap], and a vector's worth of padding
};

// The DSK symbols of a burst: rows in runs of kChunk, each over `n_doppler` blocks.
struct Rows {
    std::vector<int32_t> runs;
    int n_doppler;
    std::vector<Complex> phases;  // [kAlphabet / n_doppler]

    [[nodiscard]] int symbols(int blocks) const {
        return blocks / n_doppler * static_cast<int>(runs.size()) * kChunk;
    }
};

// For each chunk of a span, whether any of its symbols is other than 0.
inline std::vector<uint8_t> known_chunks(const Layout& layout, const Complex* symbols) {
    std::vector<uint8_t> known(layout.span() / kChunk);
    for (uint8_t& chunk : known) {
        chunk = std::count(symbols, symbols + kChunk, Complex{}) < kChunk ? 1 : 0;
        symbols += kChunk;
    }
    return known;
}

class BurstEngine {
public:
    virtual ~BurstEngine() = default;
    [[nodiscard]] virtual std::unique_ptr<BurstEngine> clone() const = 0;

    virtual void start(double frequency) = 0;
    // It reads only the chunks of `symbols` that are `known`.
    virtual void train(const Complex* symbols, const std::vector<uint8_t>& known) = 0;
    // The carrier is not copied, and must last.
    virtual void expect(const Complex* carrier, const Rows& rows) = 0;

    // These two are Python's `estimate`.
    virtual bool fit(const Window& window, int reach) = 0;
    virtual void cancel_chirps(const Window& window) = 0;
    virtual void impose(const Window& window, const std::vector<Taps>& taps) = 0;
    virtual void match(const Window& window, float echo_share, float kept) = 0;
    virtual void matched_row(int row, Complex* out, int stride) = 0;
    virtual float likelihoods(float* out, int32_t* likeliest) = 0;
    virtual bool cancel(const Window& window, const float* beliefs) = 0;
    // The same for the symbols that were sent, each below kAlphabet.
    virtual void cancel_known(const Window& window, const int32_t* symbols) = 0;
    virtual bool cancel_flat(const Window& window, const Flattening& how) = 0;
    virtual void withdraw(const Window& window) = 0;

    [[nodiscard]] virtual const std::vector<Taps>& taps() const = 0;
    [[nodiscard]] virtual float fitted() const = 0;
};

struct SearchTuning {
    int box_lags;
    int box_strips;
    int strips;
    float alias_penalty;
    float centroid_floor;
};

struct Peak {
    float score;
    int lag;
    double frequency;
};

class PilotSearch {
public:
    virtual ~PilotSearch() = default;
    [[nodiscard]] virtual std::vector<Peak> run(const Window& window,
                                                const std::vector<int32_t>& users, double frequency,
                                                int group_rows, int aliases) const = 0;
};

// The tuned receiver's first look for its users. Threads may share it.
class UserScreen {
public:
    virtual ~UserScreen() = default;

    // Sets scores[user], in standard deviations of the noise, for the users from `first` to `end`.
    // It looks at `lags` lags about the window's start: a multiple of 4, up to kSearchLags. It
    // covers three Doppler aliases, or nine if `wide`.
    virtual void run(const Window& window, double frequency, int lags, bool wide, int first,
                     int end, float* scores) const = 0;
};

struct ChirpShape {
    int length;
    int hop;
    int lags;
    float least_share;
};

// Correlates a stream with a burst's two chirps. Threads may share it.
class ChirpScorer {
public:
    virtual ~ChirpScorer() = default;

    // Adds the scores of symbols[kChirpBlock] to up[hop] and down[hop].
    virtual void add(const Complex* symbols, float* up, float* down) const = 0;
};

struct PeakRule {
    float least;
    int reach;
    std::vector<float> handicaps;  // of each step to a partner, an odd number of them
};

struct ChirpPeak {
    int place;
    int step;
    float score;
    float partner;
};

struct LinkKernels {
    std::unique_ptr<BurstEngine> (*burst_engine)(const Layout& layout, const BurstTuning& tuning);
    // Pilots are [users, blocks, rows].
    std::unique_ptr<PilotSearch> (*pilot_search)(const Layout& layout, const SearchTuning& tuning,
                                                 std::vector<int32_t> rows,
                                                 std::vector<Complex> pilots);
    // For each user, the known symbols [span].
    std::unique_ptr<UserScreen> (*user_screen)(const Layout& layout,
                                               const std::vector<const Complex*>& trainings);
    std::unique_ptr<ChirpScorer> (*chirp_scorer)(const Complex* up_chirp, const ChirpShape& shape);
    // out[i] = sum over k of taps[k] * in[step * i + k], for i < count.
    void (*filter)(const Complex* in, const float* taps, int n_taps, int step, Complex* out,
                   size_t count);
    std::vector<ChirpPeak> (*chirp_peaks)(const float* own, const float* other, int count,
                                          const PeakRule& rule);
    // out[symbol][bit] = ln(P(1) / P(0)), most significant first.
    void (*bit_llrs)(const float* likelihoods, size_t symbols, float* out);
    // out[rate * i + p] = sum over k of taps[p * n_taps + k] * in[i + k], for i below `count`.
    void (*upsample)(const Complex* in, const float* taps, int n_taps, int rate, Complex* out,
                     size_t count);
    // In place, with an odd number of taps. Samples that are not to be `filled` are only clipped.
    void (*flatten)(Complex* samples, const uint8_t* filled, size_t count,
                    const std::vector<float>& lowpass, const std::vector<FlatRound>& rounds);
    // Writes every `step`-th of the kFlatRate * count samples.
    void (*flat_waveform)(const Complex* symbols, size_t count, const FlatShaping& how, int step,
                          Complex* out);
    // The largest magnitude of a real or imaginary part, or NaN if one is NaN.
    float (*largest_part)(const Complex* in, size_t count);
    // How many have a part that reaches `full_scale`.
    size_t (*count_clipped)(const Complex* in, size_t count, float full_scale);
    // Adds the energy of each of `count` cells, times `scale`.
    void (*cell_powers)(const Complex* in, int cell, float scale, float* out, size_t count);
    // The index of the first value above `least`, or `count`.
    size_t (*first_above)(const float* values, size_t count, float least);
    // The real part of the sum of conj(a) * b, for a multiple of kChunk samples.
    float (*real_dot)(const Complex* a, const Complex* b, size_t count);
    // Adds the change from `before` to `after`.
    void (*merge)(const Complex* after, const Complex* before, Complex* to, size_t count);
};
GR_DSK_FOR_EACH_ISA(LinkKernels, link_kernels)

}  // namespace gr_dsk
