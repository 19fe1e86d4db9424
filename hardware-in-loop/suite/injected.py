"""Checks that need a radio whose faults can be chosen and whose silence can be seen."""

import signal

from .acceptance import STOP_S, describe
from .bench import BLOCK_SAMPLES, Bench
from .reader import expect, finish


def faults(bench: Bench, *timed: tuple[str, float]) -> Bench:
    """The bench with each named fault striking after so many seconds of signal."""
    rate_hz = bench.radio()["sample_rate_hz"]
    return bench.having(faults=";".join(f"{name}@{round(s * rate_hz)}" for name, s in timed))


def recovery(bench: Bench, seconds: float) -> str:
    """A burst can be late only at its start, so that fault lies in wait behind an underflow."""
    timed = [("overflow", 1), ("underflow", 1.5), ("gap", 2), ("late", 2.5), ("underflow", 2.5)]
    bench = faults(bench, *timed)
    outcome = bench.run(seconds)
    seen, summary = bench.acceptance(seconds).judge(outcome), outcome.json()
    witness = bench.witness()
    expect(witness["faults_waiting"] == 0, f"not every fault struck: {witness}")
    expect(witness["devices_opened"] == 1, f"the device had to be reopened: {outcome.stderr}")
    noticed = summary["overflows"] >= 2 and summary["underflows"] + summary["late"] >= 3
    expect(noticed, f"{seen}\nnot every fault was counted")
    return seen


def survives(bench: Bench, fault: str) -> str:
    """The fault strikes once, and the link is whole again without the device being reopened."""
    seconds, lost_s = 1.5, 0.25
    bench = faults(bench, (fault, 1))
    summary, witness = bench.run(seconds).json(), bench.witness()
    frames = [tag["frames_ok"] for tag in summary["tags"]]
    seen = f"{frames} frames, {summary['restarts']} restarts"
    blocks = (seconds - lost_s) * bench.acceptance(seconds).blocks_per_s
    expect(witness["faults_waiting"] == 0, f"the fault never struck: {witness}")
    expect(witness["devices_opened"] == 1 and min(frames) >= blocks, seen)
    return seen


def rides_out_a_stall(bench: Bench) -> str:
    bench = faults(bench, ("stall", 0.8))
    overflows = bench.run(1).json()["overflows"]
    expect(bench.witness()["faults_waiting"] == 0, "the stall never came")
    expect(overflows == 0, f"{overflows} overflows after 20 ms without a read")
    return "the driver's buffers held 20 ms of samples"


def reopening(bench: Bench, fault: str) -> str:
    """The fault strikes within the first 1,250 blocks, and the run goes on for 3,000."""
    bench = faults(bench, (fault, 1))
    with bench.reader().start("run", "--transmit") as process:
        bench.await_witness(process, lambda seen: seen["samples_written"] > 3000 * BLOCK_SAMPLES)
        process.terminate()
        outcome = finish(process, STOP_S)
    frames = [tag["frames_ok"] for tag in outcome.json()["tags"]]
    expect(bench.witness()["devices_opened"] >= 2, f"never reopened: {outcome.stderr}")
    expect(min(frames) > 2000, f"only {frames} frames: {outcome.stderr}")
    bench.expect_silence()
    return f"reopened, sounded again, and delivered {frames} frames"


def diagnosis(bench: Bench, stage: str, words: str) -> str:
    """Expects the doctor's first failure at `stage`, with advice that holds `words`."""
    outcome = bench.reader().call("doctor", "--transmit")
    stages = outcome.json()["stages"]
    seen = "\n".join(describe(one) for one in stages)
    first = next((one for one in stages if one["status"] == "fail"), None)
    expect(
        outcome.code != 0 and first and first["name"] == stage and words in first["advice"], seen
    )
    expect(not bench.witness().get("keyed"), "the radio was left transmitting")
    return describe(first or {})


def spared_receiver(bench: Bench) -> str:
    """With 20 dB too much gain, full power would bring the leakage 8 dB over full scale."""
    bench = bench.having(f"radio.rx_gain_db={bench.radio()['rx_gain_db'] + 20}")
    bench = bench.having("radio.rx_full_scale_dbm=-20")
    seen = diagnosis(bench, "headroom", "clip")
    peak = bench.witness()["peak"]
    expect(peak < 0.2, f"the doctor went on to {peak} of full scale")
    return seen


def no_permission(bench: Bench) -> str:
    bench = bench.having()
    refused = bench.reader().call("run", "--duration", "1")
    expect(refused.code == 2 and "--transmit" in refused.stderr, refused.stderr)
    listened = bench.reader().call("doctor")
    expect(listened.code == 0, listened.stdout)
    seen = bench.witness()
    expect(seen["samples_written"] == 0 and seen["highest_hz"] == 0, f"it transmitted: {seen}")
    expect("[UHD]" not in listened.stderr, f"the driver wrote to the terminal: {listened.stderr}")
    return "run refused, and doctor only listened"


def signalled(bench: Bench, command: str, number: signal.Signals) -> str:
    """SIGKILL cannot be caught, and so shows that the witness can tell."""
    bench = bench.having()
    with bench.reader().start(command, "--transmit") as process:
        bench.await_witness(process, lambda seen: seen["keyed"] and seen["samples_written"] > 1e5)
        process.send_signal(number)
        finish(process, STOP_S)
    if number != signal.SIGKILL:
        return bench.expect_silence()
    expect(bench.witness()["tx_stream_open"], "the witness took a killed reader for a silent one")
    return "the witness shows the stream left open"


def stopped_sounding(bench: Bench) -> str:
    """A sounding that nothing hears would climb to full power, 40 dB above its first step."""
    bench = bench.having(dead="tx0;tx1")
    with bench.reader().start("doctor", "--transmit") as process:
        bench.await_witness(process, lambda seen: seen["opening_w"] > 0)
        process.send_signal(signal.SIGINT)
        finish(process, STOP_S)
    peak = bench.witness()["peak"]
    expect(peak < 0.1, f"the sounding went on to {peak} of full scale")
    return bench.expect_silence()


def stopped_carrier(bench: Bench) -> str:
    """The doctor's short bursts come to under half a second, and one second of carrier follows."""
    bench, rate_hz = bench.having(), bench.radio()["sample_rate_hz"]
    with bench.reader().start("doctor", "--transmit") as process:
        bench.await_witness(process, lambda seen: seen["samples_written"] > 0.5 * rate_hz)
        process.send_signal(signal.SIGINT)
        stages = finish(process, STOP_S).json()["stages"]
    ended = next((stage["name"] for stage in stages if stage["status"] == "fail"), None)
    sent_s = bench.witness()["samples_written"] / rate_hz
    seen = f"stopped in the stage {ended}, after {sent_s:.2f} s of signal"
    expect(ended == "cancellation" and sent_s < 1.2, seen)
    return f"{seen}; {bench.expect_silence()}"


def failed_receiver(bench: Bench) -> str:
    """The receive thread meets an error, and the device fails again whenever it is reopened."""
    bench = faults(bench, *[("vanish", 1)] * 100)
    with bench.reader().start("run", "--transmit") as process:
        bench.await_witness(process, lambda seen: seen["devices_opened"] > 1)
        expect(not bench.witness()["keyed"], "the burst outlived the receiver")
        process.terminate()
        finish(process, STOP_S)
    return bench.expect_silence()
