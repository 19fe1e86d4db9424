#include "bench.hpp"

#include <algorithm>
#include <utility>

namespace {

using namespace std::chrono_literals;

// How long the clock waits for the next write of a burst before it lets the queue run dry.
constexpr auto MAX_WRITE_WAIT = 2s;
// Between bursts nothing tells when the host means to write, so the clock only slows down.
constexpr double IDLE_SLOWDOWN = 10;
// How much lost time the clock may make up by running fast.
constexpr auto CATCH_UP = 2ms;
// The most by which a host is expected to run on without samples.
constexpr double MAX_COAST_S = 20e-3;
constexpr Time SAVE_EVERY = 1 << 18;
// The samples of a stream's first signal that count as its opening: one sounding code.
constexpr Time OPENING = 2048;

}  // namespace

std::shared_ptr<Bench> Bench::of(const SoapySDR::Kwargs &args) {
    static std::mutex mutex;
    static std::map<std::string, std::shared_ptr<Bench>> benches;
    if (!args.count("scene")) throw std::runtime_error("no devices found");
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
    witness.opening_left = OPENING;
    for (const auto &antenna : list_of(args, "dead"))
        (antenna.at(0) == 't' ? transmitter : receiver).disconnect(std::stoul(antenna.substr(2)));
}

void Bench::attach(const Path *tx) {
    tx_ = tx;
    burst_open_ = false;
    in_use_ = false;
    player.clear();
    witness.opening_left = OPENING;
    witness.tx_stream_open = tx != nullptr;
    save_witness();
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
    if (std::exchange(witness.keyed, keyed) != keyed) save_witness();
    burst_open_ = !ends_burst;
    in_use_ = true;
    writer_ = std::this_thread::get_id();
    written_.notify_all();
}

void Bench::track_wall_clock() {
    for (const auto &read : reads_) {
        const double since_s = std::chrono::duration<double>(Wall::now() - read.at).count();
        coasted_to_ = std::max(coasted_to_, read.time + Time(std::min(since_s, MAX_COAST_S) * rate_hz_));
    }
}

void Bench::note_read(double rate_hz) {
    track_wall_clock();
    rate_hz_ = rate_hz;
    reads_ = {reads_[1], Read{Wall::now(), now}};
    reader_ = std::this_thread::get_id();
}

Time Bench::queued_samples() {
    if (reader_ == std::this_thread::get_id()) return player.queued_samples();
    track_wall_clock();
    return player.queued_samples() - std::max(coasted_to_ - now, Time(0));
}

void Bench::pace(Lock &lock, double seconds) {
    const bool idle = in_use_ && player.empty() && (!burst_open_ || player.dry());
    const std::chrono::duration<double> span(seconds * (idle ? IDLE_SLOWDOWN : 1));
    due_ = std::max(due_, Wall::now() - CATCH_UP) + std::chrono::duration_cast<Wall::duration>(span);
    const auto due = due_;
    lock.unlock();
    std::this_thread::sleep_until(due);
    lock.lock();
}

Rows Bench::play(Lock &lock, Time len, bool waits) {
    const auto may_run_dry = [&] { return !burst_open_ || player.dry(); };
    // A host that writes from the thread that now reads cannot be waited for.
    const bool hopeless =
        !waits || writer_ == std::this_thread::get_id() ||
        !written_.wait_for(lock, MAX_WRITE_WAIT, [&] { return may_run_dry() || !player.empty(); });
    Rows rows(tx_ ? tx_->channels.size() : air_.shape.tx_antennas, Row(std::size_t(len)));
    const Time count = player.play(now, rows, hopeless || may_run_dry(), faults_, elapsed_);
    for (auto &row : rows) row.resize(std::size_t(count));
    if (!tx_ || count == 0) return rows;
    witness.note_leakage(tx_->frequency_hz, transmitter.oscillator_leak_w(*tx_));
    witness.note_played(*tx_, rows, transmitter.peak_w(*tx_, rows));
    transmitter.transmit(*tx_, now, rows);
    return rows;
}

Rows Bench::run(Lock &lock, const Path &rx, Time len, bool waits) {
    pace(lock, double(len) / rx.rate_hz);
    Rows taken(rx.channels.size());
    while (len > 0) {
        const Rows sent = play(lock, len, waits);
        const Time count = Time(sent[0].size());
        if (count == 0) continue;
        Rows heard = air_.propagate(sent);
        const Time heard_count = Time(heard[0].size());
        receiver.receive(rx, rx_now(), heard);
        for (std::size_t r = 0; r < taken.size(); r++)
            taken[r].insert(taken[r].end(), heard[r].begin(), heard[r].end());
        now += count;
        rx_lag_ += count - heard_count;
        len -= heard_count;
        elapsed_ += count;
        if (elapsed_ % SAVE_EVERY < count) save_witness();
    }
    return taken;
}

void Bench::save_witness() {
    witness.underflows = player.underflows;
    witness.late_packets = player.late_packets;
    witness.save(faults_.waiting());
}
