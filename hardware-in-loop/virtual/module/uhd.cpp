// SoapyUHD, on a B210 (type=b200), an X310 (type=x300) or an N310 (type=n3xx).
#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <utility>

#include "device.hpp"

namespace {

// What each transmit channel's FPGA holds, in samples. The B210's is an estimate.
constexpr Time B210_QUEUE = 1 << 14, X310_QUEUE = 1 << 17, N310_QUEUE = 1 << 16;
// Where an N310's daughterboard is left when it restarts, and by how many samples the clocks of
// two boxes then differ.
constexpr double RESTART_HZ = 2.5e9;
constexpr std::size_t RESTART_SKEW = 100;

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
    // A jumbo Ethernet frame.
    if (type != "b200") model.mtu = 1996;
    model.mtu = size_t(number_of(args, "mtu", double(model.mtu)));
    return model;
}

class Uhd : public VirtualDevice {
public:
    explicit Uhd(const Kwargs &args) : VirtualDevice(args, model_of(args)) {
        if (!std::getenv("UHD_LOG_CONSOLE_LEVEL") || !std::getenv("UHD_LOG_FASTPATH_DISABLE"))
            std::fputs("[INFO] [UHD] logging to the console\n", stderr);
    }

    std::string getDriverKey() const override { return text_of(args_, "type", "b200"); }

    // The rate becomes a whole fraction of the master clock, which an unpinned B210 moves to suit.
    void setSampleRate(int direction, size_t index, double rate_hz) override {
        note_setter(direction, index);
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
        if (what == "UNKNOWN_PPS")
            for (auto &channel : paths_[RX].channels) channel.skew = 0;
    }

    // The clock counts master-clock ticks, so it is read between samples. Half-way is the worst.
    long long getHardwareTime(const std::string &what) const override {
        return VirtualDevice::getHardwareTime(what) + std::llround(0.5e9 / paths_[RX].rate_hz);
    }

    // The decimator keeps the phase of the tick on which the stream starts.
    int activateStream(SoapySDR::Stream *stream, int flags, long long time_ns, size_t len) override {
        if (direction_of(stream) == RX) {
            const double samples = double(time_ns) * 1e-9 * paths_[RX].rate_hz;
            const bool on_grid = std::abs(samples - std::round(samples)) < 0.25;
            stamp_fraction_ = (flags & SOAPY_SDR_HAS_TIME) && on_grid ? 0 : 0.5;
        }
        return VirtualDevice::activateStream(stream, flags, time_ns, len);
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
        if (start && *start < bench_->rx_now()) read_error_ = SOAPY_SDR_STREAM_ERROR;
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

    // A B210's channels share its USB frames, and each write takes one for each channel.
    bool tx_queue_full() const override {
        const auto &player = bench_->player;
        if (!is("B210")) return bench_->queued_samples() >= (is("X310") ? X310_QUEUE : N310_QUEUE);
        const Time frames = Time(number_of(args_, "num_send_frames", 16));
        const Time writes = frames / Time(streams_[TX].channels.size());
        const Time mean_len = player.queued_samples() / std::max(player.queued_packets(), Time(1));
        return bench_->queued_samples() >= B210_QUEUE + writes * mean_len;
    }

    double stamp_fraction() const override { return stamp_fraction_; }
    // UHD chooses the time of the restart itself.
    void on_overflow() override { stamp_fraction_ = 0.5; }

    std::string time_source_ = "internal";
    double stamp_fraction_ = 0;
};

// A change of filter restarts the daughterboards, which loses the frequencies and gains of both
// directions. The getters answer from the host's cache, and so do not show it.
class N310 : public Uhd {
public:
    explicit N310(const Kwargs &args) : Uhd(args) {
        for (auto &path : paths_) path.bandwidth_hz = 100e6;
        cache_ = paths_;
    }

    SoapySDR::RangeList getBandwidthRange(int, size_t) const override { return {{20e6, 100e6}}; }

    void setBandwidth(int direction, size_t index, double bandwidth_hz) override {
        note_setter(direction, index);
        const auto guard = lock();
        bandwidth_hz = std::clamp(bandwidth_hz, 20e6, 100e6);
        if (std::exchange(paths_[direction].bandwidth_hz, bandwidth_hz) == bandwidth_hz) return;
        for (auto &path : paths_) {
            path.frequency_hz = RESTART_HZ;
            for (auto &channel : path.channels) channel.gain_db = 0;
        }
        for (size_t r = 4; r < model_.channels; r++) channel(RX, r).skew = RESTART_SKEW;
    }

    void setFrequency(int direction, size_t index, double frequency_hz, const Kwargs &args) override {
        Uhd::setFrequency(direction, index, frequency_hz, args);
        cache_[direction].frequency_hz = paths_[direction].frequency_hz;
    }

    double getFrequency(int direction, size_t) const override { return cache_[direction].frequency_hz; }

    void setGain(int direction, size_t index, double gain_db) override {
        Uhd::setGain(direction, index, gain_db);
        cache_[direction].channels.at(index).gain_db = Uhd::getGain(direction, index);
    }

    double getGain(int direction, size_t index) const override {
        return cache_[direction].channels.at(index).gain_db;
    }

private:
    std::array<Path, 2> cache_;
};

const Registration registration("uhd", [](const Kwargs &args) -> SoapySDR::Device * {
    return text_of(args, "type") == "n3xx" ? new N310(args) : new Uhd(args);
});

}  // namespace
