// What lies outside the devices: the air, the clock and the faults. It outlives a device that is
// reopened, and two devices that name one scene share it.
#pragma once

#include <chrono>
#include <condition_variable>
#include <mutex>
#include <thread>

#include "player.hpp"
#include "witness.hpp"

class Bench {
public:
    using Lock = std::unique_lock<std::mutex>;

    static std::shared_ptr<Bench> of(const SoapySDR::Kwargs &args);
    explicit Bench(const SoapySDR::Kwargs &args);

    // Runs the clock until the receiver has taken `len` samples or more, and returns them. It goes
    // no faster than the wall's, and if `waits` it waits for a host that is slow to write.
    Rows run(Lock &lock, const Path &rx, Time len, bool waits);
    // Notes a write by the host, whether or not the driver has passed it on yet.
    void wrote(const Rows &rows, bool ends_burst);
    // Notes that a read has returned.
    void note_read(double rate_hz);
    // The samples waiting to be played, less those that a radio would have played while this clock
    // stood still. A transmit thread rightly carries on by the wall clock between reads.
    Time queued_samples();
    void attach(const Path *tx);
    bool strikes(const std::string &fault) { return faults_.strikes(fault, elapsed_); }
    void save_witness();

    // Guards everything here and in the devices.
    std::mutex mutex;
    // The next sample to be played.
    Time now = 0;
    // The next sample to be taken, which is another only if the scene's receive clock drifts.
    Time rx_now() const { return now - rx_lag_; }
    Player player;
    Witness witness;

private:
    using Wall = std::chrono::steady_clock;

    struct Read {
        Wall::time_point at;
        Time time = 0;
    };

    void track_wall_clock();
    void pace(Lock &lock, double seconds);
    Rows play(Lock &lock, Time len, bool waits);

    Air air_;
    Faults faults_;
    const Path *tx_ = nullptr;
    // The samples run so far, by which faults are timed.
    Time elapsed_ = 0;
    Time rx_lag_ = 0;
    bool burst_open_ = false;
    // Whether the transmit stream has been written to at all.
    bool in_use_ = false;
    std::thread::id writer_, reader_;
    // The last two reads, older first. The host may not yet have seen the newer.
    std::array<Read, 2> reads_;
    double rate_hz_ = 0;
    // The furthest that the wall clock has taken a host beyond those reads.
    Time coasted_to_ = 0;
    std::condition_variable written_;
    Wall::time_point due_;

public:
    FrontEnd transmitter, receiver;
};
