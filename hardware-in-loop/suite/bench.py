"""A virtual bench: a preset's radio with amplifiers, two tags, and a witness of its transmitter."""

import json
import tempfile
import time
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from subprocess import Popen

from .reader import ROOT, TARGET, TIMEOUT_S, Json, Reader, expect

TX_FULL_SCALE_DBM = 36
RX_FULL_SCALE_DBM = 0
NOISE_DBM = -85
TAGS = {"near": 1.5, "far": 2.0}


@dataclass(frozen=True)
class Bench:
    preset: str
    program: Path
    modules: Path
    scratch: Path
    # More device arguments, and more changes to the config.
    args: dict[str, object] = field(default_factory=dict)
    changes: tuple[str, ...] = ()
    # HOST:PORT, if the radio is behind SoapyRemote.
    server: str = ""
    two_devices: bool = False

    def having(self, *changes: str, **args: object) -> "Bench":
        """The same bench with these changes, and a scene and a witness of its own."""
        scratch = Path(tempfile.mkdtemp(dir=self.scratch))
        return replace(self, args=self.args | args, changes=self.changes + changes, scratch=scratch)

    def radio(self) -> Json:
        text = (ROOT / "configs" / f"{self.preset}.toml").read_text(encoding="utf-8")
        radio: Json = tomllib.loads(text)["radio"]
        for key, _, value in (change.partition("=") for change in self.changes):
            if key in ("radio.tx_antennas", "radio.rx_antennas", "radio.sample_rate_hz"):
                radio[key.removeprefix("radio.")] = json.loads(value)
        return radio

    def reader(self) -> Reader:
        radio = self.radio()
        args = self.device_args(radio)
        changes = [
            f"radio.args={json.dumps(args)}",
            "radio.tx_power_w=2",
            "radio.power_limit_w=2",
            f"radio.tx_full_scale_dbm={TX_FULL_SCALE_DBM}",
            f"radio.rx_full_scale_dbm={RX_FULL_SCALE_DBM}",
            *(
                f"tags.{slot}.distance_m={distance_m}"
                for slot, distance_m in enumerate(TAGS.values())
            ),
        ]
        if self.two_devices:
            changes.append(f"radio.rx_args={json.dumps(args + ',serial=second')}")
        return Reader(
            self.program, self.preset, (*changes, *self.changes), environment(self.modules)
        )

    def device_args(self, radio: Json) -> str:
        args: dict[str, object] = dict(item.split("=") for item in radio["args"].split(","))
        args |= {
            "scene": self.write_scene(radio),
            "witness": self.scratch / "witness.json",
            "tx_dbm": TX_FULL_SCALE_DBM - radio["tx_gain_db"],
            "rx_dbm": RX_FULL_SCALE_DBM + radio["rx_gain_db"],
        }
        args |= self.args
        if self.server:
            forwarded = {f"remote:{key}": value for key, value in args.items()}
            args = {"driver": "remote", "remote": f"tcp://{self.server}"} | forwarded
        return ",".join(f"{key}={value}" for key, value in args.items())

    def write_scene(self, radio: Json) -> Path:
        scene = {key: radio[key] for key in ("sample_rate_hz", "frequency_hz")} | {
            "seed": 1,
            "tx_antennas": max(2, radio["tx_antennas"]),
            "rx_antennas": max(2, radio["rx_antennas"]),
            "noise_dbm": NOISE_DBM,
            # The channel holds still, so that a lost frame is the radio's fault and not a fade's.
            "coherence_blocks": None,
            "impairments": {"fading": "rician"},
            "tags": [
                {"id": name, "kind": {"block": {"slot": slot}}, "distance_m": distance_m}
                for slot, (name, distance_m) in enumerate(TAGS.items())
            ],
        }
        path = self.scratch / "scene.json"
        path.write_text(json.dumps(scene), encoding="utf-8")
        return path

    def witness(self) -> Json:
        """What the device last said of itself; empty if it was never opened."""
        path = self.scratch / "witness.json"
        return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}

    def await_witness(self, process: "Popen[str]", condition: Callable[[Json], bool]) -> None:
        deadline = time.monotonic() + TIMEOUT_S
        while not ((seen := self.witness()) and condition(seen)):
            expect(
                process.poll() is None and time.monotonic() < deadline, f"waited in vain: {seen}"
            )
            time.sleep(0.01)

    def expect_silence(self) -> str:
        seen = self.witness()
        expect(seen.get("samples_written"), f"the radio never transmitted: {seen}")
        expect(not seen["keyed"] and not seen["tx_stream_open"], f"not silent: {seen}")
        return "the burst was closed on a zero, and the stream after it"


def environment(*modules: Path) -> dict[str, str]:
    """Makes SoapySDR load these modules, and none from its own folder."""
    paths = ":".join(map(str, modules))
    return {"SOAPY_SDR_PLUGIN_PATH": paths, "SOAPY_SDR_ROOT": str(TARGET / "virtual" / "no-root")}
