// SoapyUHD, on a B210 (type=b200), an X310 (type=x300) or an N310 (type=n3xx).
#include <algorithm>

#include "device.hpp"

namespace {

Model model_of(const Kwargs &args) {
    const std::string type = text_of(args, "type", "b200");
    const std::size_t boxes = args.count("addr1") ? 2 : 1;
    Model model{"B210", 2, {{{0, 89.75, 0.25}, {0, 76, 1}}}, {{{"TX/RX"}, {"RX2", "TX/RX"}}},
                {"internal", "external", "gpsdo"}, 2040, 0.4e-3, 37};
    if (type == "x300") {
        model.hardware = "X310";
        model.channels = 2 * boxes;
        model.gains_db = {{{0, 31.5, 0.5}, {0, 31.5, 0.5}}};
    } else if (type == "n3xx") {
        model.hardware = "n310";
        model.channels = 4 * boxes;
        model.gains_db = {{{0, 65, 1}, {0, 75, 1}}};
    }
    return model;
}

class Uhd : public VirtualDevice {
public:
    explicit Uhd(const Kwargs &args) : VirtualDevice(args, model_of(args)) {}

    std::string getDriverKey() const override { return text_of(args_, "type", "b200"); }

    // The rate becomes a whole fraction of the master clock, which an unpinned B210 moves to suit.
    void setSampleRate(int direction, size_t, double rate_hz) override {
        const double automatic = std::min(rate_hz * std::ceil(5e6 / rate_hz), 30.72e6);
        const double usual = is("B210") ? automatic : is("X310") ? 200e6 : 125e6;
        const double master_hz = number_of(args_, "master_clock_rate", usual);
        paths_[direction].rate_hz = master_hz / std::max(1.0, std::round(master_hz / rate_hz));
    }

    bool hasGainMode(int direction, size_t index) const override {
        if (is("X310") && index >= 2) throw std::runtime_error("LookupError: path not found in tree");
        return direction == RX && is("B210");
    }

    void setGainMode(int direction, size_t index, bool automatic) override {
        if (!is("B210")) throw std::runtime_error("set_rx_agc() is not supported on this radio");
        const auto guard = lock();
        channel(direction, index).agc = automatic;
    }

    void setDCOffsetMode(int direction, size_t index, bool automatic) override {
        const auto guard = lock();
        if (!is("n310")) channel(direction, index).dc_tracking = automatic;
    }

    Names listTimeSources() const override { return model_.clock_sources; }
    void setTimeSource(const std::string &source) override { time_source_ = source; }
    std::string getTimeSource() const override { return time_source_; }

    void setHardwareTime(long long time_ns, const std::string &what) override {
        if (what == "UNKNOWN_PPS" && unplugged("pps"))
            throw std::runtime_error("Board 0 may not be getting a PPS signal!");
        const auto guard = lock();
        if (what != "CMD") counter_offset_ += to_time(RX, time_ns) - bench_->now;
    }

    std::string readSensor(const std::string &key) const override {
        if (key != "ref_locked") throw std::runtime_error("no sensor " + key);
        return clock_source_ != "internal" && unplugged("ref") ? "false" : "true";
    }

private:
    bool is(const std::string &hardware) const { return model_.hardware == hardware; }

    bool unplugged(const std::string &cable) const {
        const auto cables = list_of(args_, "unplugged");
        return std::count(cables.begin(), cables.end(), cable) > 0;
    }

    void check_setup(int direction, const std::vector<size_t> &channels, const Kwargs &) override {
        if (is("B210") && channels.size() + streams_[1 - direction].channels.size() == 3)
            throw std::runtime_error("b200: 2 RX 1 TX and 1 RX 2 TX configurations not possible");
    }

    int check_activation(int direction, std::optional<Time> start) override {
        if (direction == TX) return 0;
        if (!start && streams_[RX].channels.size() > 1)
            throw std::runtime_error("Invalid recv stream command - stream now on multiple "
                                     "channels in a single streamer will fail to time align.");
        if (start && *start < bench_->now) read_error_ = SOAPY_SDR_STREAM_ERROR;
        return 0;
    }

    int accept(Packet packet) override {
        bench_->player.push(std::move(packet));
        return 0;
    }

    std::optional<int> status_of(const Event &event) const override {
        if (event.kind == Event::BurstEnded) return 0;
        if (event.kind == Event::Late) return SOAPY_SDR_TIME_ERROR;
        return event.dry_for == 0 ? std::optional(SOAPY_SDR_UNDERFLOW) : std::nullopt;
    }

    std::string time_source_ = "internal";
};

const Registration<Uhd> registration("uhd");

}  // namespace
