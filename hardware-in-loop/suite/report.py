"""Runs checks, and keeps what they found."""

import platform
import sys
import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from textwrap import indent
from typing import ParamSpec

from .reader import Failure

Arguments = ParamSpec("Arguments")


class Report:
    def __init__(self, subject: str, only: str) -> None:
        self.subject = subject
        self.only = only
        self.results: list[tuple[str, bool, str]] = []

    def check(
        self,
        name: str,
        check: Callable[Arguments, str],
        /,
        *args: Arguments.args,
        **kwargs: Arguments.kwargs,
    ) -> bool:
        """Runs a check, which returns what it saw or raises a Failure."""
        if self.only not in name:
            return True
        began = time.monotonic()
        try:
            passed, seen = True, check(*args, **kwargs)
        except Failure as failure:
            passed, seen = False, str(failure)
        self.results.append((name, passed, seen))
        print(f"{verdict(passed)}  {name} ({time.monotonic() - began:.1f} s)", flush=True)
        if not passed:
            print(indent(seen, "      "), file=sys.stderr, flush=True)
        return passed

    def passed(self) -> bool:
        return bool(self.results) and all(passed for _, passed, _ in self.results)

    def write(self, path: Path) -> None:
        when = datetime.now(UTC)
        parts = [
            f"# Bench report: {verdict(self.passed())}",
            f"{self.subject}, on {platform.platform()}, {when:%Y-%m-%d %H:%M} UTC.",
        ]
        for name, passed, seen in self.results:
            parts += [f"## {name}: {verdict(passed)}", indent(seen, "    ")]
        path.write_text("\n\n".join(parts) + "\n", encoding="utf-8")


def verdict(passed: bool) -> str:
    return "pass" if passed else "FAIL"
