#include "bench.hpp"

#include <algorithm>
#include <cstdio>
#include <fstream>
#include <utility>

namespace {

using namespace std::chrono_literals;

// How long the clock waits for the next write of a burst before it lets the queue run dry.
constexpr auto PATIENCE = 2s;
// Between bursts nothing tells when the host means to write, so the clock only slows down.
constexpr double IDLE_SLOWDOWN = 10;
// How much lost time the clock may make up by running fast.
constexpr auto CATCH_UP = 2ms;
constexpr Time TESTIFY_EVERY = 1 << 18;

}  // namespace

std::shared_ptr<Bench> Bench::of(const SoapySDR::Kwargs &args) {
    static std::mutex mutex;
    static std::map<std::string, std::shared_ptr<Bench>> benches;
    const std::lock_guard lock(mutex);
    auto &bench = benches[args.at("scene")];
    if (!bench) bench = std::make_shared<Bench>(args);
    return bench;
}

Bench::Bench(const SoapySDR::Kwargs &args)
    : air_(args.at("scene")),
      faults_(args),
      transmitter(air_.shape.tx_antennas, number_of(args, "tx_dbm", -60), air_.shape.frequency_hz),
      receiver(air_.shape.rx_antennas, number_of(args, "rx_dbm", 10), air_.shape.frequency_hz) {
    witness.path = text_of(args, "witness");
    for (const auto &antenna : list_of(args, "dead"))
        (antenna.at(0) == 't' ? transmitter : receiver).disconnect(std::stoul(antenna.substr(2)));
}

void Bench::attach(const Path *tx) {
    tx_ = tx;
    burst_open_ = false;
    player.clear();
    witness.tx_stream_open = tx != nullptr;
    testify();
    written_.notify_all();
}

void Bench::wrote(const Rows &rows, bool ends_burst) {
    float peak = 0;
    for (const auto &row : rows)
        for (const auto sample : row) peak = std::max(peak, std::norm(sample));
    const auto ends_on_zero = [](const Row &row) { return row.back() == Sample{}; };
    const bool keyed = !ends_burst || !std::all_of(rows.begin(), rows.end(), ends_on_zero);
    witness.peak = std::max(witness.peak, std::sqrt(peak));
    witness.samples_written += Time(rows[0].size());
    if (std::exchange(witness.keyed, keyed) != keyed) testify();
    burst_open_ = !ends_burst;
    writer_ = std::this_thread::get_id();
    written_.notify_all();
}

void Bench::pace(Lock &lock, double seconds) {
    const bool idle = tx_ && player.empty() && (!burst_open_ || player.dry());
    const std::chrono::duration<double> span(seconds * (idle ? IDLE_SLOWDOWN : 1));
    due_ = std::max(due_, Wall::now() - CATCH_UP) + std::chrono::duration_cast<Wall::duration>(span);
    const auto due = due_;
    lock.unlock();
    std::this_thread::sleep_until(due);
    lock.lock();
}

Rows Bench::play(Lock &lock, Time len) {
    const auto may_run_dry = [&] { return !burst_open_ || player.dry(); };
    // A host that writes from the thread that now reads cannot be waited for.
    const bool hopeless =
        writer_ == std::this_thread::get_id() ||
        !written_.wait_for(lock, PATIENCE, [&] { return may_run_dry() || !player.empty(); });
    Rows rows(tx_ ? tx_->channels.size() : air_.shape.tx_antennas, Row(std::size_t(len)));
    const Time count = player.play(now, rows, hopeless || may_run_dry(), faults_, elapsed_);
    for (auto &row : rows) row.resize(std::size_t(count));
    if (tx_ && count > 0) transmitter.transmit(*tx_, now, rows);
    return rows;
}

Rows Bench::run(Lock &lock, const Path &rx, Time len) {
    pace(lock, double(len) / rx.rate_hz);
    Rows taken(rx.channels.size());
    while (len > 0) {
        const Rows sent = play(lock, len);
        const Time count = Time(sent[0].size());
        if (count == 0) continue;
        Rows heard = air_.propagate(sent);
        receiver.receive(rx, now, heard);
        for (std::size_t r = 0; r < taken.size(); r++)
            taken[r].insert(taken[r].end(), heard[r].begin(), heard[r].end());
        now += count;
        len -= count;
        elapsed_ += count;
        if (elapsed_ % TESTIFY_EVERY < count) testify();
    }
    return taken;
}

void Bench::testify() const {
    if (witness.path.empty()) return;
    const std::string draft = witness.path + ".new";
    std::ofstream(draft) << std::boolalpha << "{\"keyed\":" << witness.keyed
                         << ",\"tx_stream_open\":" << witness.tx_stream_open
                         << ",\"samples_written\":" << witness.samples_written
                         << ",\"peak\":" << witness.peak
                         << ",\"devices_opened\":" << witness.devices_opened
                         << ",\"faults_waiting\":" << faults_.waiting() << "}\n";
    std::rename(draft.c_str(), witness.path.c_str());
}
