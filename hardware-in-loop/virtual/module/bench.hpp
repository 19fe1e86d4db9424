// What lies outside the devices: the air, the clock and the faults. It outlives a device that is
// reopened, and two devices that name one scene share it.
#pragma once

#include <chrono>
#include <condition_variable>
#include <mutex>
#include <thread>

#include "front_end.hpp"
#include "player.hpp"

// What a test may know of the transmitter, kept in a file so that it outlives the process.
struct Witness {
    std::string path;
    // True from a burst's first write until it is closed by END_BURST on a zero sample.
    bool keyed = false;
    bool tx_stream_open = false;
    Time samples_written = 0;
    // The largest magnitude written, as a share of full scale.
    float peak = 0;
    int devices_opened = 0;
};

class Bench {
public:
    using Lock = std::unique_lock<std::mutex>;

    static std::shared_ptr<Bench> of(const SoapySDR::Kwargs &args);
    explicit Bench(const SoapySDR::Kwargs &args);

    // Runs the clock for `len` samples and returns what the receiver took. The clock goes no
    // faster than the wall's, and waits for a host that is slow to write.
    Rows run(Lock &lock, const Path &rx, Time len);
    // Notes a write by the host, whether or not the driver has passed it on yet.
    void wrote(const Rows &rows, bool ends_burst);
    void attach(const Path *tx);
    bool strikes(const std::string &fault) { return faults_.strikes(fault, elapsed_); }
    void testify() const;

    // Guards everything here and in the devices.
    std::mutex mutex;
    // The next sample to be taken.
    Time now = 0;
    Player player;
    Witness witness;

private:
    using Wall = std::chrono::steady_clock;

    void pace(Lock &lock, double seconds);
    Rows play(Lock &lock, Time len);

    Air air_;
    Faults faults_;
    const Path *tx_ = nullptr;
    // The samples run so far, by which faults are timed.
    Time elapsed_ = 0;
    bool burst_open_ = false;
    std::thread::id writer_;
    std::condition_variable written_;
    Wall::time_point due_;

public:
    FrontEnd transmitter, receiver;
};
