"""Gen2 tags in a closed loop with a virtual radio."""

from dataclasses import replace

from .bench import Bench
from .reader import expect

EPCS = ("300833B2DDD9014000000001", "300833B2DDD9014000000002")
SECONDS = 3
MIN_READS = 50
MIN_FIRST_SECOND_READS = 200
LEADS_US = (18_000, 25_000)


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
    """A tag whose EPC is in the config needs no discovery, however many replies the lead leaves
    in flight."""
    bench = replace(bench, gen2_epcs=EPCS[:1]).having(f'tags=[{{id="{EPCS[0]}"}}]')
    benches = [bench.having(), *(bench.having(f"radio.tx_lead_us={us}") for us in LEADS_US)]
    reads = [sum(tag["frames_ok"] for tag in one.run(1).json()["tags"]) for one in benches]
    seen = f"{reads} frames in the first second, at the default lead and at {LEADS_US} us"
    expect(min(reads) >= MIN_FIRST_SECOND_READS, seen)
    return seen
