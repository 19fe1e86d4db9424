"""Gen2 tags in a closed loop with a virtual radio."""

import json
from dataclasses import replace

from .bench import Bench
from .reader import expect

EPCS = ("300833B2DDD9014000000001", "300833B2DDD9014000000002")
DISTANCE_M = 2.0
SECONDS = 3
LEAST_READS = 50


def closed_loop(bench: Bench) -> str:
    """The reader must find two unknown tags, train both and separate them."""
    bench = bench.having()
    reader = bench.reader()
    changes = tuple(change for change in reader.changes if not change.startswith("tags."))
    reader = replace(reader, changes=changes).set("link.protocol=gen2")

    path = bench.scratch / "scene.json"
    tags = [{"id": epc, "kind": {"gen2": {}}, "distance_m": DISTANCE_M} for epc in EPCS]
    scene = json.loads(path.read_text(encoding="utf-8")) | {"tags": tags}
    path.write_text(json.dumps(scene), encoding="utf-8")

    outcome = reader.call("run", "--transmit", "--duration", str(SECONDS))
    expect(outcome.code == 0, f"exit code {outcome.code}: {outcome.stderr}")
    summary = outcome.json()
    reads = {tag["id"]: tag["frames_ok"] for tag in summary["tags"]}
    gen2 = summary["gen2"]
    seen = (
        f"{gen2['mode']} mode, delay {summary['delay_samples']} samples, reads {reads}; "
        f"{gen2['together_read']} of {gen2['together_asked']} read together"
    )
    expect(sorted(reads) == sorted(EPCS) and min(reads.values()) >= LEAST_READS, seen)
    expect(gen2["together_read"] >= max(LEAST_READS, 0.9 * gen2["together_asked"]), seen)
    bench.expect_silence()
    return seen
