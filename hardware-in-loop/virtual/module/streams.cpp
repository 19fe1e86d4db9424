#include <algorithm>
#include <utility>

#include "device.hpp"

namespace {

// The size of each injected fault. A B210 restarts 10 ms after an overflow.
constexpr double OVERFLOW_S = 10e-3, STALL_S = 20e-3, FREEZE_S = 150e-3;
constexpr Time GAP = 777, SLIP = 300;
// What is missing between the stale samples at the start of a stream and the fresh ones.
constexpr double STALE_GAP_S = 30e-3;
// Each call costs the host some microseconds, so very short reads cannot keep up.
constexpr double MAX_READS_PER_S = 200e3;
// What a link that is too slow carries between two losses.
constexpr Time LINK_BUFFER = 1 << 14;

int time_out(Bench::Lock &lock, long timeout_us) {
    lock.unlock();
    std::this_thread::sleep_for(std::chrono::microseconds(timeout_us));
    return SOAPY_SDR_TIMEOUT;
}

}  // namespace

std::string VirtualDevice::getNativeStreamFormat(int, size_t, double &full_scale) const {
    full_scale = 1;
    return "CF32";
}

int VirtualDevice::direction_of(SoapySDR::Stream *stream) const {
    return int(reinterpret_cast<const Stream *>(stream) - streams_.data());
}

SoapySDR::Stream *VirtualDevice::setupStream(int direction, const std::string &format,
                                             const std::vector<size_t> &channels,
                                             const Kwargs &args) {
    const auto guard = lock();
    if (format != "CF32") throw std::runtime_error("the virtual device streams only CF32");
    if (!streams_[direction].channels.empty()) throw std::runtime_error("the stream exists");
    const auto wanted = channels.empty() ? std::vector<size_t>{0} : channels;
    check_setup(direction, wanted, args);
    for (const auto index : wanted) channel(direction, index).streamed = true;
    streams_[direction] = {wanted};
    (direction == TX ? bench_->transmitter : bench_->receiver).scramble_phases();
    if (direction == TX) bench_->attach(&paths_[TX]);
    return reinterpret_cast<SoapySDR::Stream *>(&streams_[direction]);
}

void VirtualDevice::closeStream(SoapySDR::Stream *stream) {
    const auto guard = lock();
    const int direction = direction_of(stream);
    streams_[direction] = {};
    for (auto &channel : paths_[direction].channels) channel.streamed = false;
    if (direction == TX) {
        part_ = {};
        bench_->attach(nullptr);
    }
}

int VirtualDevice::activateStream(SoapySDR::Stream *stream, int flags, long long time_ns, size_t) {
    const auto guard = lock();
    const int direction = direction_of(stream);
    std::optional<Time> start;
    if (flags & SOAPY_SDR_HAS_TIME) start = to_time(direction, time_ns);
    if (const int code = check_activation(direction, start)) return code;
    streams_[direction].active = true;
    if (direction == RX) {
        fifo_.assign(model_.channels, {});
        read_since_loss_ = 0;
        if (start) bench_->now += std::max(*start - bench_->rx_now(), Time(0));
    }
    return 0;
}

int VirtualDevice::deactivateStream(SoapySDR::Stream *stream, int flags, long long) {
    const auto guard = lock();
    if (flags & SOAPY_SDR_HAS_TIME) return SOAPY_SDR_NOT_SUPPORTED;
    streams_[direction_of(stream)].active = false;
    return 0;
}

void VirtualDevice::fill(Bench::Lock &lock, Time len, bool waits) {
    const Time missing = len - Time(fifo_[0].size());
    if (missing <= 0) return;
    const Rows taken = bench_->run(lock, paths_[RX], missing, waits);
    for (size_t r = 0; r < fifo_.size(); r++)
        fifo_[r].insert(fifo_[r].end(), taken[r].begin(), taken[r].end());
}

void VirtualDevice::discard(Time len) {
    for (auto &row : fifo_) row.erase(row.begin(), row.begin() + len);
}

// Loses whatever a slow link or an injected fault calls for, and says if the driver reports it.
bool VirtualDevice::lose_samples(Bench::Lock &lock, Time read_len) {
    const double rate_hz = paths_[RX].rate_hz;
    const auto samples = [&](double seconds) { return std::llround(seconds * rate_hz); };
    const auto lose = [&](Time len, bool waits) {
        fill(lock, len, waits);
        discard(len);
        on_overflow();
        return reports_overflow();
    };
    if (stale_ > 0 && read_since_loss_ >= stale_) {
        stale_ = 0;
        return lose(samples(STALE_GAP_S), true);
    }
    const double load = rate_hz * double(streams_[RX].channels.size());
    const double link_excess = load / number_of(args_, "link_rate", load) - 1;
    const double excess = std::max(link_excess, rate_hz / (MAX_READS_PER_S * double(read_len)) - 1);
    if (excess > 0 && read_since_loss_ >= LINK_BUFFER)
        return lose(Time(excess * double(std::exchange(read_since_loss_, 0))), true);
    if (bench_->strikes("overflow")) return lose(samples(OVERFLOW_S), true);
    if (bench_->strikes("freeze")) return lose(samples(FREEZE_S), false);
    if (bench_->strikes("stall")) {
        if (samples(STALL_S) > rx_slack()) return lose(samples(STALL_S), true);
        fill(lock, samples(STALL_S));
    }
    if (bench_->strikes("gap")) {
        fill(lock, GAP);
        discard(GAP);
    }
    return false;
}

int VirtualDevice::readStream(SoapySDR::Stream *, void *const *buffers, size_t len, int &flags,
                              long long &time_ns, long timeout_us) {
    auto guard = lock();
    flags = 0;
    vanished_ = vanished_ || bench_->strikes("vanish");
    if (vanished_) throw std::runtime_error("the device was unplugged");
    if (read_error_) return std::exchange(read_error_, 0);
    if (!streams_[RX].active) return time_out(guard, timeout_us);

    const Time count = Time(std::min(len, model_.mtu));
    if (count == 0) return time_out(guard, timeout_us);
    if (lose_samples(guard, count)) return SOAPY_SDR_OVERFLOW;
    fill(guard, count + Time(model_.latency_s * paths_[RX].rate_hz));
    const auto &channels = streams_[RX].channels;
    for (size_t lane = 0; lane < channels.size(); lane++)
        std::copy_n(fifo_[channels[lane]].begin(), count, static_cast<Sample *>(buffers[lane]));
    const Time ticks = bench_->rx_now() - Time(fifo_[0].size()) + counter_offset_;
    const double stamp_ns = (double(ticks) + stamp_fraction()) * 1e9 / stamp_rate_hz(RX);
    time_ns = stuck_ns_.value_or(std::llround(stamp_ns));
    if (bench_->strikes("stuck")) stuck_ns_ = time_ns;
    flags = SOAPY_SDR_HAS_TIME;
    discard(count);
    read_since_loss_ += count;
    bench_->note_read(paths_[RX].rate_hz);
    return int(count);
}

int VirtualDevice::writeStream(SoapySDR::Stream *, const void *const *buffers, size_t len,
                               int &flags, long long time_ns, long) {
    const auto guard = lock();
    const int given = std::exchange(flags, 0);
    const size_t count = std::min(len, model_.mtu);
    if (count == 0) return SOAPY_SDR_TIMEOUT;
    if (bench_->strikes("slip")) model_.tx_delay += SLIP;

    Packet packet{{}, Rows(model_.channels, Row(count)), given & SOAPY_SDR_END_BURST && count == len};
    if (given & SOAPY_SDR_HAS_TIME) packet.time = to_time(TX, time_ns) + model_.tx_delay;
    const auto &channels = streams_[TX].channels;
    for (size_t lane = 0; lane < channels.size(); lane++)
        std::copy_n(static_cast<const Sample *>(buffers[lane]), count,
                    packet.rows[channels[lane]].begin());
    bench_->witness.blocked_writes += tx_queue_full();
    if (const int code = accept(packet)) return code;
    bench_->wrote(packet.rows, packet.ends_burst);
    return int(count);
}

void VirtualDevice::queue_in_buffers(Packet packet, Time len, bool restamp) {
    for (Time at = 0; at < packet.len();) {
        if (restamp && packet.time)
            part_.time = *packet.time + at - part_.len();
        else if (restamp || (at == 0 && part_.len() == 0))
            part_.time = packet.time;
        const Time count = std::min(len - part_.len(), packet.len() - at);
        part_.rows.resize(packet.rows.size());
        for (size_t m = 0; m < packet.rows.size(); m++) {
            const auto first = packet.rows[m].begin() + at;
            part_.rows[m].insert(part_.rows[m].end(), first, first + count);
        }
        at += count;
        part_.ends_burst = packet.ends_burst && at == packet.len();
        if (part_.len() < len && !part_.ends_burst) return;
        for (auto &row : part_.rows) row.resize(size_t(len));
        deliver(std::exchange(part_, {}));
    }
}

int VirtualDevice::readStreamStatus(SoapySDR::Stream *stream, size_t &, int &flags,
                                    long long &time_ns, long timeout_us) {
    auto guard = lock();
    if (direction_of(stream) == RX) return SOAPY_SDR_NOT_SUPPORTED;
    for (auto &events = bench_->player.events; !events.empty();) {
        const Event event = events.front();
        events.pop_front();
        if (const auto code = status_of(event)) {
            flags = SOAPY_SDR_HAS_TIME | (*code == 0 ? SOAPY_SDR_END_BURST : 0);
            time_ns = to_ns(TX, event.time - model_.tx_delay);
            return *code;
        }
    }
    return time_out(guard, std::min(timeout_us, 1000L));
}
