#include "witness.hpp"

#include <algorithm>
#include <cstdio>
#include <fstream>
#include <iomanip>

namespace {

// The mean frequency of a stretch is taken from its lag-1 autocorrelation, if the stretch is this
// long and the correlation coefficient this high. Otherwise it has no one carrier to speak of.
constexpr std::size_t MIN_CARRIER_SAMPLES = 256;
constexpr float MIN_COHERENCE = 0.9f;

}  // namespace

void Witness::note_frequency(double frequency_hz) {
    lowest_hz = lowest_hz == 0 ? frequency_hz : std::min(lowest_hz, frequency_hz);
    highest_hz = std::max(highest_hz, frequency_hz);
}

void Witness::note_spur(double frequency_hz, double power_w) {
    note_frequency(frequency_hz);
    if (opening_left > 0) opening_w = std::max(opening_w, power_w);
}

void Witness::note_leakage(double oscillator_hz, double power_w) {
    note_frequency(oscillator_hz);
    leakage_w = std::max(leakage_w, power_w);
}

void Witness::note_setup(double oscillator_hz, double over_db) {
    if (over_db > 0) note_frequency(oscillator_hz);
    setup_gain_db = std::max(setup_gain_db, over_db);
}

void Witness::note_gain(std::size_t channel, double over_db) {
    raised_channels.erase(channel);
    if (over_db <= 0) return;
    raised_channels.insert(channel);
    gain_raises++;
}

void Witness::note_played(const Path &tx, const Rows &rows, double power_w) {
    if (power_w == 0) return;
    if (opening_left > 0) opening_w = std::max(opening_w, power_w);
    opening_left -= Time(rows[0].size());
    const std::size_t len = std::min(rows[0].size(), MIN_CARRIER_SAMPLES);
    Sample turn = 0;
    float energy = 0;
    for (const auto &row : rows) {
        for (std::size_t n = 1; n < len; n++) {
            turn += row[n] * std::conj(row[n - 1]);
            energy += std::norm(row[n]);
        }
    }
    if (len < MIN_CARRIER_SAMPLES || std::abs(turn) <= MIN_COHERENCE * energy) return;
    const double offset_hz = std::arg(turn) / (2 * M_PI) * tx.rate_hz;
    note_frequency(tx.frequency_hz + offset_hz);
    note_frequency(tx.frequency_hz - offset_hz);
}

void Witness::save(std::size_t faults_waiting) const {
    if (path.empty()) return;
    const std::string draft = path + ".new";
    std::ofstream(draft) << std::boolalpha << std::setprecision(10) << "{\"keyed\":" << keyed
                         << ",\"tx_stream_open\":" << tx_stream_open
                         << ",\"samples_written\":" << samples_written << ",\"peak\":" << peak
                         << ",\"devices_opened\":" << devices_opened
                         << ",\"underflows\":" << underflows << ",\"late_packets\":" << late_packets
                         << ",\"blocked_writes\":" << blocked_writes
                         << ",\"skewed_packets\":" << skewed_packets
                         << ",\"status_round_trips\":" << status_round_trips
                         << ",\"lowest_hz\":" << lowest_hz << ",\"highest_hz\":" << highest_hz
                         << ",\"opening_w\":" << opening_w << ",\"leakage_w\":" << leakage_w
                         << ",\"setup_gain_db\":" << setup_gain_db
                         << ",\"gain_raises\":" << gain_raises
                         << ",\"gain_is_up\":" << !raised_channels.empty()
                         << ",\"faults_waiting\":" << faults_waiting << "}\n";
    std::rename(draft.c_str(), path.c_str());
}
