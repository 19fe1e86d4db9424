// The simulator, reached through the C interface of ../src/lib.rs.
#pragma once

#include <complex>
#include <cstdint>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

using Sample = std::complex<float>;
using Row = std::vector<Sample>;
// One row of samples for each channel.
using Rows = std::vector<Row>;
// A count of samples.
using Time = long long;

extern "C" {
struct AirShape {
    std::size_t tx_antennas, rx_antennas;
    double frequency_hz;
};
void *virtual_air_open(const char *path, AirShape *shape, char *error, std::size_t error_len);
std::size_t virtual_air_taken(const void *air, std::size_t len);
void virtual_air_propagate(void *air, const Sample *const *tx, Sample *const *rx, std::size_t len);
void virtual_air_close(void *air);
}

class Air {
public:
    explicit Air(const std::string &scene_path) {
        char error[512] = {};
        air_.reset(virtual_air_open(scene_path.c_str(), &shape, error, sizeof error));
        if (!air_) throw std::runtime_error(scene_path + ": " + error);
    }

    // The next samples at the receive antennas, for those at the transmit antennas, in root watts.
    // A receive clock that drifts takes a few more or fewer.
    Rows propagate(const Rows &tx) {
        Rows rx(shape.rx_antennas, Row(virtual_air_taken(air_.get(), tx[0].size())));
        std::vector<const Sample *> from;
        std::vector<Sample *> to;
        for (const auto &row : tx) from.push_back(row.data());
        for (auto &row : rx) to.push_back(row.data());
        virtual_air_propagate(air_.get(), from.data(), to.data(), tx[0].size());
        return rx;
    }

    AirShape shape{};

private:
    std::unique_ptr<void, decltype(&virtual_air_close)> air_{nullptr, virtual_air_close};
};
