// SoapySDR drivers with no hardware, on which GNU Radio's real Soapy and UHD blocks can run.
//
// Each `mock_NAME` has the rates, antennas, gains, queues and throughput of one radio, and is tuned
// apart for each direction. Blocks that give the same `serial` share one radio. Its settings and
// its bursts become lines of $MOCK_RADIO_LOG. It has two kinds of air:
//
// $MOCK_RADIO_AIR is a cf32 file. The radio plays into it in real time, and what is unplayed when
// it closes is lost. It receives that file, followed by some silence. A test machine is often busy,
// so a host that is slow is forgiven.
//
// $MOCK_RADIO_ETHER is a folder, with a file for each frequency and rate in which a sample's place
// is its time. Radios in any process hear each other there as they send, with noise at -60 dBFS.
// A host that is slow loses what it would on the radio.
//
// At sample number $MOCK_RADIO_STALL the host's call is held up, and that is never forgiven.
// $MOCK_RADIO_TX_AIR, $MOCK_RADIO_RX_STALL and the like apply to one direction.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <atomic>
#include <stdexcept>

#include "mock_streams.h"

namespace {

using SoapySDR::Kwargs;
using SoapySDR::Stream;

double number(const Kwargs& args, const std::string& key, double otherwise) {
    return args.count(key) != 0 ? std::stod(args.at(key)) : otherwise;
}

class MockRadio : public SoapySDR::Device {
public:
    MockRadio(const Model& model, const Kwargs& args)
        : model_(model),
          args_(args),
          clock_hz_(number(args, "master_clock_rate", model.clock_hz)),
          automatic_clock_(has(moves_clock) && args.count("master_clock_rate") == 0) {}

    std::string getHardwareKey() const override { return has(moves_clock) ? "B210" : "mock"; }
    Kwargs getHardwareInfo() const override { return {{"serial", "1"}, {"name", ""}}; }
    size_t getNumChannels(int way) const override { return side(way).channels; }

    Names listAntennas(int way, size_t) const override { return side(way).antennas; }
    void setAntenna(int way, size_t, const std::string& name) override { set_[way].antenna = name; }
    std::string getAntenna(int way, size_t) const override {
        return set_[way].antenna.empty() ? side(way).antennas.at(0) : set_[way].antenna;
    }
    void setBandwidth(int way, size_t, double hertz) override { set_[way].bandwidth = hertz; }
    RangeList getBandwidthRange(int, size_t) const override { return {{0, 56e6}}; }

    Names listClockSources() const override {
        return has(usrp) ? Names{"internal", "external"} : Names{};
    }
    Names listTimeSources() const override { return listClockSources(); }
    std::string getClockSource() const override { return clock_source_; }
    std::string getTimeSource() const override { return time_source_; }
    void setClockSource(const std::string& name) override {
        set_sources(name, has(paired_sources) && name == "internal" ? name : time_source_);
    }
    void setTimeSource(const std::string& name) override {
        set_sources(has(paired_sources) && name == "external" ? name : clock_source_, name);
    }

    Names listGains(int way, size_t) const override {
        Names names;
        for (const Stage& stage : side(way).gains) names.push_back(stage.name);
        return names;
    }
    Range getGainRange(int way, size_t, const std::string& name) const override {
        for (const Stage& stage : side(way).gains) {
            if (stage.name == name) return stage.range;
        }
        return {};
    }
    // SoapyHackRF reads back what it was given. libhackrf rounds that down, or refuses it.
    void setGain(int way, size_t, const std::string& name, double db) override {
        const Range range = getGainRange(way, 0, name);
        if (has(hackrf)) {
            set_[way].read_gain[name] = db;
            if (db > range.maximum()) return;
            set_[way].gain[name] = std::floor(db / range.step()) * range.step();
            return;
        }
        set_[way].read_gain[name] = set_[way].gain[name] = std::clamp(
            std::round(db / range.step()) * range.step(), range.minimum(), range.maximum());
    }
    double getGain(int way, size_t, const std::string& name) const override {
        return set_[way].read_gain.count(name) != 0 ? set_[way].read_gain.at(name) : 0;
    }
    Range getGainRange(int way, size_t) const override {
        return has(lime) ? side(way).gains[0].range : Device::getGainRange(way, 0);
    }
    double getGain(int way, size_t) const override {
        return has(lime) ? getGain(way, 0, side(way).gains[0].name) : Device::getGain(way, 0);
    }
    void setGain(int way, size_t, double db) override {
        if (has(lime)) return setGain(way, 0, side(way).gains[0].name, db);
        if (!has(hackrf)) return Device::setGain(way, 0, db);
        const int amp = db > (way == SOAPY_SDR_TX ? 23 : 51) ? 14 : 0, rest = db - amp;
        setGain(way, 0, "AMP", amp);
        if (way == SOAPY_SDR_TX) return setGain(way, 0, "VGA", rest);
        const int vga = db > 65 ? rest * 40 / 62 : rest / 6 * 2;
        setGain(way, 0, "VGA", vga);
        setGain(way, 0, "LNA", rest - vga);
    }

    Names listFrequencies(int, size_t) const override {
        return has(usrp) ? Names{"RF", "BB"} : Names{"RF"};
    }
    RangeList getFrequencyRange(int, size_t, const std::string& stage) const override {
        return {stage == "RF" ? model_.frequency : Range(-clock_hz_ / 2, clock_hz_ / 2)};
    }
    // Only UHD moves a frequency into range. SoapyHackRF reads back whatever it was given.
    void setFrequency(int way, size_t, const std::string& stage, double hz,
                      const Kwargs&) override {
        const Range range = getFrequencyRange(way, 0, stage)[0];
        set_[way].tuned[stage] = has(usrp) ? std::clamp(hz, range.minimum(), range.maximum()) : hz;
    }
    double getFrequency(int way, size_t, const std::string& stage) const override {
        return set_[way].tuned.at(stage);
    }

    double getMasterClockRate() const override { return clock_hz_; }
    void setMasterClockRate(double hz) override {
        automatic_clock_ = false;
        move_clock(hz);
    }
    RangeList getSampleRateRange(int, size_t) const override {
        RangeList rates = model_.rates;
        for (int by = 512; has(usrp) && by > 0; by -= by > 256 ? 4 : by > 128 ? 2 : 1) {
            rates.emplace_back(clock_hz_ / by, clock_hz_ / by);
        }
        return rates;
    }
    double getSampleRate(int way, size_t) const override { return set_[way].rate; }
    void setSampleRate(int way, size_t, double rate) override {
        choose_clock(rate, 1);
        double& set = set_[way].rate = has(usrp) ? clock_hz_ : std::floor(rate);
        for (const Range& offer : has(usrp) ? getSampleRateRange(way, 0) : RangeList{}) {
            if (std::abs(offer.minimum() - rate) < std::abs(set - rate)) set = offer.minimum();
        }
    }

    // Pulses come on the host's whole seconds.
    bool hasHardwareTime(const std::string&) const override { return has(usrp); }
    long long getHardwareTime(const std::string& what) const override {
        return (what == "PPS" ? host_ns() / second_ns * second_ns : host_ns()) + epoch_ns_;
    }
    void setHardwareTime(long long time_ns, const std::string& what) override {
        epoch_ns_ = time_ns - (what == "PPS" ? (host_ns() / second_ns + 1) * second_ns : host_ns());
    }

    SoapySDR::ArgInfoList getStreamArgsInfo(int, size_t) const override {
        SoapySDR::ArgInfoList offered;
        for (const std::string& key : has(hackrf)   ? Names{"buffers"}
                                      : has(lime)   ? Names{"bufferLength", "latency"}
                                      : has(rtlsdr) ? Names{"bufflen", "buffers", "asyncBuffs"}
                                                    : Names{}) {
            offered.emplace_back().key = key;
        }
        return offered;
    }
    Stream* setupStream(int way, const std::string&, const std::vector<size_t>& channels,
                        const Kwargs& args) override {
        const bool sending = way == SOAPY_SDR_TX;
        const Settings& set = set_[way];
        choose_clock(set.rate, channels.size());
        if (has(moves_clock) && clock_hz_ * channels.size() > 61.44e6) {
            throw std::invalid_argument("the master clock is too fast for two channels");
        }
        const double offset = sending ? set.tuned.at("BB") : -set.tuned.at("BB");
        Setup setup{model_.habits,        set.rate,        set.tuned.at("RF") + offset,
                    side(way).throughput, channels.size(), side(way).transfer,
                    side(way).transfers};
        size_queue(setup, sending, args);
        note_settings(way, setup, offset);
        if (!sending)
            return reinterpret_cast<Stream*>(static_cast<MockStream*>(new Listener(setup)));
        return sender_ = reinterpret_cast<Stream*>(static_cast<MockStream*>(new Sender(setup)));
    }
    void closeStream(Stream* stream) override {
        if (stream == sender_) sender_ = nullptr;
        delete as<MockStream>(stream);
    }
    int activateStream(Stream* stream, int, long long, size_t) override {
        return as<MockStream>(stream)->active = true, 0;
    }
    int deactivateStream(Stream* stream, int, long long) override {
        return as<MockStream>(stream)->active = false, 0;
    }
    size_t getStreamMTU(Stream* stream) const override {
        return as<MockStream>(stream)->transfer();
    }

    int writeStream(Stream* stream, const void* const* buffers, size_t offered, int& flags,
                    long long time_ns, long timeout_us) override {
        // UHD's empty packets, which open and close a stream, arrive as one sample at null.
        if (buffers[0] == nullptr) return static_cast<int>(offered);
        return as<Sender>(stream)->write(static_cast<const Sample*>(buffers[0]), offered, flags,
                                         time_ns, epoch_ns_, timeout_us);
    }
    int readStreamStatus(Stream* stream, size_t&, int& flags, long long&,
                         long timeout_us) override {
        return as<Sender>(stream)->status(flags, timeout_us);
    }
    int readStream(Stream* stream, void* const* buffers, size_t wanted, int& flags,
                   long long& time_ns, long) override {
        // SoapyHackRF waits for its send queue to empty, which a stream of zeros never lets it.
        if (has(hackrf) && sender_ != nullptr) return SOAPY_SDR_TIMEOUT;
        const int count = as<Listener>(stream)->read(buffers, wanted, time_ns);
        flags = has(usrp) ? SOAPY_SDR_HAS_TIME : 0;
        time_ns += epoch_ns_;
        return count;
    }

private:
    struct Settings {
        double rate = 1e6, bandwidth = 0;
        std::string antenna;
        std::map<std::string, double> tuned{{"RF", 0}, {"BB", 0}}, gain, read_gain;
    };

    template <typename Kind>
    static Kind* as(Stream* stream) {
        return static_cast<Kind*>(reinterpret_cast<MockStream*>(stream));
    }
    bool has(Habit habit) const { return (model_.habits & habit) != 0; }
    const Side& side(int way) const { return way == SOAPY_SDR_TX ? model_.tx : model_.rx; }

    void set_sources(const std::string& clock, const std::string& time) {
        if (has(one_reference) && clock == "external" && time == "external") {
            throw std::invalid_argument("the reference input is taken");
        }
        if (has(paired_sources) && (clock != clock_source_ || time != time_source_)) {
            for (Settings& set : set_) set.tuned["RF"] = 2.5e9, set.gain = set.read_gain = {};
        }
        clock_source_ = clock;
        time_source_ = time;
    }

    // UHD takes the largest power of two that fits, but 1 in place of 2.
    void choose_clock(double rate, size_t channels) {
        if (!automatic_clock_) return;
        const double times = std::exp2(std::floor(std::log2(61.44e6 / channels / rate)));
        move_clock(times > 2 ? times * rate : rate);
    }

    // The radio counts its time in ticks, and keeps their number.
    void move_clock(double hz) {
        if (hz != clock_hz_) setHardwareTime(getHardwareTime("") * (clock_hz_ / hz), "");
        clock_hz_ = hz;
    }

    void size_queue(Setup& setup, bool sending, const Kwargs& args) const {
        if (has(lime)) {
            // Up to 16 batches of packets are on the USB, behind a FIFO of at least 4 packets.
            const double most = (setup.rate / 1e6 + 5) * number(args, "latency", 0.5);
            for (setup.transfer = 1020; 2 * setup.transfer < 1020 * most;) setup.transfer *= 2;
            const double fifo = std::max(4080.0, number(args, "bufferLength", 4'194'304));
            setup.transfers = 16 + fifo / setup.transfer;
        } else if (setup.transfer == 0) {
            // A Pluto receives a sixtieth of a second, rounded up to a power of two.
            setup.transfer = std::exp2(std::ceil(std::log2(setup.rate / 60)));
        } else {
            setup.transfer = number(args, "bufflen", 2 * setup.transfer) / 2;
            setup.transfers = number(args, "buffers", setup.transfers) + (has(hackrf) ? 4 : 0);
        }
        if (has(moves_clock) && !sending) setup.transfers = number(args_, "num_recv_frames", 16);
    }

    void note_settings(int way, const Setup& setup, double offset) {
        const std::string prefix = way == SOAPY_SDR_TX ? "tx_" : "rx_";
        double gain = 0;
        for (const auto& [name, db] : set_[way].gain) note(prefix + name, db), gain += db;
        note(prefix + "gain", gain);
        note(prefix + "rate", setup.rate);
        note(prefix + "frequency", setup.frequency);
        note(prefix + "offset", offset);
        note(prefix + "clock", clock_hz_);
        note(prefix + "queue", setup.transfer * setup.transfers);
        note(prefix + "antenna", getAntenna(way, 0));
        note(prefix + "bandwidth", set_[way].bandwidth);
        note(prefix + "clock_source", clock_source_);
        note(prefix + "time_source", time_source_);
    }

    const Model& model_;
    const Kwargs args_;
    double clock_hz_;
    bool automatic_clock_;
    Settings set_[2];
    std::string clock_source_ = "internal", time_source_ = "internal";
    long long epoch_ns_ = 0;
    std::atomic<Stream*> sender_ = nullptr;
};

SoapySDR::KwargsList find(const Kwargs& args) {
    if (args.count("driver") == 0) return {};
    return {{{"serial", args.count("serial") != 0 ? args.at("serial") : "1"}}};
}

SoapySDR::Device* make(const Kwargs& args) {
    return new MockRadio(models.at(args.at("driver").substr(std::string("mock_").size())), args);
}

const auto registrations = [] {
    std::deque<SoapySDR::Registry> made;
    for (const auto& model : models) {
        made.emplace_back("mock_" + model.first, find, make, SOAPY_SDR_ABI_VERSION);
    }
    return made;
}();

}  // namespace
