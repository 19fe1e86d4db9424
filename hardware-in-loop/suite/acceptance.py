"""The checks that every bench must pass, real or virtual."""

import signal
import time
from collections.abc import Callable
from dataclasses import dataclass

from .reader import Json, Outcome, Reader, expect, finish
from .report import Report

MIN_FRAME_SHARE = 0.97
FAULTS = ("overflows", "underflows", "late")
# Longer than any lead or buffer, and shorter than the time after which a radio is reopened.
STALL_S = 0.3
STOP_S = 30


@dataclass
class Acceptance:
    """A bench. If `cabled`, it has attenuators in place of antennas, and so no tags."""

    reader: Reader
    seconds: float
    cabled: bool = False
    blocks_per_s: float = 0.0
    start_s: float = 0.0

    def run(self, report: Report, name: str, recovery: Callable[[], str]) -> None:
        """Goes to full power only once the doctor has found that to be safe."""
        if report.check(f"{name}: doctor", self.doctor):
            report.check(f"{name}: steady link", self.steady)
            report.check(f"{name}: recovery", recovery)

    def doctor(self) -> str:
        stages = self.reader.call("doctor", "--transmit").json()["stages"]
        stages = [stage for stage in stages if not (self.cabled and stage["name"] == "tags")]
        seen = "\n".join(describe(stage) for stage in stages)
        expect(all(stage["status"] == "pass" for stage in stages), seen)
        self.blocks_per_s = stages[1]["figures"]["blocks_per_s"]
        return seen

    def steady(self) -> str:
        began = time.monotonic()
        outcome = self.reader.call("run", "--transmit", "--duration", str(self.seconds))
        self.start_s = time.monotonic() - began - self.seconds
        seen = self.judge(outcome)
        faults = sum(outcome.json()[fault] for fault in FAULTS)
        expect(not self.cabled or faults < self.seconds, f"{seen}\na fault a second or more")
        return seen

    def stalled_host(self) -> str:
        """Freezes the reader in mid-run, which makes a real radio overflow and run dry."""
        seconds = max(self.seconds, 100 * STALL_S)
        with self.reader.start("run", "--transmit", "--duration", str(seconds)) as process:
            time.sleep(self.start_s + seconds / 3)
            process.send_signal(signal.SIGSTOP)
            try:
                time.sleep(STALL_S)
            finally:
                process.send_signal(signal.SIGCONT)
            outcome = finish(process)
        seen = self.judge(outcome)
        faults = sum(outcome.json()[fault] for fault in FAULTS)
        expect(0 < faults < seconds, f"{seen}\nexpected a few faults, from the stall alone")
        return seen

    def terminate(self) -> str:
        with self.reader.start("run", "--transmit") as process:
            time.sleep(self.start_s + 2)
            process.terminate()
            outcome = finish(process, STOP_S)
        expect(outcome.code == 0, f"exit code {outcome.code}: {outcome.stderr}")
        return "the reader closed its streams; only a power meter can show the radio silent"

    def judge(self, outcome: Outcome) -> str:
        """Expects a finished run in which every tag delivered a frame in nearly every block."""
        expect(outcome.code == 0, f"exit code {outcome.code}: {outcome.stderr}")
        summary = outcome.json()
        counts = ", ".join(f"{summary[fault]} {fault}" for fault in FAULTS)
        lines = [f"{summary['signal_seconds']:.1f} s of signal: {counts}"]
        if self.cabled:
            return lines[0]
        blocks = summary["signal_seconds"] * self.blocks_per_s
        shares = {tag["id"]: tag["frames_ok"] / blocks for tag in summary["tags"]}
        lines += [f"{tag}: a good frame in {share:.2%} of blocks" for tag, share in shares.items()]
        seen = "\n".join(lines)
        expect(min(shares.values(), default=0) >= MIN_FRAME_SHARE, f"{seen}\n{outcome.stderr}")
        return seen


def describe(stage: Json) -> str:
    heading = f"{stage['name']}: {stage['status']} {stage['advice'] or ''}".rstrip()
    found = [f"found {finding['summary']}" for finding in stage.get("findings", [])]
    return "\n    ".join([heading, *stage["lines"], *found])
