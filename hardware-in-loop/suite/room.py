"""The `room` profile behind a virtual radio, and two radios without a shared reference."""

from collections.abc import Callable
from dataclasses import replace

from .acceptance import describe
from .bench import RX_FULL_SCALE_DBM, Bench
from .gen2 import EPCS
from .reader import Json, expect

DISTANCES_M = (1.5, 3.0)
SECONDS = 2
# The room's leakage is 5 dB stronger than the other benches'.
BACKOFF_DB = 8
MIN_BLOCK_SHARE = 0.95
MAX_BAD_SHARE = 0.03
MIN_GEN2_READS = 100
OFFSET_HZ = 5e3
OFFSETS_HZ = (0, OFFSET_HZ, -OFFSET_HZ)
MIN_SHARE_AT_OFFSET = 0.95
OFF_DB = -300
GROUP_TRIES = 3
EFFECTS = {"compression", "motion", "mains_flicker", "ballast", "foreign_reader"}


def furnished(bench: Bench) -> Bench:
    gain_db = bench.radio()["rx_gain_db"] - BACKOFF_DB
    return replace(bench, profile="room", distances_m=DISTANCES_M).having(
        f"radio.rx_gain_db={gain_db}", f"radio.rx_full_scale_dbm={RX_FULL_SCALE_DBM + BACKOFF_DB}"
    )


def with_gen2_tags(bench: Bench) -> Bench:
    """They are listed, so that no time goes in spelling them out."""
    listed = ",".join(f'{{id="{epc}"}}' for epc in EPCS)
    return replace(bench, gen2_epcs=EPCS).having(f"tags=[{listed}]")


def polled(bench: Bench, together: int) -> Bench:
    """Gen2 tags, with no search for others. At any offset a search now and then takes noise for a
    tag, and spelling that out costs a tenth of a run."""
    return with_gen2_tags(bench).having("gen2.discover=false", f"gen2.together={together}")


def altered(bench: Bench, **impairments: float) -> Bench:
    return replace(bench, impairments=bench.impairments | impairments).having()


def apart(bench: Bench, offset_hz: float) -> Bench:
    """The room's sample clocks drift by the same share as its carriers differ."""
    return altered(bench, frequency_offset_hz=offset_hz)


def undisturbed_run(bench: Bench) -> Json:
    """A run in which the reader counts no fault that the device did not have."""
    bench = bench.having()
    summary, witness = bench.run(SECONDS).json(), bench.witness()
    counted = summary["underflows"] + summary["late"]
    real = witness["underflows"] + witness["late_packets"]
    seen = f"{counted} transmit faults counted, {real} real; {summary['restarts']} restarts"
    expect(counted <= real and summary["restarts"] == 0, seen)
    return summary


def keeps_time(bench: Bench) -> str:
    """The clocks drift by 22 samples meanwhile, and the link must see next to none of that."""
    delay = undisturbed_run(bench)["delay_samples"]
    seen = f"no false fault, and the link ended at a delay of {delay} samples"
    expect(abs(delay) <= 2, seen)
    return seen


def good_frames(summary: Json) -> list[int]:
    return [tag["frames_ok"] for tag in summary["tags"]]


def block_link(bench: Bench) -> str:
    summary = undisturbed_run(bench)
    blocks = summary["signal_seconds"] * bench.acceptance(SECONDS).blocks_per_s
    share = min(good_frames(summary)) / blocks
    seen = f"the worse tag had a good frame in {share:.2%} of blocks"
    expect(share >= MIN_BLOCK_SHARE, seen)
    return seen


def gen2_link(bench: Bench) -> str:
    summary = undisturbed_run(with_gen2_tags(bench))
    good, bad = good_frames(summary), sum(tag["frames_bad"] for tag in summary["tags"])
    seen = f"{good} good frames and {bad} bad"
    expect(min(good) >= MIN_GEN2_READS and bad <= MAX_BAD_SHARE * (sum(good) + bad), seen)
    return seen


def total_frames(summary: Json) -> int:
    return sum(good_frames(summary))


def expect_no_loss(summaries: list[Json]) -> str:
    frames = [total_frames(summary) for summary in summaries]
    seen = f"{frames} good frames at offsets of {OFFSETS_HZ} Hz"
    expect(frames[0] >= MIN_GEN2_READS and min(frames) >= MIN_SHARE_AT_OFFSET * frames[0], seen)
    return seen


def unshared_reference(bench: Bench) -> str:
    return expect_no_loss([undisturbed_run(apart(bench, hz)) for hz in OFFSETS_HZ])


def unshared_gen2_alone(bench: Bench) -> str:
    """With no groups, a reply that is lost costs only itself, so one run is a fair count."""
    return unshared_reference(polled(bench, 1))


def unshared_gen2_together(bench: Bench) -> str:
    """A reply lost from a group can have the tags asked alone for the next 100, at a third of the
    rate: a quarter of this run's frames. That happens at any offset, by the host's timing, and
    most often at a lamp's step. So the lamp is off, and a run may be tried again."""
    bench = altered(polled(bench, 2), lamp_db=OFF_DB)

    def run(offset_hz: float, is_enough: Callable[[Json], bool]) -> Json:
        for _ in range(GROUP_TRIES):
            if is_enough(summary := undisturbed_run(apart(bench, offset_hz))):
                break
        return summary

    def is_mostly_together(summary: Json) -> bool:
        return bool(summary["gen2"]["together_read"] > 2 / 3 * total_frames(summary))

    shared = run(0, is_mostly_together)
    expect(is_mostly_together(shared), f"too few were read together: {shared['gen2']}")
    least = MIN_SHARE_AT_OFFSET * total_frames(shared)
    others = [run(hz, lambda summary: total_frames(summary) >= least) for hz in OFFSETS_HZ[1:]]
    return expect_no_loss([shared, *others])


def doctor(bench: Bench, offset_hz: float) -> str:
    """Every stage passes, and every effect is named."""
    bench = apart(bench, offset_hz)
    stages = bench.reader().call("doctor", "--transmit").json()["stages"]
    seen = "\n".join(describe(stage) for stage in stages)
    found = {one["kind"]: one["figures"] for stage in stages for one in stage["findings"]}
    expect(all(stage["status"] == "pass" for stage in stages), seen)
    expect(set(found) == EFFECTS | {"frequency_offset"}, seen)
    expect(abs(found["frequency_offset"]["offset_hz"] - offset_hz) < 10, seen)
    bench.expect_silence()
    bench.expect_driver_respected()
    return seen
