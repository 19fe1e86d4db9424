#include "player.hpp"

#include <algorithm>

namespace {

// How long an injected fault holds the transport up. Neither is a whole number of symbols.
constexpr Time UNDERFLOW_STALL = 333, LATE_STALL = 555;
constexpr std::size_t MAX_EVENTS = 1000;

}  // namespace

void Player::push(Packet packet) {
    queued_samples_ += packet.len();
    queue_.push_back(std::move(packet));
}

void Player::clear() {
    Player fresh;
    fresh.underflows = underflows;
    fresh.late_packets = late_packets;
    *this = std::move(fresh);
}

void Player::run_dry(Time now) {
    if (!in_burst_ || dry_since_) return;
    dry_since_ = now;
    underflows++;
    events.push_back({Event::Underflow, now});
}

void Player::inject(const Packet &packet, Time now, Faults &faults, Time fault_time) {
    if (in_burst_ && faults.strikes("underflow", fault_time)) stalled_until_ = now + UNDERFLOW_STALL;
    if (!in_burst_ && packet.time && faults.strikes("late", fault_time))
        stalled_until_ = *packet.time + LATE_STALL;
}

Time Player::play(Time now, Rows &out, bool may_run_dry, Faults &faults, Time fault_time) {
    const Time len = Time(out[0].size());
    Time at = 0;
    while (events.size() > MAX_EVENTS) events.pop_front();
    while (at < len) {
        const Time time = now + at;
        if (queue_.empty()) {
            if (!may_run_dry) return at;
            run_dry(time);
            return len;
        }
        const Packet &packet = queue_.front();
        if (played_ == 0) {
            inject(packet, time, faults, fault_time);
            if (stalled_until_ > time) run_dry(time);
            const Time start = std::max(stalled_until_, packet.time.value_or(time));
            if (start > time) {
                at = std::min(len, start - now);
                continue;
            }
            if (dry_since_) events.push_back({Event::Underflow, time, time - *dry_since_});
            dry_since_.reset();
        }
        in_burst_ = true;
        if (played_ == 0 && packet.time.value_or(time) < time) {
            late_packets++;
            events.push_back({Event::Late, time});
        } else {
            const Time count = std::min(len - at, packet.len() - played_);
            for (std::size_t m = 0; m < packet.rows.size(); m++)
                std::copy_n(packet.rows[m].begin() + played_, count, out[m].begin() + at);
            at += count;
            played_ += count;
            if (played_ < packet.len()) continue;
        }
        if (packet.ends_burst) {
            in_burst_ = false;
            events.push_back({Event::BurstEnded, now + at});
        }
        played_ = 0;
        queued_samples_ -= packet.len();
        queue_.pop_front();
    }
    return len;
}
