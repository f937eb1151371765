// What the bindings see of the packet receiver.
//
// This is the tuned receiver: every heuristic stands here, with its constant and its reason. The
// same method without them is python/gr_dsk/link/receiver/textbook.py, which is the one to read
// first. It is compiled once, and reaches the vector kernels through their tables.
#pragma once

#include <optional>
#include <string>

#include "gr_dsk/coding/interface.h"
#include "gr_dsk/link/interface.h"

namespace gr_dsk {

// Of a symbol or a sample in the stream.
using Position = int64_t;

// One of SCHEMES.
struct Scheme {
    Rows rows;
    float least_information;
    float echo_share;
    int packet_bytes;
    const LdpcDecoder* code;  // none for version 1
    // Where the code puts its data symbols, or for version 1 each of its bits.
    std::vector<int32_t> places;
};

// What one user sends. The arrays must last as long as the Setup.
struct Sender {
    const Complex* training;               // [span]
    const Complex* headers;                // [Setup::headers][block][header row]
    std::vector<const Complex*> carriers;  // [scheme][span]
    std::vector<int32_t> whitening;        // of version 1's symbols
};

// `Common` of _setup.py: the values that the Python has too. Lengths are in symbols.
struct Common {
    int lead;           // the silence before a burst's span
    int length;         // of a burst, silence included
    int dispensable;    // how much of a burst may be missing at the stream's end
    int capture_room;   // the silence to each side of a captured slot
    int precursor;      // how far before a burst's start the pulses of its first echo begin
    int hop;            // of the chirp correlator
    int lags;           // that one of its scores sums
    int most_skew;      // between the two chirps' peaks
    double per_skew;    // the carrier offset for each symbol of skew, in cycles a symbol
    double threshold;   // the score of a candidate
    double evident;     // the score of one that is a burst, whoever sent it
    float least_share;  // of the received power, below which the residual is the model's error
    double faintest_arrival;  // the share of the strongest tap's power that marks the first path
    Polynomials polynomials;  // of version 1's code
};

// All that receivers for the same users and antennas share. It never changes.
struct Setup {
    LinkKernels kernels;
    CodingKernels coding;
    Layout layout;
    BurstTuning tuning;
    Flattening flattening;
    const PilotSearch* search;
    std::unique_ptr<UserScreen> screen;
    const ChirpScorer* scorer;
    std::vector<uint8_t> trained;  // the chunks that hold every user's chirps and pilots
    std::vector<int32_t> header_rows;
    int headers;
    std::vector<Scheme> schemes;
    std::vector<Sender> senders;
    Common common;

    // Bursts whose starts are nearer than this overlap. The rest of a length is silence and echoes.
    [[nodiscard]] int overlap() const { return common.length - layout.margin; }
    [[nodiscard]] int users() const { return static_cast<int>(senders.size()); }
};

// The matched filter for each sampling phase, from the earliest on.
struct Pulses {
    int rate;
    std::vector<std::vector<float>> taps;
};

struct Packet {
    std::string payload;
    int sequence;
    bool first;
    bool last;
};

// An `Outcome` of reception.py.
struct Outcome {
    int user;
    int scheme;  // -1 for a later version
    std::optional<Packet> packet;
    double power;
    double sinr;
    double frequency;
    Position start;
    double lateness;
    std::vector<uint8_t> bits;
    Taps response;  // whose gains are [antenna][block][tap]
    int arrival;
    double drift;
};

// What has come of a stream since the last call.
struct Progress {
    std::vector<Outcome> outcomes;
    int unclaimed = 0;
    int overloaded = 0;
};

// An `Effort` of _policy.py.
struct Effort {
    bool final_bits = true;
    bool hurried = false;
    bool prompt = false;
};

// The receiver from the front end's output on.
class Receiver {
public:
    virtual ~Receiver() = default;
    [[nodiscard]] virtual std::unique_ptr<Receiver> clone() const = 0;

    // Takes rows of `count` samples, `stride` apart. Those from symbol `received` on are padding.
    // With `meanwhile`, another thread starts on them, while the caller has other work.
    virtual void begin(const Complex* samples, ptrdiff_t stride, Position count, Position received,
                       Effort effort, bool meanwhile) = 0;
    // Does what is left of that.
    virtual Progress collect() = 0;
    virtual Progress finish(Position received, Effort effort) = 0;
    // The position of the next symbol.
    [[nodiscard]] virtual Position end() const = 0;
};

// `latency` is the front end's, in samples.
std::unique_ptr<Receiver> make_receiver(const Setup& setup, Pulses pulses, int latency,
                                        int threads);

// Decodes one slot of the legacy finder, in rows of a body's length.
std::vector<Outcome> decode_capture(const Setup& setup, const Complex* symbols, double frequency);

}  // namespace gr_dsk
