// From a burst's likelihoods to its packet. The twins are the readers in link/bursts.
#pragma once

#include "gr_dsk/link/receiver/checksums.h"
#include "gr_dsk/link/receiver/interface.h"

namespace gr_dsk {

constexpr int kSymbolBits = __builtin_ctz(kAlphabet);

// One attempt at a burst's packet.
struct Attempt {
    Buffer<float> beliefs;         // [symbol][value]: the likelihoods, and then what the code adds
    std::vector<int32_t> symbols;  // the likeliest, and with a packet those that were sent
};

class PacketReader {
public:
    explicit PacketReader(const Setup& setup) : setup_(setup) {}

    std::optional<Packet> read(int number, int user, bool thorough, Attempt& attempt) const {
        return number == 0 ? read_version1(user, attempt)
                           : read_version2(number, user, thorough, attempt);
    }

private:
    static constexpr size_t kHeader = 4;
    static constexpr size_t kCrc = 4;

    // Packs values of `width` bits, most significant first. Bits that fill no byte are dropped.
    template <class Value>
    static std::string packed(size_t count, int width, Value value) {
        std::string bytes;
        uint32_t held = 0;
        int bits = 0;
        for (size_t i = 0; i < count; ++i) {
            held = held << width | value(i);
            if ((bits += width) >= 8) {
                bytes += static_cast<char>(held >> (bits -= 8));
            }
        }
        return bytes;
    }

    static uint32_t number_at(const std::string& data, size_t first, size_t bytes) {
        uint32_t number = 0;
        for (size_t i = first; i < first + bytes; ++i) {
            number = number << 8 | static_cast<uint8_t>(data[i]);
        }
        return number;
    }

    // Returns the packet if its CRC holds. `data` is then what was sent, with its padding mended.
    static std::optional<Packet> checked(std::string& data, int version, size_t length,
                                         const std::string& known) {
        const size_t end = kHeader + length;
        if (end + kCrc > data.size()) {
            return std::nullopt;
        }
        const uint32_t sequence = number_at(data, 2, 2);
        const std::string label =
            "dsk" + std::to_string(version) + " packet " + std::to_string(sequence);
        const std::string mask = std::string(kHeader, 0) + shake128(label, data.size() - kHeader);
        std::string plain = data;
        for (size_t i = 0; i < plain.size(); ++i) {
            plain[i] = static_cast<char>(plain[i] ^ mask[i]);
        }
        if (number_at(plain, end, kCrc) != crc32(known + plain.substr(0, end))) {
            return std::nullopt;
        }
        data.replace(end + kCrc, std::string::npos, mask, end + kCrc);
        return Packet{plain.substr(kHeader, length), static_cast<int>(sequence), true, true};
    }

    static std::optional<Packet> parse_version1(std::string& data, int user, bool fec) {
        if (number_at(data, 0, 1) != (fec ? 0x11 : 0x10)) {
            return std::nullopt;
        }
        return checked(data, 1, number_at(data, 1, 1), {static_cast<char>(user)});
    }

    std::optional<Packet> read_version1(int user, Attempt& attempt) const {
        const std::vector<int32_t>& places = setup_.schemes[0].places;
        const std::vector<int32_t>& whitening = setup_.senders[user].whitening;
        std::vector<int32_t>& symbols = attempt.symbols;
        const auto mask = [](size_t place) { return 1 << (kSymbolBits - 1 - place % kSymbolBits); };
        const auto bit = [](const std::string& data, size_t i) {
            return i / 8 < data.size() && (data[i / 8] >> (7 - i % 8) & 1) != 0;
        };
        std::string data = packed(symbols.size(), kSymbolBits,
                                  [&](size_t i) { return symbols[i] ^ whitening[i]; });
        if (auto packet = parse_version1(data, user, false)) {
            symbols = whitening;
            for (size_t i = 0; i < places.size(); ++i) {
                symbols[i / kSymbolBits] ^= bit(data, i) ? mask(i) : 0;
            }
            return packet;
        }
        std::vector<float> by_row(places.size());
        std::vector<float> llrs(places.size());
        setup_.kernels.bit_llrs(attempt.beliefs.data(), symbols.size(), by_row.data());
        for (size_t i = 0; i < places.size(); ++i) {
            const int flipped = whitening[places[i] / kSymbolBits] & mask(places[i]);
            llrs[i] = by_row[places[i]] * (flipped != 0 ? -1.0F : 1.0F);
        }
        std::vector<uint8_t> bits(places.size() / 2);
        setup_.coding.viterbi(llrs.data(), bits.size(), setup_.common.polynomials, bits.data());
        data = packed(8 * static_cast<size_t>(setup_.schemes[0].packet_bytes), 1,
                      [&](size_t i) { return bits[i]; });
        auto packet = parse_version1(data, user, true);
        if (packet) {
            symbols = whitening;
            uint32_t history = 0;
            for (size_t i = 0; i < places.size(); ++i) {
                history = i % 2 == 0 ? history << 1 | (bit(data, i / 2) ? 1 : 0) : history;
                symbols[places[i] / kSymbolBits] ^=
                    __builtin_parity(history & setup_.common.polynomials[i % 2]) * mask(places[i]);
            }
        }
        return packet;
    }

    std::optional<Packet> read_version2(int number, int user, bool thorough,
                                        Attempt& attempt) const {
        // Rounds of belief propagation between two channel estimates, and when nothing else is left
        // to try. Each attempt starts afresh: going on from the last locks in errors under load.
        constexpr int kRounds = 6;
        constexpr int kThoroughRounds = 40;
        // The packet's first two bytes, as docs/burst-format.md has them.
        constexpr uint32_t kFirst = 0x8000;
        constexpr uint32_t kLast = 0x4000;
        constexpr uint32_t kLength = 0x3FFF;
        const Scheme& scheme = setup_.schemes[number];
        thread_local Buffer<float> messages;
        thread_local Buffer<float> posterior;
        messages.resize(std::max(messages.size(), 2 * attempt.beliefs.size()));
        posterior.resize(attempt.beliefs.size());
        std::vector<uint8_t> word(attempt.symbols.size());
        const LdpcArrays arrays{attempt.beliefs.data(), messages.data(), posterior.data(),
                                word.data()};
        if (!scheme.code->decode(arrays, thorough ? kThoroughRounds : kRounds).valid) {
            attempt.beliefs.swap(posterior);
            return std::nullopt;
        }
        std::string data = packed(scheme.places.size(), kSymbolBits,
                                  [&](size_t i) { return word[scheme.places[i]]; });
        const uint32_t flags = number_at(data, 0, 2);
        auto packet =
            checked(data, 2, flags & kLength, {static_cast<char>(user), static_cast<char>(number)});
        if (packet) {
            packet->first = (flags & kFirst) != 0;
            packet->last = (flags & kLast) != 0;
            attempt.symbols.assign(word.begin(), word.end());
        }
        return packet;
    }

    const Setup& setup_;
};

}  // namespace gr_dsk
