"""The command line."""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

from . import virtual
from .acceptance import Acceptance
from .bench import Bench
from .reader import ROOT, TARGET, Reader
from .report import Report


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description="Checks a bench, and writes a report.")
    subject = parser.add_mutually_exclusive_group(required=True)
    subject.add_argument("config", nargs="?", help="a config file or preset for a real radio")
    subject.add_argument("--virtual", action="store_true", help="check the virtual radios")
    add = parser.add_argument
    add("--transmit", action="store_true", help="let a real radio transmit")
    add("--cabled", action="store_true", help="attenuators stand in for antennas; expect no tags")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="change the config")
    add("--seconds", type=float, default=30, help="of signal in a real run (default: 30)")
    add("--only", default="", metavar="TEXT", help="with --virtual, the checks named with this")
    add("--program", type=Path, help="default: target/release/scatterbeam; debug with --virtual")
    add("--report", type=Path, help="default: a new file here; in target/virtual with --virtual")
    add("--inside-namespace", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()

    if not args.virtual and not args.transmit:
        parser.error("these checks transmit; connect antennas or attenuators and add --transmit")
    if args.only and not args.virtual:
        parser.error("--only could skip the doctor, so a real radio does not allow it")
    if not 0 < args.seconds <= 300:
        parser.error("--seconds must be over 0, and at most 300")
    args.program = args.program or TARGET / ("debug" if args.virtual else "release") / "scatterbeam"
    if not args.program.is_file():
        flags = "--workspace" if args.virtual else "--release"
        parser.error(f"{args.program} is missing; run: cargo build {flags} --features soapy")
    if args.report and not args.report.parent.is_dir():
        parser.error(f"there is no folder {args.report.parent} for the report")
    return args


def check_virtual(
    report: Report, program: Path, changes: tuple[str, ...], inside_namespace: bool
) -> None:
    modules = subprocess.check_output([ROOT / "hardware-in-loop/virtual/build"], text=True)
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench("b210", program, Path(modules.strip()), Path(scratch), changes=changes)
        (virtual.check_remote if inside_namespace else virtual.check_local)(report, bench)


def check_real(report: Report, acceptance: Acceptance) -> None:
    acceptance.run(report, "radio", acceptance.stalled_host)
    if report.passed():
        report.check("radio: stops on SIGTERM", acceptance.terminate)


def main() -> int:
    args = parse()
    program = args.program.resolve()
    if args.virtual:
        report = Report("Virtual radios", args.only)
        path = args.report or TARGET / "virtual" / "report.md"
        check_virtual(report, program, tuple(args.set), args.inside_namespace)
    else:
        report = Report(" ".join([args.config, *args.set]), "")
        path = args.report or Path(time.strftime("bench-report-%Y%m%d-%H%M%S.md"))
        reader = Reader(program, args.config, tuple(args.set))
        check_real(report, Acceptance(reader, args.seconds, args.cabled))
    report.write(path)
    print(f"{'passed' if report.passed() else 'FAILED'}; the report is in {path}")
    return 0 if report.passed() else 1
