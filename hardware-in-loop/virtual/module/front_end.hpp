// The analogue side of one direction: converters, filters, oscillator and their flaws.
#pragma once

#include <array>
#include <random>

#include "air.hpp"

// The oscillator's leakage as a share of full scale, 53 dB under it.
constexpr Sample CALIBRATED_LEAK{0.002f, 0.001f};

struct Channel {
    double gain_db = 0;
    std::string port;
    bool agc = false;
    bool dc_tracking = true;
    bool streamed = false;
    // Samples by which this channel is received after the others.
    std::size_t skew = 0;
};

// What a device has been told about one direction.
struct Path {
    std::vector<Channel> channels;
    double rate_hz = 1e6;
    double frequency_hz = 1e9;
    double bandwidth_hz = 0;
    // The converter's count for a float of 1.
    float full_scale = 32767;
    // Whether a sample beyond full scale wraps round, where it would otherwise saturate.
    bool wraps = false;
    Sample oscillator_leak = CALIBRATED_LEAK;
};

// A low-pass filter that rings, and delays by a fraction of a sample.
class Filter {
public:
    explicit Filter(double fraction);
    void apply(Row &row);

private:
    static constexpr std::size_t TAPS = 15;
    std::array<float, TAPS> taps_;
    Row history_ = Row(TAPS - 1);
};

class FrontEnd {
public:
    // `full_scale_dbm` is the power at the antenna that fills the converter at a gain of 0 dB.
    FrontEnd(std::size_t antennas, double full_scale_dbm, double carrier_hz);

    // Draws each channel's phase anew, as a restart of the stream does.
    void scramble_phases();
    void disconnect(std::size_t antenna) { antennas_.at(antenna).connected = false; }

    // The power at one antenna of a tone that fills the converter.
    double full_scale_w(double gain_db) const;
    // The powers of all streamed antennas together: the oscillator's, and the peak of `rows`.
    double oscillator_leak_w(const Path &path) const;
    double peak_w(const Path &path, const Rows &rows) const;

    // From what the host wrote to root watts at the antennas, about the carrier.
    void transmit(const Path &path, Time time, Rows &rows);
    // From root watts at the antennas to what the host reads.
    void receive(const Path &path, Time time, Rows &rows);

private:
    struct Antenna {
        Filter filter{0.2};
        Row held;
        Sample phase = 1;
        Sample tracked_dc = 0;
        bool connected = true;
    };

    Row oscillator(const Path &path, Time time, std::size_t len, int sign) const;
    Sample coupling(const Path &path, std::size_t antenna, double gain_db) const;

    std::vector<Antenna> antennas_;
    double full_scale_dbm_, carrier_hz_;
    std::mt19937 random_{1};
};
