#include "front_end.hpp"

#include <algorithm>
#include <cmath>

namespace {

constexpr double TAU = 2 * M_PI;
// In cycles per sample.
constexpr double CUTOFF = 0.45;
// As a share of full scale.
constexpr Sample DC_OFFSET{0.01f, -0.004f};
// The mirror image, 50 dB down.
constexpr float IMAGE = 0.003f;
constexpr float DC_TRACKING_STEP = 1e-3f;
constexpr Time AGC_PERIOD = 3000;

void convert(const Path &path, bool wraps, Row &row) {
    const float top = std::exp2(std::round(std::log2(path.full_scale)));
    for (auto &sample : row) {
        const auto quantise = [&](float value) {
            float count = std::nearbyint(value * path.full_scale);
            if (wraps) count -= 2 * top * std::floor((count + top) / (2 * top));
            return std::clamp(count, -top, top - 1) / path.full_scale;
        };
        sample = {quantise(sample.real()), quantise(sample.imag())};
    }
}

void delay(std::size_t samples, Row &held, Row &row) {
    held.resize(samples);
    held.insert(held.end(), row.begin(), row.end());
    std::copy_n(held.begin(), row.size(), row.begin());
    held.erase(held.begin(), held.begin() + long(row.size()));
}

}  // namespace

Filter::Filter(double fraction) {
    for (std::size_t tap = 0; tap < TAPS; tap++) {
        const double x = double(tap) - double(TAPS / 2) + fraction;
        const double window = 0.54 + 0.46 * std::cos(TAU * x / TAPS);
        taps_[tap] = float(window * std::sin(TAU * CUTOFF * x) / (M_PI * x));
    }
}

void Filter::apply(Row &row) {
    history_.insert(history_.end(), row.begin(), row.end());
    std::fill(row.begin(), row.end(), Sample{});
    for (std::size_t tap = 0; tap < TAPS; tap++) {
        const float weight = taps_[tap];
        for (std::size_t n = 0; n < row.size(); n++) row[n] += weight * history_[n + tap];
    }
    history_.erase(history_.begin(), history_.end() - (TAPS - 1));
}

FrontEnd::FrontEnd(std::size_t antennas, double full_scale_dbm, double carrier_hz)
    : antennas_(antennas), full_scale_dbm_(full_scale_dbm), carrier_hz_(carrier_hz) {}

void FrontEnd::scramble_phases() {
    std::uniform_real_distribution<float> angle(0, float(TAU));
    for (auto &antenna : antennas_) antenna.phase = std::polar(1.f, angle(random_));
}

double FrontEnd::full_scale_w(double gain_db) const {
    return std::pow(10, (full_scale_dbm_ - 30 + gain_db) / 10);
}

double FrontEnd::oscillator_leak_w(const Path &path) const {
    double power_w = 0;
    for (const auto &channel : path.channels)
        if (channel.streamed)
            power_w += std::norm(path.oscillator_leak) * full_scale_w(channel.gain_db);
    return power_w;
}

double FrontEnd::peak_w(const Path &path, const Rows &rows) const {
    std::vector<float> powers(rows[0].size());
    for (std::size_t m = 0; m < std::min(rows.size(), path.channels.size()); m++) {
        const float scale = float(full_scale_w(path.channels[m].gain_db));
        for (std::size_t n = 0; n < powers.size(); n++) powers[n] += scale * std::norm(rows[m][n]);
    }
    return *std::max_element(powers.begin(), powers.end());
}

Row FrontEnd::oscillator(const Path &path, Time time, std::size_t len, int sign) const {
    const double cycles = sign * (path.frequency_hz - carrier_hz_) / path.rate_hz;
    const auto step = std::polar(1.0, TAU * cycles);
    auto phasor = std::polar(1.0, TAU * std::fmod(cycles * double(time), 1.0));
    Row row(len);
    for (auto &sample : row) {
        sample = Sample(phasor);
        phasor *= step;
    }
    return row;
}

Sample FrontEnd::coupling(const Path &path, std::size_t antenna, double gain_db) const {
    const auto &channel = path.channels[antenna];
    const bool in_band = std::abs(path.frequency_hz - carrier_hz_) < path.rate_hz;
    const bool live =
        in_band && antennas_[antenna].connected && channel.streamed && channel.port != "NONE";
    return live ? antennas_[antenna].phase * float(std::pow(10, gain_db / 20)) : Sample{};
}

void FrontEnd::transmit(const Path &path, Time time, Rows &rows) {
    rows.resize(antennas_.size(), Row(rows[0].size()));
    const Row shift = oscillator(path, time, rows[0].size(), 1);
    for (std::size_t m = 0; m < std::min(rows.size(), path.channels.size()); m++) {
        const Sample gain = coupling(path, m, full_scale_dbm_ - 30 + path.channels[m].gain_db);
        convert(path, path.wraps, rows[m]);
        antennas_[m].filter.apply(rows[m]);
        for (std::size_t n = 0; n < shift.size(); n++)
            rows[m][n] = (rows[m][n] + path.oscillator_leak) * gain * shift[n];
    }
}

void FrontEnd::receive(const Path &path, Time time, Rows &rows) {
    rows.resize(path.channels.size(), Row(rows[0].size()));
    const Row shift = oscillator(path, time, rows[0].size(), -1);
    for (std::size_t r = 0; r < std::min(rows.size(), antennas_.size()); r++) {
        const auto &channel = path.channels[r];
        const double hunting_db = channel.agc ? double(time / AGC_PERIOD % 3) : 0;
        const Sample gain = coupling(path, r, channel.gain_db + hunting_db + 30 - full_scale_dbm_);
        for (std::size_t n = 0; n < shift.size(); n++) {
            const Sample mixed = rows[r][n] * gain * shift[n];
            rows[r][n] = mixed + IMAGE * std::conj(mixed) + DC_OFFSET;
        }
        antennas_[r].filter.apply(rows[r]);
        if (channel.skew > 0) delay(channel.skew, antennas_[r].held, rows[r]);
        convert(path, false, rows[r]);
        if (!channel.dc_tracking) continue;
        for (auto &sample : rows[r]) {
            sample -= antennas_[r].tracked_dc;
            antennas_[r].tracked_dc += DC_TRACKING_STEP * sample;
        }
    }
}
