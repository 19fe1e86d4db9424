"""Gen2 tags in a closed loop with a virtual radio."""

from dataclasses import replace

from .bench import Bench
from .reader import expect

EPCS = ("300833B2DDD9014000000001", "300833B2DDD9014000000002")
SECONDS = 3
MIN_READS = 50
MIN_FIRST_SECOND_READS = 200


def closed_loop(bench: Bench) -> str:
    """The reader must find two unknown tags, train both and separate them."""
    summary = replace(bench, gen2_epcs=EPCS).having().run(SECONDS).json()
    reads = {tag["id"]: tag["frames_ok"] for tag in summary["tags"]}
    gen2 = summary["gen2"]
    seen = (
        f"{gen2['mode']} mode, delay {summary['delay_samples']} samples, reads {reads}; "
        f"{gen2['together_read']} of {gen2['together_asked']} read together"
    )
    expect(sorted(reads) == sorted(EPCS) and min(reads.values()) >= MIN_READS, seen)
    expect(gen2["together_read"] >= max(MIN_READS, 0.9 * gen2["together_asked"]), seen)
    return seen


def fast_link(bench: Bench) -> str:
    """A Tari of a dozen samples makes runs of zeros that match themselves one Tari away."""
    bench = replace(bench, gen2_epcs=EPCS).having("gen2.blf_hz=200e3")
    summary, witness = bench.run(SECONDS).json(), bench.witness()
    counted = summary["underflows"] + summary["late"]
    real = witness["underflows"] + witness["late_packets"]
    reads = sum(tag["frames_ok"] for tag in summary["tags"])
    seen = f"{counted} underflows and late bursts counted, {real} at the device; {reads} reads"
    expect(counted <= real and reads >= MIN_READS, seen)
    return seen


def listed_tag(bench: Bench) -> str:
    """A tag whose EPC is in the config needs no discovery."""
    bench = replace(bench, gen2_epcs=EPCS[:1]).having(f'tags=[{{id="{EPCS[0]}"}}]')
    reads = sum(tag["frames_ok"] for tag in bench.run(1).json()["tags"])
    seen = f"{reads} frames in the first second"
    expect(reads >= MIN_FIRST_SECOND_READS, seen)
    return seen
