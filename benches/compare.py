#!/usr/bin/python3
"""Prints scatterbeam's speed beside GNU Radio's, NumPy's and a memory copy's, from one run.

"realistic" and "ideal" are the whole reader on those profiles of the simulator.
The others do only the bare front end: average each 8 samples, subtract a leakage, and combine
the antennas into one stream for each tag. Every figure is the median of five turns, in millions
of samples on each antenna for each CPU second.

On Debian this needs `apt install --no-install-recommends gnuradio`, which brings NumPy.
"""

import json
import os
import statistics
import subprocess
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

os.environ["GR_CONF_LOG_LOG_LEVEL"] = "warn"
# One thread, as the reader has. This must come before NumPy is loaded.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
from gnuradio import blocks, gr
from gnuradio.filter import fir_filter_ccf
from numpy.typing import NDArray

TURNS = 5
RUN = 8
CACHED_SAMPLES = 16 * 1600
STREAMED_SAMPLES = 40_000_000
ROOT = Path(__file__).resolve().parent.parent


def speed(step: Callable[[], object], samples: int) -> float:
    """Repeats `step`, which gets through `samples`, for at least half a CPU second."""
    began, steps = time.process_time(), 0
    while (spent := time.process_time() - began) < 0.5:
        step()
        steps += 1
    return steps * samples / spent / 1e6


def draw(rows: int, columns: int) -> NDArray[np.complex64]:
    parts = np.random.default_rng(1).standard_normal((rows, 2 * columns), dtype=np.float32)
    return parts.view(np.complex64)


def with_numpy(antennas: int, tags: int) -> float:
    runs = draw(antennas, CACHED_SAMPLES).reshape(-1, RUN)
    boxcar = np.full(RUN, 1 / RUN, dtype=np.complex64)
    weights, leakage = draw(tags, antennas), draw(antennas, 1)
    return speed(
        lambda: weights @ ((runs @ boxcar).reshape(antennas, -1) - leakage), CACHED_SAMPLES
    )


def with_copy(antennas: int) -> float:
    source = draw(antennas, CACHED_SAMPLES)
    target = np.empty_like(source)
    return speed(lambda: np.copyto(target, source), CACHED_SAMPLES)


def with_gnuradio(antennas: int, tags: int) -> float:
    def flow() -> None:
        top, size = gr.top_block(), gr.sizeof_gr_complex
        matrix = blocks.multiply_matrix_cc(draw(tags, antennas).tolist(), gr.TPP_DONT)
        for port, leak in enumerate(draw(1, antennas)[0]):
            source, boxcar = blocks.null_source(size), fir_filter_ccf(RUN, [1 / RUN] * RUN)
            canceller = blocks.add_const_cc(complex(-leak))
            # Large buffers spare it most of its scheduler's cost.
            for stage in source, boxcar, canceller:
                stage.set_min_output_buffer(65_536)
            top.connect(source, boxcar, canceller, (matrix, port))
        for port in range(tags):
            head = blocks.head(size, STREAMED_SAMPLES // RUN)
            top.connect((matrix, port), head, blocks.null_sink(size))
        top.run()

    return speed(flow, STREAMED_SAMPLES)


def one_turn() -> dict[tuple[int, int], dict[str, float]]:
    command = ["cargo", "run", "--quiet", "--release", "--", "bench", "--json"]
    report = json.loads(subprocess.check_output(command, cwd=ROOT))
    realistic = {(case["rx"], case["tags"]): case["reader_msps"] for case in report["field_cases"]}
    return {
        (case["rx"], case["tags"]): {
            "realistic": realistic[case["rx"], case["tags"]],
            "ideal": case["reader_msps"],
            "front end": case["front_end_msps"],
            "GNU Radio": with_gnuradio(case["rx"], case["tags"]),
            "NumPy": with_numpy(case["rx"], case["tags"]),
            "copy": with_copy(case["rx"]),
        }
        for case in report["cases"]
    }


def main() -> None:
    turns = defaultdict(list)
    for _ in range(TURNS):
        for case, figures in one_turn().items():
            turns[case].append(figures)
    for index, ((antennas, tags), all_turns) in enumerate(turns.items()):
        row = {name: statistics.median(turn[name] for turn in all_turns) for name in all_turns[0]}
        row["front end / NumPy"] = row["front end"] / row["NumPy"]
        for profile in "realistic", "ideal":
            row[f"{profile} / GNU Radio"] = row[profile] / row["GNU Radio"]
        if index == 0:
            print("antennas  tags", *(f"{name:>7}" for name in row), sep="  ")
        cells = (f"{value:{max(7, len(name))}.1f}" for name, value in row.items())
        print(f"{antennas:8}  {tags:4}", *cells, sep="  ")


if __name__ == "__main__":
    main()
