#include <SoapySDR/Modules.hpp>
#include <SoapySDR/Time.hpp>
#include <algorithm>

#include "device.hpp"

static const SoapySDR::ModuleVersion version("virtual");

VirtualDevice::VirtualDevice(const Kwargs &args, Model model)
    : args_(args), model_(std::move(model)), bench_(Bench::of(args)) {
    const auto guard = lock();
    for (const int direction : {TX, RX}) {
        Channel initial;
        initial.port = model_.ports[direction].front();
        initial.gain_db = power_on_gain_db(direction);
        paths_[direction].channels.assign(model_.channels, initial);
    }
    // Devices are switched on at different times, so their counters are far apart.
    counter_offset_ = Time(++bench_->witness.devices_opened) * 12'345'678 - bench_->now;
    bench_->save_witness();
}

double VirtualDevice::tx_gain_over_lowest_db(size_t index) const {
    return paths_[TX].channels.at(index).gain_db - model_.gains_db[TX].minimum();
}

void VirtualDevice::note_setter(int direction, size_t index) {
    if (direction != TX) return;
    const auto guard = lock();
    bench_->witness.note_setup(paths_[TX].frequency_hz, tx_gain_over_lowest_db(index));
    bench_->save_witness();
}

void VirtualDevice::setAntenna(int direction, size_t index, const std::string &name) {
    const auto &ports = model_.ports[direction];
    if (!std::count(ports.begin(), ports.end(), name)) throw std::runtime_error("no port " + name);
    note_setter(direction, index);
    const auto guard = lock();
    channel(direction, index).port = name;
}

std::string VirtualDevice::getAntenna(int direction, size_t index) const {
    return paths_[direction].channels.at(index).port;
}

SoapySDR::Range VirtualDevice::getGainRange(int direction, size_t) const {
    return model_.gains_db[direction];
}

void VirtualDevice::setGain(int direction, size_t index, double gain_db) {
    const auto guard = lock();
    const auto &range = model_.gains_db[direction];
    if (channel(direction, index).agc) return;
    gain_db = std::round(gain_db / range.step()) * range.step();
    channel(direction, index).gain_db = std::clamp(gain_db, range.minimum(), range.maximum());
    if (direction != TX) return;
    const double over_db = tx_gain_over_lowest_db(index);
    bench_->witness.note_gain(index, over_db);
    if (!streams_[TX].active) bench_->witness.note_setup(paths_[TX].frequency_hz, over_db);
    bench_->save_witness();
}

double VirtualDevice::getGain(int direction, size_t index) const {
    return paths_[direction].channels.at(index).gain_db;
}

bool VirtualDevice::getGainMode(int direction, size_t index) const {
    return paths_[direction].channels.at(index).agc;
}

bool VirtualDevice::getDCOffsetMode(int direction, size_t index) const {
    return paths_[direction].channels.at(index).dc_tracking;
}

void VirtualDevice::setFrequency(int direction, size_t index, double frequency_hz, const Kwargs &) {
    {
        const auto guard = lock();
        paths_[direction].frequency_hz = std::clamp(frequency_hz, 70e6, 6e9);
    }
    note_setter(direction, index);
}

double VirtualDevice::getFrequency(int direction, size_t) const {
    return paths_[direction].frequency_hz;
}

void VirtualDevice::setBandwidth(int direction, size_t index, double bandwidth_hz) {
    note_setter(direction, index);
    const auto range = getBandwidthRange(direction, index).front();
    paths_[direction].bandwidth_hz = std::clamp(bandwidth_hz, range.minimum(), range.maximum());
}

double VirtualDevice::getBandwidth(int direction, size_t) const {
    return paths_[direction].bandwidth_hz;
}

void VirtualDevice::setClockSource(const std::string &source) {
    const auto &sources = model_.clock_sources;
    // A setter that a driver lacks succeeds and does nothing.
    if (sources.empty()) return;
    if (!std::count(sources.begin(), sources.end(), source))
        throw std::runtime_error("no clock source " + source);
    clock_source_ = source;
}

long long VirtualDevice::getHardwareTime(const std::string &) const {
    const auto guard = lock();
    if (!streams_[TX].channels.empty()) return to_ns(TX, bench_->now);
    return to_ns(RX, streams_[RX].channels.empty() ? bench_->now : bench_->rx_now());
}

Time VirtualDevice::to_time(int direction, long long time_ns) const {
    return SoapySDR::timeNsToTicks(time_ns, stamp_rate_hz(direction)) - counter_offset_;
}

long long VirtualDevice::to_ns(int direction, Time time) const {
    return SoapySDR::ticksToTimeNs(time + counter_offset_, stamp_rate_hz(direction));
}
