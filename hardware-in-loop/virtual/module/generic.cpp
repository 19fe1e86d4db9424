// A driver that the reader does not know. It keeps to what SoapySDR documents, and is awkward
// wherever that leaves room.
#include "device.hpp"

namespace {

constexpr double GAIN_STEP_DB = 5;
constexpr double DEFAULT_MTU = 1 << 15;
constexpr Time QUEUE = 1 << 20;

class Generic : public VirtualDevice {
public:
    explicit Generic(const Kwargs &args)
        : VirtualDevice(args, {"Generic SDR", 2,
                               {{{-20, 70, GAIN_STEP_DB}, {-20, 40, GAIN_STEP_DB}}},
                               {{{"TX"}, {"RX"}}}, {}, size_t(number_of(args, "mtu", DEFAULT_MTU)),
                               1e-3, 211}) {}

    SoapySDR::Range getGainRange(int direction, size_t) const override {
        return {model_.gains_db[direction].minimum(), model_.gains_db[direction].maximum()};
    }

    double getGain(int direction, size_t index) const override {
        const bool stale = direction == TX && !streams_[TX].active;
        return stale ? power_on_gain_db(TX) : VirtualDevice::getGain(direction, index);
    }

    void setSampleRate(int direction, size_t index, double rate_hz) override {
        note_setter(direction, index);
        paths_[direction].rate_hz = rate_hz;
        reset_gain(direction, index);
    }

    void setBandwidth(int direction, size_t index, double bandwidth_hz) override {
        VirtualDevice::setBandwidth(direction, index, bandwidth_hz);
        reset_gain(direction, index);
    }

    void setDCOffsetMode(int direction, size_t index, bool automatic) override {
        const auto guard = lock();
        channel(direction, index).dc_tracking = automatic;
    }

private:
    void reset_gain(int direction, size_t index) {
        const auto guard = lock();
        channel(direction, index).gain_db = power_on_gain_db(direction);
    }

    void check_setup(int, const std::vector<size_t> &, const Kwargs &) override {}

    int check_activation(int, std::optional<Time> start) override {
        return start ? SOAPY_SDR_NOT_SUPPORTED : 0;
    }

    int accept(Packet packet) override {
        queue_in_buffers(std::move(packet), Time(model_.mtu), false);
        return 0;
    }

    std::optional<int> status_of(const Event &event) const override {
        if (event.kind == Event::Late) return SOAPY_SDR_TIME_ERROR;
        const bool begins = event.kind == Event::Underflow && event.dry_for == 0;
        return begins ? std::optional(SOAPY_SDR_UNDERFLOW) : std::nullopt;
    }

    bool tx_queue_full() const override { return bench_->queued_samples() >= QUEUE; }
};

const Registration registration("generic", create<Generic>);

}  // namespace
