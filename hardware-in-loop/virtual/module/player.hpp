// The queue in front of the transmit converter, which plays packets as an FPGA does.
#pragma once

#include <deque>
#include <optional>

#include "options.hpp"

struct Packet {
    // Without one, it is played as soon as it is reached.
    std::optional<Time> time;
    Rows rows;
    bool ends_burst = false;

    Time len() const { return rows.empty() ? 0 : Time(rows[0].size()); }
};

struct Event {
    enum Kind { Underflow, Late, BurstEnded } kind;
    Time time;
    // How long the queue had been dry. Each underflow gives one event as it begins, with zero, and
    // one as it ends.
    Time dry_for = 0;
};

class Player {
public:
    void push(Packet packet);
    // Throws the queue away, and keeps the counts.
    void clear();
    bool empty() const { return queue_.empty(); }
    Time queued_samples() const { return queued_samples_; }
    Time queued_packets() const { return Time(queue_.size()); }
    bool dry() const { return dry_since_.has_value(); }

    // Adds to `out` what is played from `now` on, and returns how many samples that is. With
    // `may_run_dry` false it stops at an empty queue.
    Time play(Time now, Rows &out, bool may_run_dry, Faults &faults, Time fault_time);

    std::deque<Event> events;
    int underflows = 0, late_packets = 0;

private:
    void run_dry(Time now);
    void inject(const Packet &packet, Time now, Faults &faults, Time fault_time);

    std::deque<Packet> queue_;
    Time queued_samples_ = 0;
    // How much of the first packet has been played.
    Time played_ = 0;
    bool in_burst_ = false;
    std::optional<Time> dry_since_;
    // The transport delivers nothing before this.
    Time stalled_until_ = 0;
};
