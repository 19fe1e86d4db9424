// What the personalities have in common. Each overrides what its driver does differently.
#pragma once

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <limits>

#include "bench.hpp"

constexpr int TX = SOAPY_SDR_TX, RX = SOAPY_SDR_RX;
using SoapySDR::Kwargs;
using Names = std::vector<std::string>;

// The fixed facts of a model of radio. Pairs are indexed by direction, transmit first.
struct Model {
    std::string hardware;
    std::size_t channels;
    std::array<SoapySDR::Range, 2> gains_db;
    // The first of each is the default.
    std::array<Names, 2> ports;
    Names clock_sources;
    // The most samples in one read or write.
    std::size_t mtu;
    // From the antenna to the host.
    double latency_s;
    // How many samples after its stamp a sample is played.
    Time tx_delay;
};

class VirtualDevice : public SoapySDR::Device {
public:
    VirtualDevice(const Kwargs &args, Model model);

    std::string getHardwareKey() const override { return model_.hardware; }
    Kwargs getHardwareInfo() const override { return {{"serial", "virtual"}}; }
    size_t getNumChannels(int) const override { return model_.channels; }
    bool getFullDuplex(int, size_t) const override { return true; }

    Names listAntennas(int direction, size_t) const override { return model_.ports[direction]; }
    void setAntenna(int direction, size_t channel, const std::string &name) override;
    std::string getAntenna(int direction, size_t channel) const override;
    SoapySDR::Range getGainRange(int direction, size_t) const override;
    void setGain(int direction, size_t channel, double gain_db) override;
    double getGain(int direction, size_t channel) const override;
    bool getGainMode(int direction, size_t channel) const override;
    bool getDCOffsetMode(int direction, size_t channel) const override;
    void setFrequency(int direction, size_t, double frequency_hz, const Kwargs &) override;
    double getFrequency(int direction, size_t) const override;
    double getSampleRate(int direction, size_t) const override { return paths_[direction].rate_hz; }
    SoapySDR::RangeList getBandwidthRange(int, size_t) const override { return {{200e3, 56e6}}; }
    void setBandwidth(int direction, size_t, double bandwidth_hz) override;
    double getBandwidth(int direction, size_t) const override;
    Names listClockSources() const override { return model_.clock_sources; }
    void setClockSource(const std::string &source) override;
    std::string getClockSource() const override { return clock_source_; }
    bool hasHardwareTime(const std::string &) const override { return true; }
    long long getHardwareTime(const std::string &) const override;

    Names getStreamFormats(int, size_t) const override { return {"CF32"}; }
    std::string getNativeStreamFormat(int, size_t, double &full_scale) const override;
    SoapySDR::Stream *setupStream(int direction, const std::string &format,
                                  const std::vector<size_t> &channels, const Kwargs &args) override;
    void closeStream(SoapySDR::Stream *stream) override;
    size_t getStreamMTU(SoapySDR::Stream *) const override { return model_.mtu; }
    int activateStream(SoapySDR::Stream *stream, int flags, long long time_ns, size_t) override;
    int deactivateStream(SoapySDR::Stream *stream, int flags, long long) override;
    int readStream(SoapySDR::Stream *stream, void *const *buffers, size_t len, int &flags,
                   long long &time_ns, long timeout_us) override;
    int writeStream(SoapySDR::Stream *stream, const void *const *buffers, size_t len, int &flags,
                    long long time_ns, long timeout_us) override;
    int readStreamStatus(SoapySDR::Stream *stream, size_t &, int &flags, long long &time_ns,
                         long timeout_us) override;

protected:
    struct Stream {
        std::vector<size_t> channels;
        bool active = false;
    };

    // The hooks run with the bench locked. Those that return a code return 0 to carry on.
    virtual void check_setup(int direction, const std::vector<size_t> &channels,
                             const Kwargs &args) = 0;
    virtual int check_activation(int direction, std::optional<Time> start) = 0;
    // Takes what the host wrote, with its stamp in the bench's time.
    virtual int accept(Packet packet) = 0;
    // The status code for an event, if the driver reports it.
    virtual std::optional<int> status_of(const Event &event) const = 0;
    virtual bool reports_overflow() const { return true; }
    virtual double stamp_rate_hz(int direction) const { return paths_[direction].rate_hz; }

    // The samples that the driver keeps for a host that has stopped reading.
    virtual Time rx_slack() const { return std::numeric_limits<Time>::max(); }
    // Whether the transmit queue has no room for another write.
    virtual bool tx_queue_full() const = 0;
    // How far after its sample's whole count a receive stamp lies, in samples.
    virtual double stamp_fraction() const { return 0; }
    virtual void on_overflow() {}
    // Hands a whole buffer to the converter's queue.
    virtual void deliver(Packet packet) { bench_->player.push(std::move(packet)); }

    // Records what a transmit channel emits as a setter makes it calibrate. Takes the lock.
    void note_setter(int direction, size_t index);
    double power_on_gain_db(int direction) const { return model_.gains_db[direction].maximum() / 2; }
    // Gathers samples into whole buffers of `len`, and queues those. A part waits for the rest.
    void queue_in_buffers(Packet packet, Time len, bool restamp);
    int direction_of(SoapySDR::Stream *stream) const;
    Bench::Lock lock() const { return Bench::Lock(bench_->mutex); }
    Channel &channel(int direction, size_t index) { return paths_[direction].channels.at(index); }
    Time to_time(int direction, long long time_ns) const;
    long long to_ns(int direction, Time time) const;

    const Kwargs args_;
    Model model_;
    const std::shared_ptr<Bench> bench_;
    std::array<Path, 2> paths_;
    std::array<Stream, 2> streams_;
    std::string clock_source_ = "internal";
    // The device's counter less the bench's clock.
    Time counter_offset_;
    // Once set, every read bears this stamp.
    std::optional<long long> stuck_ns_;
    // An error that the next read returns.
    int read_error_ = 0;
    // Old samples that come before a gap at the start of the stream.
    Time stale_ = 0;
    // A buffer that is not yet full.
    Packet part_;

private:
    double tx_gain_over_lowest_db(size_t index) const;
    bool lose_samples(Bench::Lock &lock, Time read_len);
    void fill(Bench::Lock &lock, Time len, bool waits = true);
    void discard(Time len);

    // Samples taken but not yet read. The last of them is the one before the bench's `rx_now`.
    Rows fifo_;
    Time read_since_loss_ = 0;
    bool vanished_ = false;
};

// Registers a personality under the name of the real driver. It answers only to arguments that
// name a scene, so it can never be mistaken for a radio.
struct Registration : SoapySDR::Registry {
    Registration(const std::string &driver, SoapySDR::MakeFunction make)
        : Registry(driver, find, make, SOAPY_SDR_ABI_VERSION) {}

    static SoapySDR::KwargsList find(const Kwargs &args) {
        return args.count("scene") ? SoapySDR::KwargsList{args} : SoapySDR::KwargsList{};
    }
};

template <class Personality>
SoapySDR::Device *create(const Kwargs &args) {
    return new Personality(args);
}
