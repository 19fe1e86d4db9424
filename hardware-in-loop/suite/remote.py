"""The virtual radio behind SoapyRemote.

Its server sends multicast whatever it is bound to, so all of this runs in a network namespace that
has only loopback. The server also needs a D-Bus, and gets a private one.
"""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from .bench import Bench, environment
from .reader import ROOT, TARGET, Failure, expect

UNPACKED = TARGET / "virtual" / "remote"
ADDRESS = ("127.0.0.1", 55132)
START_S = 60


def in_namespace(program: Path, scratch: Path) -> str:
    """Runs the remote checks in a second copy of this suite, and returns its report."""
    expect(UNPACKED.exists(), "SoapyRemote is missing; run hardware-in-loop/install")
    report = scratch / "remote.md"
    suite = [
        sys.executable,
        str(ROOT / "hardware-in-loop" / "run"),
        "--virtual",
        "--inside-namespace",
    ]
    arguments = ["--program", str(program), "--report", str(report)]
    unshare = ["unshare", "--net", "--map-root-user"]
    done = subprocess.run(
        [*unshare, *suite, *arguments], capture_output=True, text=True, check=False
    )
    expect(done.returncode == 0, done.stdout + done.stderr)
    return report.read_text(encoding="utf-8")


@contextmanager
def served(bench: Bench) -> Iterator[Bench]:
    """The same bench on a server, which lives as long as the block."""
    links = subprocess.check_output(["ip", "-oneline", "link", "show", "up"], text=True)
    expect(all(": lo:" in link for link in links.splitlines()), f"not isolated:\n{links}")
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    bus = f"unix:path={bench.scratch}/bus"
    server = ":".join(map(str, ADDRESS))
    with ExitStack() as stack:
        daemon = ["dbus-daemon", "--session", "--nofork", f"--address={bus}", "--print-address"]
        announced = stack.enter_context(background(daemon, {}, subprocess.PIPE)).stdout
        expect(announced and announced.readline(), "the private D-Bus did not start")
        command = [str(UNPACKED / "usr/bin/SoapySDRServer"), f"--bind={server}"]
        variables = environment(bench.modules) | {"DBUS_SYSTEM_BUS_ADDRESS": bus}
        stack.enter_context(background(command, variables, subprocess.DEVNULL))
        await_server()
        client = next(UNPACKED.rglob("libremoteSupport.so")).parent
        yield replace(bench, modules=client, server=server)


@contextmanager
def background(
    command: list[str], variables: dict[str, str], stdout: int
) -> Iterator["subprocess.Popen[bytes]"]:
    with subprocess.Popen(
        command, env=os.environ | variables, stdout=stdout, stderr=subprocess.DEVNULL
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def await_server() -> None:
    deadline = time.monotonic() + START_S
    while time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex(ADDRESS) == 0:
                return
        time.sleep(0.05)
    raise Failure("SoapySDRServer did not start")
