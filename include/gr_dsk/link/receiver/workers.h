// Threads that share the jobs of a loop.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

namespace gr_dsk {

// The caller works too, and takes whatever no helper has begun. So a helper that is asleep, or has
// no core, holds nothing up.
class Workers {
public:
    explicit Workers(int threads) : helpers_(threads - 1) {}
    Workers(const Workers&) = delete;
    Workers& operator=(const Workers&) = delete;

    ~Workers() {
        stopping_ = true;
        wake();
        for (std::thread& helper : helpers_) {
            if (helper.joinable()) {
                helper.join();
            }
        }
    }

    // Calls job(0) to job(count - 1), in any order.
    void run(size_t count, const std::function<void(size_t)>& job) { share(count, job, true); }

    // The same for jobs too short to wake a helper for.
    void run_short(size_t count, const std::function<void(size_t)>& job) {
        share(count, job, false);
    }

    // Leaves a task, which may call `run` but must not throw, for a helper to lead. Then `join`.
    void post(std::function<void()> task, bool worth_waking) {
        task_ = std::move(task);
        state_ = State::kPosted;
        if (worth_waking) {
            rouse();
        }
    }

    // Returns when the task has ended. Until then the caller is one of its helpers.
    void join() {
        joining_ = std::this_thread::get_id();
        serve([this] { return state_ == State::kIdle; });
    }

private:
    enum class State : uint8_t { kIdle, kPosted, kRunning };

    // Waking takes tens of microseconds, so a helper stays up between the loops of a step.
    static constexpr std::chrono::microseconds kAlert{250};

    void share(size_t count, const std::function<void(size_t)>& job, bool worth_waking) {
        const std::lock_guard<std::mutex> one_at_a_time(running_);
        job_ = &job;
        count_ = count;
        unfinished_ = count;
        unclaimed_ = count;
        if (worth_waking && count > 1) {
            rouse();
        }
        work();
        while (unfinished_ > 0) {
            std::this_thread::yield();
        }
        if (failure_) {
            std::rethrow_exception(std::exchange(failure_, nullptr));
        }
    }

    // Returns whether there was a job.
    bool work() {
        bool worked = false;
        for (size_t left = unclaimed_; left > 0; left = unclaimed_) {
            if (unclaimed_.compare_exchange_weak(left, left - 1)) {
                try {
                    (*job_)(count_ - left);
                } catch (...) {
                    const std::lock_guard<std::mutex> lock(mutex_);
                    failure_ = std::current_exception();
                }
                --unfinished_;
                worked = true;
            }
        }
        return worked;
    }

    // Returns whether there was a task.
    bool lead() {
        State posted = State::kPosted;
        if (state_ != posted || !state_.compare_exchange_strong(posted, State::kRunning)) {
            return false;
        }
        task_();
        state_ = State::kIdle;
        if (joining_ != std::this_thread::get_id() && asleep_ > 0) {
            wake();
        }
        return true;
    }

    void rouse() {
        std::call_once(started_, [this] {
            for (std::thread& helper : helpers_) {
                helper = std::thread([this] { serve([this] { return stopping_.load(); }); });
            }
        });
        if (asleep_ > 0) {
            wake();
        }
    }

    void wake() {
        {
            const std::lock_guard<std::mutex> lock(mutex_);
            ++calls_;
        }
        called_.notify_all();
    }

    template <class Done>
    void serve(Done done) {
        using Clock = std::chrono::steady_clock;
        for (auto last = Clock::now(); !done();) {
            if (lead() || work()) {
                last = Clock::now();
            } else if (Clock::now() < last + kAlert) {
                std::this_thread::yield();
            } else {
                std::unique_lock<std::mutex> lock(mutex_);
                ++asleep_;
                called_.wait(lock, [&, seen = calls_] {
                    return done() || calls_ != seen || unclaimed_ > 0 || state_ == State::kPosted;
                });
                --asleep_;
                last = Clock::now();
            }
        }
    }

    std::vector<std::thread> helpers_;  // started when they are first needed
    std::once_flag started_;
    std::mutex running_;
    const std::function<void(size_t)>* job_ = nullptr;
    size_t count_ = 0;
    std::atomic<size_t> unclaimed_ = 0;
    std::atomic<size_t> unfinished_ = 0;
    std::function<void()> task_;
    std::atomic<State> state_ = State::kIdle;
    std::atomic<std::thread::id> joining_;
    std::atomic<size_t> asleep_ = 0;
    std::atomic<bool> stopping_ = false;
    std::mutex mutex_;
    std::condition_variable called_;
    uint64_t calls_ = 0;
    std::exception_ptr failure_;
};

}  // namespace gr_dsk
