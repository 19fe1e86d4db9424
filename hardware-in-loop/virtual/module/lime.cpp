// SoapyLMS7 on a LimeSDR-USB.
#include <algorithm>
#include <utility>

#include "device.hpp"

namespace {

constexpr Time PACKET = 1020;
constexpr Time LONGEST_CALL = 1 << 14, FIFO = 4 << 20;
// How long the driver's transmit thread waits on each channel's queue in turn.
constexpr double QUEUE_WAIT_S = 0.1;
// The receive calibration runs the transmit synthesiser this far up, at its own gain. How much of
// that reaches the connector is not known, so the level is assumed.
constexpr double RX_CALIBRATION_OFFSET_HZ = 9.5e6, RX_CALIBRATION_W = 1e-9;
// The clock generator misses the rate by this share, which the read-back shows and stamps do not.
// A rate that divides the reference is exact.
constexpr double RATE_ERROR = 3e-7, REFERENCE_HZ = 30.72e6;
// The oscillator's leakage until the transmitter is calibrated: 40 dB under full scale, assumed.
constexpr Sample UNCALIBRATED_LEAK{0.008f, 0.006f};

class Lime : public VirtualDevice {
public:
    explicit Lime(const Kwargs &args)
        : VirtualDevice(args, {"LimeSDR-USB", 2, {{{-12, 64, 1}, {-12, 61, 1}}},
                               {{{"NONE", "BAND1", "BAND2"}, {"NONE", "LNAH", "LNAL", "LNAW"}}},
                               {}, LONGEST_CALL, 1e-3, 86}) {
        paths_[TX].wraps = true;
        paths_[TX].oscillator_leak = UNCALIBRATED_LEAK;
    }

    std::string getDriverKey() const override { return "FX3"; }

    void setSampleRate(int direction, size_t index, double rate_hz) override {
        note_setter(direction, index);
        requested_hz_[direction] = rate_hz;
        const double error = std::fmod(REFERENCE_HZ, rate_hz) == 0 ? 0 : RATE_ERROR;
        paths_[direction].rate_hz = std::min(rate_hz, 61.44e6) * (1 - error);
    }

    void setDCOffsetMode(int direction, size_t index, bool automatic) override {
        const auto guard = lock();
        channel(direction, index).dc_tracking = automatic;
    }

    long long getHardwareTime(const std::string &what) const override {
        return streams_[RX].active ? VirtualDevice::getHardwareTime(what) : 0;
    }

    SoapySDR::RangeList getBandwidthRange(int direction, size_t) const override {
        return {{direction == TX ? 5e6 : 1.4e6, 130e6}};
    }

    size_t getStreamMTU(SoapySDR::Stream *stream) const override {
        return mtu_[direction_of(stream)];
    }

private:
    void check_setup(int direction, const std::vector<size_t> &channels, const Kwargs &args) override {
        for (auto &stream : streams_) stream.active = false;
        // The batch of packets grows with the latency asked for, and the channels share it.
        const size_t width = std::max(channels.size(), streams_[1 - direction].channels.size());
        const double limit =
            (requested_hz_[direction] / 1e6 + 5) * number_of(args, "latency", 0.5) * double(width);
        size_t batch = 1;
        while (double(2 * batch) < limit) batch *= 2;
        mtu_[direction] = PACKET * (batch / width);
        skips_calibration_[direction] = text_of(args, "skipCal") == "true";
        uncalibrated_[direction] = true;
    }

    int check_activation(int direction, std::optional<Time> start) override {
        if (!streams_[TX].active && !streams_[RX].active) counter_offset_ = -bench_->now;
        if (!skips_calibration_[direction]) calibrate();
        if (direction == RX && start && *start < bench_->rx_now()) read_error_ = SOAPY_SDR_TIME_ERROR;
        if (direction == TX) {
            part_ = {};
            behind_.reset();
            bench_->player.clear();
            popped_at_ = bench_->now;
        }
        return 0;
    }

    // Whichever stream starts first calibrates both directions.
    void calibrate() {
        if (std::exchange(uncalibrated_[TX], false)) {
            paths_[TX].oscillator_leak = CALIBRATED_LEAK;
            const double tone_hz = paths_[TX].frequency_hz + paths_[TX].bandwidth_hz / 5;
            for (const auto index : streams_[TX].channels)
                bench_->witness.note_spur(tone_hz,
                                          bench_->transmitter.full_scale_w(channel(TX, index).gain_db));
        }
        if (std::exchange(uncalibrated_[RX], false)) {
            bench_->witness.note_spur(paths_[RX].frequency_hz + RX_CALIBRATION_OFFSET_HZ,
                                      RX_CALIBRATION_W);
            for (auto &channel : paths_[RX].channels) channel.dc_tracking = true;
        }
        bench_->save_witness();
    }

    // A packet that comes while the thread waits on channel 1 leaves with channel 1 alone, and
    // unstamped. From then on channel 0 is a packet behind, until a silence lets it catch up.
    void deliver(Packet packet) override {
        const double idle_s = double(bench_->now - popped_at_) / paths_[TX].rate_hz;
        auto waits = Time(idle_s / QUEUE_WAIT_S);
        popped_at_ = bench_->now;
        if (behind_ && waits > 0) {
            behind_.reset();
            waits--;
        }
        if (!behind_ && waits % 2 == 1 && streams_[TX].channels.size() == 2)
            behind_ = Packet{{}, Rows(2, Row(size_t(packet.len()))), false};
        if (behind_) {
            const auto sounds = [](Sample sample) { return sample != Sample{}; };
            bench_->witness.skewed_packets +=
                std::any_of(packet.rows[1].begin(), packet.rows[1].end(), sounds);
            behind_->rows[1] = packet.rows[1];
            std::swap(*behind_, packet);
        }
        bench_->player.push(std::move(packet));
    }

    int accept(Packet packet) override {
        if (packet.time && *packet.time - model_.tx_delay + counter_offset_ <= 0)
            return SOAPY_SDR_TIME_ERROR;
        // A packet takes the stamp of the last write into it, so an unstamped write erases one.
        queue_in_buffers(std::move(packet), PACKET / Time(streams_[TX].channels.size()), true);
        return 0;
    }

    std::optional<int> status_of(const Event &event) const override {
        if (event.kind == Event::Late) return SOAPY_SDR_TIME_ERROR;
        const bool noticed = double(event.dry_for) >= QUEUE_WAIT_S * paths_[TX].rate_hz;
        return noticed ? std::optional(SOAPY_SDR_UNDERFLOW) : std::nullopt;
    }

    bool reports_overflow() const override { return false; }
    double stamp_rate_hz(int) const override { return requested_hz_[RX]; }
    bool tx_queue_full() const override { return bench_->queued_samples() >= FIFO; }

    std::array<double, 2> requested_hz_{1e6, 1e6};
    std::array<size_t, 2> mtu_{};
    std::array<bool, 2> skips_calibration_{}, uncalibrated_{};
    // When the transmit thread last took a packet, and the one that channel 0 has yet to send.
    Time popped_at_ = 0;
    std::optional<Packet> behind_;
};

const Registration registration("lime", create<Lime>);

}  // namespace
