"""Measures how soon a change is on the air, and what a crowd of clients costs the reader.

    python3 benches/console.py target/release/scatterbeam [SECONDS]

It needs Linux, where it reads the reader's memory from /proc.
"""

import json
import random
import re
import selectors
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from pathlib import Path
from typing import Any, NamedTuple

CHANGES_PER_S = 100
STREAMS = 20
SENDERS = 5
LOSSES = ("overflows", "underflows", "late", "dropped_events")


def call(port: int, route: str, change: dict[str, Any] | None = None) -> Any:
    connection = HTTPConnection("127.0.0.1", port)
    method, body = ("PATCH", json.dumps(change)) if change else ("GET", None)
    headers = {"Content-Type": "application/json"}
    connection.request(method, f"/api/v1/{route}", body, headers)
    return json.load(connection.getresponse())


class Change(NamedTuple):
    asked_s: float
    answered_s: float
    on_air_s: float  # on the radio's clock; the other two are on this host's


def timed_change(port: int) -> Change:
    asked_s = time.perf_counter()
    answer = call(port, "beam", {"weights": [random.uniform(0.1, 1), 1]})
    assert answer["on_air_s"] is not None, "the radio stalled"
    return Change(asked_s, time.perf_counter(), answer["on_air_s"])


def print_delays(changes: list[Change]) -> None:
    # The simulator's clock is this host's, but for an offset. No answer comes before
    # its change is on the air, so the quickest bounds that offset from the safe side.
    offset_s = min(change.answered_s - change.on_air_s for change in changes)
    for name, delays_s in {
        "on the air": [each.on_air_s + offset_s - each.asked_s for each in changes],
        "answered": [each.answered_s - each.asked_s for each in changes],
    }.items():
        ms = sorted(1e3 * delay_s for delay_s in delays_s)
        median, tail = (ms[int(share * len(ms))] for share in (0.5, 0.99))
        print(f"  {name}: median {median:.1f}, 99% {tail:.1f}, most {ms[-1]:.1f} ms")


def drain(streams: list[socket.socket], stop: threading.Event) -> None:
    selector = selectors.DefaultSelector()
    for stream in streams:
        selector.register(stream, selectors.EVENT_READ)
    while not stop.is_set():
        for key, _ in selector.select(0.1):
            assert isinstance(key.fileobj, socket.socket)
            key.fileobj.recv(1 << 20)


def resident_mb(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split("VmRSS:")[1].split()[0]) / 1e3


def measure(name: str, port: int, pid: int, seconds: float, rate_hz: float) -> None:
    before, began = call(port, "status"), time.perf_counter()
    count = int(seconds * rate_hz)
    changes, memory_mb = [], []
    with ThreadPoolExecutor(SENDERS) as senders:
        for index in range(count):
            due = began + (index + random.random()) / rate_hz
            time.sleep(max(0, due - time.perf_counter()))
            changes.append(senders.submit(timed_change, port))
            if (index + 1) % (count // 4) == 0:
                memory_mb.append(round(resident_mb(pid), 1))
    time.sleep(max(0, began + seconds - time.perf_counter()))
    after, wall_s = call(port, "status"), time.perf_counter() - began
    signal_s = after["signal_seconds"] - before["signal_seconds"]
    losses = {loss: after[loss] - before[loss] for loss in LOSSES}
    print(f"{name}: signal / wall {signal_s / wall_s:.3f}, {losses}")
    if changes:
        print(f"  {count} changes, {count / wall_s:.0f} a second")
        print_delays([change.result() for change in changes])
        print(f"  resident MB after each quarter: {memory_mb}")


def measure_all(port: int, pid: int, seconds: float) -> None:
    time.sleep(1)
    measure("no client", port, pid, seconds, 0)
    measure("one client", port, pid, seconds, CHANGES_PER_S / 2)
    streams = [socket.create_connection(("127.0.0.1", port)) for _ in range(STREAMS)]
    for stream in streams:
        stream.sendall(b"GET /api/v1/events HTTP/1.1\r\nHost: localhost\r\n\r\n")
    stop = threading.Event()
    threading.Thread(target=drain, args=(streams[1:], stop), daemon=True).start()
    measure(f"{STREAMS} streams, one unread", port, pid, 2 * seconds, CHANGES_PER_S)
    stop.set()


def main() -> None:
    random.seed(1)
    seconds = float(sys.argv[2]) if len(sys.argv) > 2 else 20
    command = [sys.argv[1], "run", "--json", "--listen", "127.0.0.1:0"]
    pipes: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as reader:
        try:
            assert reader.stderr
            found = (re.search(r"http://.*:(\d+)/", line) for line in reader.stderr)
            port = int(next(filter(None, found))[1])
            measure_all(port, reader.pid, seconds)
        finally:
            reader.terminate()


if __name__ == "__main__":
    main()
