"""Runs the scatterbeam program."""

import json
import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
TARGET = ROOT / os.environ.get("CARGO_TARGET_DIR", "target")
# Only a hang takes this long.
TIMEOUT_S = 600

Json = dict[str, Any]


class Failure(Exception):
    """A check did not pass."""


def expect(condition: object, otherwise: str) -> None:
    if not condition:
        raise Failure(otherwise)


@dataclass(frozen=True)
class Outcome:
    code: int
    stdout: str
    stderr: str

    def json(self) -> Json:
        expect(self.stdout.strip(), f"exit code {self.code}: {self.stderr}")
        result: Json = json.loads(self.stdout.splitlines()[-1])
        return result


@dataclass(frozen=True)
class Reader:
    """The program, with a config and changes to it."""

    program: Path
    config: str
    changes: tuple[str, ...] = ()
    environment: dict[str, str] = field(default_factory=dict)

    def set(self, *changes: str) -> "Reader":
        return replace(self, changes=self.changes + changes)

    @contextmanager
    def start(self, command: str, *flags: str) -> Iterator["subprocess.Popen[str]"]:
        """Starts a command. However the block ends, the program is asked to stop, and so to
        silence the radio, before it is killed."""
        changes = [word for change in self.changes for word in ("--set", change)]
        with subprocess.Popen(
            [str(self.program), command, self.config, *changes, "--json", *flags],
            env=os.environ | self.environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        ) as process:
            try:
                yield process
            finally:
                process.terminate()
                try:
                    process.wait(10)
                except subprocess.TimeoutExpired:
                    process.kill()

    def call(self, command: str, *flags: str) -> Outcome:
        with self.start(command, *flags) as process:
            return finish(process)


def finish(process: "subprocess.Popen[str]", timeout_s: float = TIMEOUT_S) -> Outcome:
    try:
        stdout, stderr = process.communicate(timeout=timeout_s)
    except subprocess.TimeoutExpired as error:
        raise Failure(f"the program did not end within {timeout_s} s") from error
    return Outcome(process.returncode, stdout, stderr)
