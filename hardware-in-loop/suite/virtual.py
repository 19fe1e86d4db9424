"""Everything that `run --virtual` checks."""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from signal import SIGHUP, SIGINT, SIGKILL, SIGTERM

from . import gen2, injected, link, remote, room, silence
from .bench import Bench, environment
from .reader import ROOT, expect
from .report import Report

PRESETS = ("b210", "x310", "n310", "bladerf", "limesdr")
# One preset for each driver.
DRIVERS = {"uhd": "b210", "bladerf": "bladerf", "lime": "limesdr"}
STEADY_S = 1.5
RECOVERY_S = 8
REMOTE_RATE = "radio.sample_rate_hz=1e6"
SHARED_CLOCK = "radio.clock_source=external"
SHARED_PPS = "radio.time_source=external"


def check_local(report: Report, bench: Bench) -> None:
    report.check("driver rules, clamping and panics", library_tests, bench)
    # Most of a check's time goes in waiting for the clock, so the remote ones run alongside.
    with ThreadPoolExecutor(1) as pool:
        remotely = pool.submit(
            report.check, "through SoapyRemote", remote.in_namespace, bench.program, bench.scratch
        )
        check_radios(report, bench)
        check_room(report, bench)
        check_layouts(report, bench)
        check_drivers(report, bench)
        check_diagnoses(report, bench)
        check_ways_out(report, bench)
        remotely.result()


def check_remote(report: Report, bench: Bench) -> None:
    with remote.served(bench) as served:
        for name, preset in DRIVERS.items():
            radio = replace(served, preset=preset).having(REMOTE_RATE)
            if report.check(f"remote {name}: doctor", link.doctor, radio):
                report.check(f"remote {name}: block link", link.steady, radio, STEADY_S)
                report.check(f"remote {name}: recovery", injected.recovery, radio, RECOVERY_S)


def unknown_driver(bench: Bench) -> Bench:
    return bench.having("radio.tx_port=TX", "radio.rx_port=RX", driver="generic")


def check_radios(report: Report, bench: Bench) -> None:
    """Takes each preset, a pair of B210s and an unknown driver from the doctor to both links."""
    radios = {preset: replace(bench, preset=preset) for preset in PRESETS}
    radios["two B210s"] = replace(bench, receiver="b210", preset_args=False).having(SHARED_CLOCK)
    radios["an unknown driver"] = unknown_driver(bench)
    for name, radio in radios.items():
        if report.check(f"{name}: doctor", link.doctor, radio):
            report.check(f"{name}: block link", link.steady, radio, STEADY_S)
            report.check(f"{name}: Gen2 tags", gen2.closed_loop, radio)
    for preset in DRIVERS.values():
        report.check(f"{preset}: recovery", injected.recovery, radios[preset], RECOVERY_S)
    report.check("Gen2 at 200 kHz: no false underflow", gen2.fast_link, bench)
    report.check("Gen2: a listed tag is read at once", gen2.listed_tag, bench)


def check_room(report: Report, bench: Bench) -> None:
    one = room.furnished(bench)
    two = replace(one, receiver="b210", preset_args=False)
    report.check("room: block link", room.block_link, one)
    report.check("room: Gen2 tags", room.gen2_link, one)
    # This way round, the room's second reader lies on the transmitter's oscillator.
    report.check("room: 5 kHz apart, doctor", room.doctor, two, room.OFFSET_HZ)
    report.check("room: 5 kHz apart, block link", room.unshared_reference, two)
    report.check("room: 5 kHz apart, Gen2 tags asked alone", room.unshared_gen2_alone, two)
    report.check("room: 5 kHz apart, Gen2 tags asked together", room.unshared_gen2_together, two)
    for name, tags, offset_hz in (
        ("block link", two, room.OFFSET_HZ),
        ("Gen2", room.polled(two, 1), -room.OFFSET_HZ),
    ):
        title = f"room: 5 kHz apart, switched off and on, {name}"
        report.check(title, silence.resumes, room.apart(tags, offset_hz))
    near_dc = room.apart(two, -room.OFFSET_HZ).having("radio.carrier_offset_hz=20e3")
    report.check("room: 5 kHz apart, a carrier beside the oscillator", room.keeps_time, near_dc)
    # It reports no underflow, so the leakage must tell one from the drift.
    blade = room.apart(room.furnished(replace(bench, preset="bladerf")), room.OFFSET_HZ)
    report.check("room: 5 kHz apart, a bladeRF's recovery", injected.recovery, blade, RECOVERY_S)


def check_layouts(report: Report, bench: Bench) -> None:
    shared = (SHARED_CLOCK, SHARED_PPS)
    four = ("radio.tx_antennas=4", "radio.rx_antennas=4", "radio.sample_rate_hz=1e6")
    across = ("radio.tx_antennas=2", "radio.rx_antennas=2", "radio.rx_channels=[0,4]")
    n310s = replace(bench, preset="n310-865", scene_rx_antennas=5)
    layouts = {
        "two X310s as one": replace(bench, preset="x310").having(*shared, *four, addr1="second"),
        "two N310s with a narrow filter in 865-868 MHz": n310s.having(
            *shared, *across, "radio.bandwidth_hz=20e6", addr1="second"
        ),
        "a LimeSDR in 865-868 MHz": replace(bench, preset="limesdr-865"),
        "a B210 sending, a bladeRF receiving": replace(bench, receiver="bladerf").having(
            SHARED_CLOCK, "radio.rx_port=RX"
        ),
        "a B210 sending, a LimeSDR receiving": replace(
            bench, receiver="limesdr", preset_args=False
        ).having(SHARED_CLOCK, "radio.rx_port=LNAL", "radio.sample_rate_hz=1.92e6"),
        "a B210 with one transmit antenna": bench.having(
            "radio.tx_antennas=1", "radio.tx_channels=[1]"
        ),
    }
    for name, layout in layouts.items():
        report.check(f"{name}: doctor", link.doctor, layout)


def check_drivers(report: Report, bench: Bench) -> None:
    """What only one driver does, and only after a fault or with a setting that is not a preset's."""
    n310, blade, lime = (replace(bench, preset=name) for name in ("n310", "bladerf", "limesdr"))
    pair = replace(bench, receiver="b210", preset_args=False).having(SHARED_CLOCK)
    small = n310.having("radio.tx_antennas=2", "radio.rx_antennas=2")
    report.check("n310: stamps between samples", injected.survives, small, "overflow")
    report.check("limesdr: channels in step after a freeze", injected.survives, lime, "freeze")
    report.check("bladerf: nothing lost in a stall", injected.rides_out_a_stall, blade)
    report.check("bladerf: few status round trips", link.sparing_status, blade)
    report.check("bladerf: a long lead fits the queue", link.long_lead, blade)
    report.check("n310: a long lead fits the queue", link.long_lead, small)
    report.check("two B210s: a long lead fits the queue", link.long_lead, pair)
    long = unknown_driver(bench).having(mtu=65536)
    report.check("long transfers: an unknown driver's doctor", link.doctor, long)
    report.check("long transfers: an unknown driver's link", link.steady, long, STEADY_S)
    report.check(
        "long transfers: an overflow", injected.survives, unknown_driver(bench), "overflow"
    )
    report.check("long transfers: a B210's doctor", link.doctor, bench.having(mtu=32768))
    report.check("long transfers: a B210's link", link.steady, bench.having(mtu=32768), STEADY_S)
    calibrating = lime.having("radio.stream_args=skipCal=false")
    report.check("limesdr: calibrates at the lowest gain", link.steady, calibrating, STEADY_S)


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
        "a transmit gain between two steps": (
            unknown_driver(bench).having("radio.tx_gain_db=57"),
            "delay",
            "reads back 55",
        ),
        "a transmit gain out of range": (
            bench.having("radio.tx_gain_db=95"),
            "settings",
            "this radio takes",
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
    for preset in DRIVERS.values():
        radio = replace(bench, preset=preset)
        report.check(f"{preset}: silent without --transmit", injected.no_permission, radio)
    for number, preset in zip((SIGINT, SIGTERM, SIGHUP), DRIVERS.values(), strict=True):
        radio = replace(bench, preset=preset)
        report.check(f"silent after {number.name}", injected.signalled, radio, "run", number)
    report.check("silent after SIGINT in doctor", injected.signalled, bench, "doctor", SIGINT)
    report.check("silent after SIGINT in the doctor's carrier", injected.stopped_carrier, bench)
    report.check("silent after SIGINT in the sounding", injected.stopped_sounding, bench)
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
