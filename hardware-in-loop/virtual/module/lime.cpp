// SoapyLMS7 on a LimeSDR-USB.
#include <algorithm>

#include "device.hpp"

namespace {

constexpr Time PACKET = 1020;
constexpr double UNDERFLOW_NOTICED_S = 0.1;
// The clock generator misses the rate by this share, which the read-back shows and stamps do not.
constexpr double RATE_ERROR = 3e-7;

class Lime : public VirtualDevice {
public:
    explicit Lime(const Kwargs &args)
        : VirtualDevice(args, {"LimeSDR-USB", 2, {{{-12, 64, 1}, {-12, 61, 1}}},
                               {{{"NONE", "BAND1", "BAND2"}, {"NONE", "LNAH", "LNAL", "LNAW"}}},
                               {}, PACKET, 1e-3, 86}) {
        paths_[TX].wraps = true;
    }

    std::string getDriverKey() const override { return "FX3"; }

    void setSampleRate(int direction, size_t, double rate_hz) override {
        requested_hz_[direction] = rate_hz;
        paths_[direction].rate_hz = std::min(rate_hz, 61.44e6) * (1 - RATE_ERROR);
    }

    void setDCOffsetMode(int direction, size_t index, bool automatic) override {
        const auto guard = lock();
        channel(direction, index).dc_tracking = automatic;
    }

    long long getHardwareTime(const std::string &what) const override {
        return streams_[RX].active ? VirtualDevice::getHardwareTime(what) : 0;
    }

private:
    void check_setup(int, const std::vector<size_t> &, const Kwargs &) override {
        for (auto &stream : streams_) stream.active = false;
    }

    int check_activation(int direction, std::optional<Time> start) override {
        if (!streams_[TX].active && !streams_[RX].active) counter_offset_ = -bench_->now;
        for (auto &channel : paths_[RX].channels) channel.dc_tracking = true;
        if (direction == RX && start && *start < bench_->now) read_error_ = SOAPY_SDR_TIME_ERROR;
        return 0;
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
        const bool noticed = double(event.dry_for) >= UNDERFLOW_NOTICED_S * paths_[TX].rate_hz;
        return noticed ? std::optional(SOAPY_SDR_UNDERFLOW) : std::nullopt;
    }

    bool reports_overflow() const override { return false; }
    double stamp_rate_hz(int) const override { return requested_hz_[RX]; }

    std::array<double, 2> requested_hz_{1e6, 1e6};
};

const Registration<Lime> registration("lime");

}  // namespace
