// The two directions of a mock radio, and the air that they play into and listen to.

#pragma once

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <SoapySDR/Constants.h>
#include <SoapySDR/Errors.h>
#include <algorithm>
#include <chrono>
#include <cmath>
#include <complex>
#include <cstdlib>
#include <deque>
#include <fstream>
#include <iomanip>
#include <mutex>
#include <random>
#include <thread>

#include "mock_models.h"

using Sample = std::complex<float>;
using Samples = std::vector<Sample>;

constexpr long long second_ns = 1'000'000'000;
constexpr long long stall_ns = second_ns;
constexpr size_t overflow_samples = 50'000;
// After these the stream pauses, so that a live receiver on a busy machine has nothing to shed.
constexpr size_t silent_samples = 400'000;

inline long long host_ns() {
    const auto now = std::chrono::steady_clock::now().time_since_epoch();
    return std::chrono::duration_cast<std::chrono::nanoseconds>(now).count();
}

inline void sleep_until(long long ns) {
    std::this_thread::sleep_for(std::chrono::nanoseconds(ns - host_ns()));
}

inline std::ofstream log_file;
inline std::mutex log_mutex;

template <typename Value>
void note(const std::string& name, const Value& value) {
    const std::lock_guard lock(log_mutex);
    if (!log_file.is_open()) log_file.open(std::getenv("MOCK_RADIO_LOG"));
    log_file << std::setprecision(15) << name << ' ' << value << std::endl;
}

// $MOCK_RADIO_TX_NAME or $MOCK_RADIO_RX_NAME, or else $MOCK_RADIO_NAME, or else "".
inline std::string option(bool sending, const std::string& name) {
    const char* value =
        std::getenv(((sending ? "MOCK_RADIO_TX_" : "MOCK_RADIO_RX_") + name).c_str());
    if (value == nullptr) value = std::getenv(("MOCK_RADIO_" + name).c_str());
    return value != nullptr ? value : "";
}

// How a stream was set up.
struct Setup {
    int habits;
    double rate, frequency, throughput;
    size_t channels, transfer, transfers;
};

class MockStream {
public:
    MockStream(bool sending, const Setup& setup) : setup_(setup) {
        const std::string ether = option(sending, "ETHER"), stall = option(sending, "STALL");
        if (!stall.empty()) stall_at_ = std::stoull(stall);
        live_ = !ether.empty();
        if (!live_) {
            file_ = open(option(sending, "AIR").c_str(),
                         sending ? O_WRONLY | O_CREAT | O_TRUNC : O_RDONLY, 0600);
            return;
        }
        const std::string name = ether + "/" + std::to_string(std::llround(setup.frequency)) + "_" +
                                 std::to_string(std::llround(setup.rate));
        // The first to make this link says when the file's first sample was, for all.
        const std::string start = name + ".start_ns";
        std::ignore = symlink(std::to_string(host_ns()).c_str(), start.c_str());
        char text[32] = {};
        std::ignore = readlink(start.c_str(), text, sizeof text - 1);
        start_ns_ = std::stoll(text);
        file_ = open((name + ".cf32").c_str(), O_RDWR | O_CREAT, 0600);
    }
    MockStream(const MockStream&) = delete;
    virtual ~MockStream() { close(file_); }
    size_t transfer() const { return setup_.transfer; }

    bool active = false;

protected:
    bool has(Habit habit) const { return (setup_.habits & habit) != 0; }
    long long lasts_ns(size_t samples) const { return std::llround(samples * 1e9 / setup_.rate); }
    size_t sample_at(long long ns) const { return (ns - start_ns_) * 1e-9 * setup_.rate; }

    // The samples that go by while a transfer waits for a link that is too slow.
    size_t shortfall() const {
        return setup_.transfer * std::max(0.0, setup_.rate / setup_.throughput - 1);
    }

    bool stall() {
        if (passed_ < stall_at_) return false;
        stall_at_ = SIZE_MAX;
        sleep_until(host_ns() + stall_ns);
        return true;
    }

    // Return how many of the samples the file had. The others are zero.
    size_t read_air(Sample* samples, size_t count, size_t at) const {
        std::fill_n(samples, count, Sample());
        const ssize_t bytes = pread(file_, samples, count * sizeof(Sample), at * sizeof(Sample));
        return std::max<ssize_t>(0, bytes) / sizeof(Sample);
    }

    void write_air(const Samples& samples, size_t at) const {
        std::ignore =
            pwrite(file_, samples.data(), samples.size() * sizeof(Sample), at * sizeof(Sample));
    }

    // What is over full scale wraps around, as it does in these drivers' casts.
    void quantize(Sample* samples, size_t count) const {
        auto* parts = reinterpret_cast<float*>(samples);
        for (size_t i = 0; has(eight_bits) && i < 2 * count; ++i) {
            parts[i] = static_cast<signed char>(static_cast<int>(parts[i] * 127)) / 127.0f;
        }
    }

    const Setup setup_;
    bool live_;
    int file_;
    long long start_ns_ = 0;
    size_t passed_ = 0, stall_at_ = SIZE_MAX;
};

// Each transfer gets its time on the air when it is queued, and is played once that has passed.
class Sender : public MockStream {
public:
    explicit Sender(const Setup& setup) : MockStream(true, setup) {}
    ~Sender() override { play(); }

    // `time_ns` is by the radio's clock, which is `epoch_ns` ahead of the host's.
    int write(const Sample* samples, size_t offered, int flags, long long time_ns,
              long long epoch_ns, long timeout_us) {
        const bool stalled = stall();
        stall_is_over_ |= stalled;
        const long long deadline_ns = host_ns() + 1000 * timeout_us;
        std::unique_lock lock(mutex_);
        for (play(); queue_.size() >= setup_.transfers; play()) {
            if (host_ns() >= deadline_ns) return SOAPY_SDR_TIMEOUT;
            const long long room_ns = std::min(queue_.front().end_ns, deadline_ns);
            lock.unlock();
            sleep_until(room_ns);
            lock.lock();
        }
        const size_t count = std::min(offered, setup_.transfer - filling_.samples.size());
        filling_.samples.insert(filling_.samples.end(), samples, samples + count);
        filling_.last = (flags & SOAPY_SDR_END_BURST) != 0 && count == offered;
        filling_.stalled |= stalled;
        passed_ += count;
        if (length_ == 0) {
            const bool timed = has(usrp) && (flags & SOAPY_SDR_HAS_TIME) != 0;
            start_ = timed ? std::to_string(time_ns) : "now";
            late_ = timed && stall_is_over_ && time_ns - epoch_ns < host_ns();
            if (timed && !late_) move_on_to(time_ns - epoch_ns);
        }
        length_ += count;
        // Only a USRP plays a transfer that is not full.
        if (has(usrp) || filling_.samples.size() == setup_.transfer) enqueue();
        return static_cast<int>(count);
    }

    int status(int& flags, long timeout_us) {
        const long long deadline_ns = host_ns() + 1000 * timeout_us;
        for (; host_ns() < deadline_ns; sleep_until(host_ns() + 5'000'000)) {
            const std::lock_guard lock(mutex_);
            play();
            if (reports_.empty()) continue;
            const int report = reports_.front();
            reports_.pop_front();
            flags = report == 0 ? SOAPY_SDR_END_BURST : 0;
            return report;
        }
        return SOAPY_SDR_TIMEOUT;
    }

private:
    struct Transfer {
        Samples samples;
        bool last = false, stalled = false;
        long long end_ns = 0;
        std::string burst;  // if it ends one: its length, and its time if it had one
    };

    void move_on_to(long long ns) {
        free_ns_ = std::max(free_ns_, ns);
        if (live_) at_ = std::max(at_, sample_at(free_ns_));
    }

    void enqueue() {
        Transfer next = std::move(filling_);
        filling_ = {};
        const bool within_burst = length_ > next.samples.size();
        if (next.last) next.burst = std::to_string(length_) + ' ' + start_, length_ = 0;
        if (late_) return reports_.push_back(SOAPY_SDR_TIME_ERROR);
        // libhackrf has three other transfers under way when it asks for one.
        const long long soonest_ns = host_ns() + (has(hackrf) ? 3 * lasts_ns(setup_.transfer) : 0);
        if (free_ns_ < soonest_ns) {
            move_on_to(soonest_ns);
            if (within_burst && (live_ || next.stalled)) reports_.push_back(SOAPY_SDR_UNDERFLOW);
            if (within_burst && next.stalled && !live_) at_ += overflow_samples;
        }
        quantize(next.samples.data(), next.samples.size());
        next.samples.resize(next.samples.size() + shortfall());
        next.end_ns = free_ns_ += lasts_ns(next.samples.size());
        // A listener may read the ether as soon as the time has come, so it is written ahead.
        if (live_) add_to_ether(next.samples);
        queue_.push_back(std::move(next));
    }

    void add_to_ether(const Samples& samples) {
        if (std::any_of(samples.begin(), samples.end(), [](Sample s) { return s != Sample(); })) {
            Samples sum(samples.size());
            flock(file_, LOCK_EX);
            read_air(sum.data(), sum.size(), at_);
            std::transform(sum.begin(), sum.end(), samples.begin(), sum.begin(), std::plus<>());
            write_air(sum, at_);
            flock(file_, LOCK_UN);
        }
        at_ += samples.size();
    }

    void play() {
        for (; !queue_.empty() && queue_.front().end_ns <= host_ns(); queue_.pop_front()) {
            const Transfer& next = queue_.front();
            if (!live_) write_air(next.samples, at_), at_ += next.samples.size();
            if (next.last) note("burst", next.burst), reports_.push_back(0);
        }
    }

    std::mutex mutex_;
    Transfer filling_;
    std::deque<Transfer> queue_;
    std::deque<int> reports_;
    std::string start_;
    long long free_ns_ = 0;
    size_t at_ = 0, length_ = 0;
    bool late_ = false, stall_is_over_ = false;
};

// Samples become available a whole transfer at a time.
class Listener : public MockStream {
public:
    explicit Listener(const Setup& setup) : MockStream(false, setup), noise_(live_ ? 65537 : 0) {
        std::mt19937 random(getpid());
        std::normal_distribution<float> normal(0, 1e-3 / std::sqrt(2));
        for (Sample& sample : noise_) sample = {normal(random), normal(random)};
    }

    // `time_ns` is by the host's clock.
    int read(void* const* buffers, size_t wanted, long long& time_ns) {
        if (!active || silence_ > silent_samples) {
            sleep_until(host_ns() + 10'000'000);
            return SOAPY_SDR_TIMEOUT;
        }
        if (first_ns_ == 0) {
            due_ns_ = first_ns_ = host_ns();
            first_ = live_ ? sample_at(first_ns_) : 0;
        }
        if (const size_t lost = overflow()) {
            passed_ += lost;
            left_ = 0;
            if (!has(silent_overflow)) return SOAPY_SDR_OVERFLOW;
        }
        if (left_ == 0) await_transfer();
        const size_t count = std::min({wanted, left_, stall_at_ - std::min(passed_, stall_at_)});
        auto* samples = static_cast<Sample*>(buffers[0]);
        const size_t heard = read_air(samples, count, first_ + passed_);
        if (!live_) silence_ += count - heard;
        for (size_t i = 0; live_ && i < count; ++i) samples[i] += noise_[(passed_ + i) % 65537];
        quantize(samples, count);
        for (size_t channel = 1; channel < setup_.channels; ++channel) {
            std::copy_n(samples, count, static_cast<Sample*>(buffers[channel]));
        }
        time_ns = first_ns_ + lasts_ns(passed_);
        passed_ += count;
        left_ -= count;
        return static_cast<int>(count);
    }

private:
    size_t overflow() {
        const bool stalled = stall();
        if (!live_) return stalled ? overflow_samples : 0;
        const size_t now = sample_at(host_ns()) - first_;
        return now > passed_ + setup_.transfers * setup_.transfer ? now - passed_ : 0;
    }

    void await_transfer() {
        passed_ += shortfall();
        left_ = setup_.transfer;
        // A file waits for a host that is slow, though for no more than the driver would queue.
        const long long oldest_ns = host_ns() - lasts_ns(setup_.transfers * left_) / 2;
        due_ns_ = live_ ? first_ns_ + lasts_ns(passed_ + left_)
                        : std::max(due_ns_, oldest_ns) + lasts_ns(shortfall() + left_);
        sleep_until(due_ns_);
    }

    Samples noise_;
    long long first_ns_ = 0, due_ns_ = 0;
    size_t first_ = 0, left_ = 0, silence_ = 0;
};
