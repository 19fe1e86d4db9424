"""Everything that `run --virtual` checks."""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from signal import SIGHUP, SIGINT, SIGKILL, SIGTERM

from . import gen2, injected, remote
from .acceptance import Acceptance
from .bench import Bench, environment
from .reader import ROOT, expect
from .report import Report

# The preset that stands for each personality.
PERSONALITIES = {"uhd": "b210", "bladerf": "bladerf", "lime": "limesdr"}
STEADY_S = 1.5
RECOVERY_S = 8
REMOTE_RATE = "radio.sample_rate_hz=1e6"


def accept(report: Report, name: str, bench: Bench, recovery_s: float = RECOVERY_S) -> None:
    acceptance = Acceptance(bench.having().reader(), STEADY_S)
    acceptance.run(report, name, lambda: injected.recovery(bench, acceptance, recovery_s))


def check_local(report: Report, bench: Bench) -> None:
    report.check("driver rules, clamping and panics", library_tests, bench)
    # Most of a check's time goes in waiting for the clock, so the remote ones run alongside.
    with ThreadPoolExecutor(1) as pool:
        remotely = pool.submit(
            report.check, "through SoapyRemote", remote.in_namespace, bench.program, bench.scratch
        )
        for name, preset in PERSONALITIES.items():
            accept(report, name, replace(bench, preset=preset))
        check_layouts(report, bench)
        for name, preset in PERSONALITIES.items():
            report.check(f"{name}: Gen2 tags", gen2.closed_loop, replace(bench, preset=preset))
        check_diagnoses(report, bench)
        check_ways_out(report, bench)
        remotely.result()


def check_remote(report: Report, bench: Bench) -> None:
    with remote.served(bench) as served:
        for name, preset in PERSONALITIES.items():
            accept(report, f"remote {name}", replace(served, preset=preset).having(REMOTE_RATE))


def check_layouts(report: Report, bench: Bench) -> None:
    shared = ("radio.clock_source=external", "radio.time_source=external")
    four = ("radio.tx_antennas=4", "radio.rx_antennas=4", "radio.sample_rate_hz=1e6")
    layouts = {
        "two X310s as one": replace(bench, preset="x310").having(*shared, *four, addr1="second"),
        "an N310 in 865-868 MHz": replace(bench, preset="n310-865").having(),
        "one B210 sending, another receiving": replace(bench, two_devices=True).having(*shared),
        "a B210 with one transmit antenna": bench.having(
            "radio.tx_antennas=1", "radio.tx_channels=[1]"
        ),
    }
    for name, layout in layouts.items():
        report.check(f"{name}: doctor", Acceptance(layout.reader(), STEADY_S).doctor)


def check_diagnoses(report: Report, bench: Bench) -> None:
    blade, lime = replace(bench, preset="bladerf"), replace(bench, preset="limesdr")
    no_modules = replace(bench, modules=bench.scratch).having()
    cases = {
        "a missing driver": (no_modules, "device", "soapysdr-module-uhd"),
        "a dead transmit antenna": (
            bench.having(dead="tx1"),
            "leakage",
            "dead: transmit antenna 1;",
        ),
        "a dead receive antenna": (lime.having(dead="rx0"), "leakage", "dead: receive antenna 0;"),
        "a rate too high for the link": (lime.having(link_rate=3e6), "rate", "too high"),
        "a rate too high for the radio": (
            bench.having("radio.sample_rate_hz=40e6"),
            "settings",
            "too high",
        ),
        "stuck time stamps": (bench.having(faults="stuck@0"), "rate", "stuck"),
        "a bladeRF without stamps": (
            blade.having("radio.stream_args=meta=normal"),
            "rate",
            "stuck",
        ),
        "an old bladeRF FPGA": (blade.having(fpga="0.14.0"), "settings", "FPGA 0.15.3"),
        "a missing pulse per second": (
            bench.having("radio.time_source=external", unplugged="pps"),
            "settings",
            "PPS",
        ),
        "a setter that does nothing": (
            lime.having("radio.clock_source=external"),
            "settings",
            "did not take",
        ),
        "an image outside the band": (
            bench.having("radio.frequency_hz=902.5e6"),
            "settings",
            "mirror image",
        ),
    }
    for name, case in cases.items():
        report.check(f"doctor names {name}", injected.diagnosis, *case)
    report.check("doctor names a clipping ADC, and stops short", injected.spared_receiver, bench)


def check_ways_out(report: Report, bench: Bench) -> None:
    report.check("silent without --transmit", injected.no_permission, bench)
    for number, preset in zip((SIGINT, SIGTERM, SIGHUP), PERSONALITIES.values(), strict=True):
        radio = replace(bench, preset=preset)
        report.check(f"silent after {number.name}", injected.signalled, radio, "run", number)
    report.check("silent after SIGINT in doctor", injected.signalled, bench, "doctor", SIGINT)
    report.check("silent after the receiver fails", injected.failed_receiver, bench)
    report.check("not silent after SIGKILL", injected.signalled, bench, "run", SIGKILL)
    report.check("reopens an unplugged device", injected.reopening, bench, "vanish")
    lime = replace(bench, preset="limesdr")
    report.check("sounds again when the delay slips", injected.reopening, lime, "slip")


def library_tests(bench: Bench) -> str:
    """Runs hal/tests/soapy_virtual.rs. SOAPY_SDR_ROOT would mislead the build, so only the test
    program gets the environment."""
    variables = [f"{name}={value}" for name, value in environment(bench.modules).items()]
    runner = f"target.'cfg(all())'.runner={['env', *variables]}"
    command = ["cargo", "--config", runner, "test", "--workspace", "--features", "soapy"]
    command += ["--test", "soapy_virtual", "--", "--ignored"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    expect(done.returncode == 0 and " 0 passed" not in done.stdout, done.stdout + done.stderr)
    return done.stdout.strip()
