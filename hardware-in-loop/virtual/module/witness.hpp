// The device's own record of its transmitter, kept in a file so that it outlives the process.
#pragma once

#include <set>

#include "front_end.hpp"

struct Witness {
    // Notes a calibration tone, which leaves the antennas without the host having written it.
    void note_spur(double frequency_hz, double power_w);
    void note_leakage(double oscillator_hz, double power_w);
    // Notes a step of the transmitter's set-up, made with a gain `over_db` above the lowest.
    void note_setup(double oscillator_hz, double over_db);
    // Notes that the host has set a transmit channel's gain to `over_db` above the lowest.
    void note_gain(std::size_t channel, double over_db);
    // Notes the samples that the converter plays. `power_w` is their peak at the antennas.
    void note_played(const Path &tx, const Rows &rows, double power_w);
    void save(std::size_t faults_waiting) const;

    std::string path;
    // True from a burst's first write until it is closed by END_BURST on a zero sample.
    bool keyed = false;
    bool tx_stream_open = false;
    Time samples_written = 0;
    // The largest magnitude written, as a share of full scale.
    float peak = 0;
    int devices_opened = 0;
    // The times that the queue ran dry within a burst, and the packets that came after their time.
    int underflows = 0, late_packets = 0;
    // Writes that found the queue full, and so would have blocked on a radio.
    int blocked_writes = 0;
    // Packets of signal whose channels left at different times.
    int skewed_packets = 0;
    // Round trips to the device that were made only to ask for the transmit status.
    int status_round_trips = 0;

    // The span of all carriers, oscillators, images and tones that were emitted; 0 if none was.
    double lowest_hz = 0, highest_hz = 0;
    // The most power, of all antennas together, up to the end of each stream's first signal.
    double opening_w = 0;
    // How much of that first signal is still to come, in samples.
    Time opening_left = 0;
    // The oscillator's strongest leakage, of all antennas together.
    double leakage_w = 0;
    // The most by which a transmit gain stood above its lowest during the set-up.
    double setup_gain_db = 0;
    // How often the host has set a transmit gain above its lowest, and where it has left one there.
    int gain_raises = 0;
    std::set<std::size_t> raised_channels;

private:
    void note_frequency(double frequency_hz);
};
