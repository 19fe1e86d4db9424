"""A run whose transmitter is switched off for a while, through the API."""

import json
import re
import time
from collections.abc import Callable
from subprocess import Popen
from urllib.request import ProxyHandler, Request, build_opener

from .acceptance import STOP_S
from .bench import Bench
from .reader import TIMEOUT_S, Failure, Json, expect, finish

# At 5 kHz the clocks drift by 33 samples in this, twice as far as the reader looks for its signal.
OFF_S = 3
ON_S = 0.5
# The tags must charge again, so they may deliver somewhat less than they did before.
MIN_SHARE_AFTER = 0.5


class Api:
    """Of a reader that has just been started."""

    def __init__(self, process: "Popen[str]") -> None:
        for line in process.stderr or ():
            if address := re.search(r"http://127\.0\.0\.1:\d+/", line):
                self.url = address[0] + "api/v1/"
                return
        raise Failure("the reader ended without serving its console")

    def call(self, route: str, change: Json | None = None) -> Json:
        body, method = (json.dumps(change).encode(), "PATCH") if change else (None, "GET")
        request = Request(
            self.url + route, body, {"Content-Type": "application/json"}, method=method
        )
        try:
            answer: Json = json.load(build_opener(ProxyHandler({})).open(request, None, TIMEOUT_S))
        except OSError as error:
            raise Failure(f"no answer to {method} {route}: {error}") from error
        return answer

    def status_when(self, holds: Callable[[Json], bool]) -> Json:
        deadline = time.monotonic() + TIMEOUT_S
        while not holds(status := self.call("status")):
            expect(time.monotonic() < deadline, f"waited in vain: {status}")
            time.sleep(0.05)
        return status

    def frames_per_s(self, transmit: bool, seconds: float) -> float:
        """Switches the transmitter, and counts the worse tag's frames for that much signal."""
        self.call("beam", {"transmit": transmit})
        first = self.status_when(lambda status: bool(status["tags"]))
        began_s = first["signal_seconds"]
        last = self.status_when(lambda status: status["signal_seconds"] >= began_s + seconds)
        pairs = zip(first["tags"], last["tags"], strict=True)
        frames = min(after["frames_ok"] - before["frames_ok"] for before, after in pairs)
        return float(frames / (last["signal_seconds"] - began_s))


def resumes(bench: Bench) -> str:
    """The link comes back at its old delay, with no new sounding and no false fault."""
    with bench.reader().start("run", "--transmit", "--listen", "127.0.0.1:0") as process:
        api = Api(process)
        steps = ((True, ON_S), (False, OFF_S), (True, ON_S))
        before, during, after = (api.frames_per_s(*step) for step in steps)
        process.terminate()
        summary = finish(process, STOP_S).json()
    witness = bench.witness()
    false_faults = summary["underflows"] + summary["late"]
    false_faults -= witness["underflows"] + witness["late_packets"]
    seen = (
        f"{before:.0f}, {during:.0f} and {after:.0f} frames a second before, during and after; "
        f"{summary['restarts']} restarts, {false_faults} false faults, and a delay of "
        f"{summary['delay_samples']} samples"
    )
    expect(during < MIN_SHARE_AFTER * before < after, seen)
    expect(summary["restarts"] == 0 and false_faults <= 0, seen)
    expect(abs(summary["delay_samples"]) <= 2, seen)
    bench.expect_silence()
    return seen
