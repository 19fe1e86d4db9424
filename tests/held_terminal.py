"""Holds the reader's terminal, as Ctrl-S does, while a tag arrives and the transmitter is switched.

Usage: held_terminal.py PROGRAM
"""

import json
import os
import pty
import re
import subprocess
import sys
import tempfile
import termios
import time
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener

SETTINGS = [
    "link.protocol=gen2",
    "radio={tx_antennas=2,rx_antennas=2,sample_rate_hz=5e5,tx_lead_us=30e3}",
    "sim.coherence_blocks=1000000",
    "sim.tags=[{id='AAAA',distance_m=1.5},{id='BBBB',distance_m=1.5,arrives_s=2}]",
    # This one is logged, so the log is held as well as the table.
    "sim.faults=[{kind='overflow',at_s=1.5,lasts_s=0.01}]",
]
# Far beyond any wait on an idle machine, so that a busy one fails nothing.
TIMEOUT_S = 60


def call(url, change=None):
    body = change and json.dumps(change).encode()
    request = Request(url, body, {"Content-Type": "application/json"}, method=change and "PATCH")
    return json.load(build_opener(ProxyHandler({})).open(request, timeout=TIMEOUT_S))


def status_when(api, holds):
    deadline = time.monotonic() + TIMEOUT_S
    while not holds(status := call(f"{api}/status")):
        assert time.monotonic() < deadline, f"it never happened: {status}"
        time.sleep(0.05)
    return status


def frames(status, tag):
    return sum(row["frames_ok"] for row in status["tags"] if row["id"] == tag)


def check(reader, screen, terminal, log):
    shown = b""
    while not (address := re.search(rb"http://[0-9.:]+/", shown)) or b"Ctrl-C" not in shown:
        shown += os.read(screen, 4096)
    api = address[0].decode() + "api/v1"
    termios.tcflow(terminal, termios.TCOOFF)

    status_when(api, lambda status: frames(status, "BBBB") > 50)
    assert not call(f"{api}/beam", {"transmit": False})["transmit"]
    status = status_when(
        api, lambda status: {tag["presence"] for tag in status["tags"]} == {"gone"}
    )

    termios.tcflow(terminal, termios.TCOON)
    reader.terminate()
    row = re.search(r"BBBB +silent +(\d+)", reader.communicate(timeout=TIMEOUT_S)[0])
    events = [json.loads(line) for line in log.read_text().splitlines()]
    logged = sum(event.get("crc_ok", False) and event["tag"] == "BBBB" for event in events)
    assert row and int(row[1]) == frames(status, "BBBB") == logged, (row, logged, status)


def main():
    screen, terminal = pty.openpty()
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "events.jsonl")
        command = [sys.argv[1], "run", "--listen", "127.0.0.1:0", "--events", log]
        command += [word for setting in SETTINGS for word in ("--set", setting)]
        environment = {**os.environ, "TERM": "xterm", "SCATTERBEAM_TOKEN": ""}
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=terminal, env=environment, text=True
        ) as reader:
            try:
                check(reader, screen, terminal, log)
            finally:
                reader.kill()
    print("a held terminal holds up neither the tags nor the transmit switch")


main()
