// SoapyBladeRF 0.4.2 on a bladeRF 2.0.
#include "device.hpp"

namespace {

// The FPGA samples from the moment that the stream is made, and holds this much for the first read.
constexpr Time STALE = 16000;
// What the receive gain reads as while the channel is off.
constexpr double IDLE_GAIN_DB = 60;
// The transmitter counts on a counter of its own.
constexpr Time TX_COUNTER_LAG = 3001;

class BladeRf : public VirtualDevice {
public:
    explicit BladeRf(const Kwargs &args)
        : VirtualDevice(args, {"bladerf2", 2, {{{-23, 66, 1}, {-15, 60, 1}}}, {{{"TX"}, {"RX"}}},
                               {"internal", "ref_in"}, 4096, 0.5e-3, TX_COUNTER_LAG}) {
        for (auto &channel : paths_[RX].channels) channel.agc = true;
        for (auto &path : paths_) path.full_scale = 2048;
        paths_[TX].wraps = true;
    }

    std::string getDriverKey() const override { return "bladeRF"; }

    Kwargs getHardwareInfo() const override {
        return {{"serial", "virtual"}, {"fpga_version", text_of(args_, "fpga", "0.15.3")}};
    }

    void setSampleRate(int direction, size_t index, double rate_hz) override {
        note_setter(direction, index);
        if (rate_hz < 520834 || rate_hz > 61.44e6)
            throw std::runtime_error("setSampleRate() Provided parameter was out of range");
        paths_[direction].rate_hz = std::floor(rate_hz);
    }

    bool hasGainMode(int direction, size_t) const override { return direction == RX; }

    void setGainMode(int direction, size_t index, bool automatic) override {
        const auto guard = lock();
        if (direction == RX) channel(RX, index).agc = automatic;
    }

    double getGain(int direction, size_t index) const override {
        const bool off = direction == RX && !paths_[RX].channels.at(index).streamed;
        return off ? IDLE_GAIN_DB : VirtualDevice::getGain(direction, index);
    }

    // The driver reads the clock over USB before and after it looks for an event.
    int readStreamStatus(SoapySDR::Stream *stream, size_t &channels, int &flags, long long &time_ns,
                         long timeout_us) override {
        {
            const auto guard = lock();
            bench_->witness.status_round_trips += 2;
        }
        return VirtualDevice::readStreamStatus(stream, channels, flags, time_ns, timeout_us);
    }

private:
    void check_setup(int direction, const std::vector<size_t> &channels, const Kwargs &args) override {
        if (channels != std::vector<size_t>{0} && channels != std::vector<size_t>{0, 1})
            throw std::runtime_error("setupStream invalid channel selection");
        const std::string meta = text_of(args, "meta", "auto");
        const bool stamped = meta == "meta" || (meta == "auto" && channels.size() == 1);
        if (!streams_[1 - direction].channels.empty() && stamped != stamped_)
            throw std::runtime_error("bladerf_sync_config() format conflict");
        stamped_ = stamped;
        buffer_len_ = (Time(number_of(args, "buflen", 4096)) + 1023) / 1024 * 1024;
        model_.mtu = size_t(buffer_len_);
        // The channels share each buffer, and those in flight are not there for a slow reader.
        const double buffers = number_of(args, "buffers", 32);
        const double in_flight = std::min(number_of(args, "transfers", buffers / 2), 32.0);
        const double usable = direction == TX ? buffers : buffers - in_flight;
        capacity_[direction] = Time(usable) * buffer_len_ / Time(channels.size());
        if (direction == RX) stale_ = STALE;
        if (direction == TX) in_burst_ = false;
        stuck_ns_ = stamped ? std::nullopt : std::optional(0LL);
    }

    int check_activation(int direction, std::optional<Time> start) override {
        if (direction == TX) return start ? SOAPY_SDR_NOT_SUPPORTED : 0;
        if (start && *start < bench_->rx_now()) read_error_ = SOAPY_SDR_TIME_ERROR;
        return 0;
    }

    int accept(Packet packet) override {
        if (!stamped_) packet.time.reset();
        if (packet.time && *packet.time < queued_until_) return SOAPY_SDR_TIME_ERROR;
        // The library pads up to a stamp inside a burst, and gets the amount wrong for two channels.
        if (packet.time && in_burst_ && streams_[TX].channels.size() > 1)
            throw std::runtime_error("a time stamp inside a two-channel burst corrupts it");
        if (!in_burst_) began_ = queued_until_ = packet.time.value_or(bench_->now);
        queued_until_ += packet.len();
        in_burst_ = !packet.ends_burst;
        if (!in_burst_) queued_until_ += buffer_len_ - 1 - (queued_until_ - began_ - 1) % buffer_len_;
        queue_in_buffers(std::move(packet), buffer_len_, false);
        return 0;
    }

    std::optional<int> status_of(const Event &event) const override {
        return event.kind == Event::BurstEnded ? std::optional(0) : std::nullopt;
    }

    Time rx_slack() const override { return capacity_[RX]; }
    bool tx_queue_full() const override { return bench_->queued_samples() >= capacity_[TX]; }

    Time buffer_len_ = 0;
    std::array<Time, 2> capacity_{};
    bool stamped_ = false, in_burst_ = false;
    Time began_ = 0, queued_until_ = 0;
};

const Registration registration("bladerf", create<BladeRf>);

}  // namespace
