"""A virtual bench: a preset's radio with amplifiers, two tags, and a witness of its transmitter."""

import json
import tempfile
import time
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from subprocess import Popen

from .acceptance import Acceptance
from .reader import ROOT, TARGET, TIMEOUT_S, Json, Outcome, Reader, expect

TX_FULL_SCALE_DBM = 36
RX_FULL_SCALE_DBM = 0
NOISE_DBM = -85
POWER_W = 2
# The sounding starts 40 dB under the full power. The rest allows for the gain's rounding.
FIRST_STEP_W = 1.01e-4 * POWER_W
# No setting of the reader's holds an uncalibrated LimeSDR's oscillator under that first step. At
# the configured gain the device leaks 34 dB under the full power, and a decibel more exceeds this.
UNCALIBRATED_LEAKAGE_W = 5e-4 * POWER_W
BLOCK_SAMPLES = 1600
TAGS = {"near": 1.5, "far": 2.0}
GEN2_DISTANCE_M = 2.0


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
    # The preset of a second device that receives, if there is one.
    receiver: str = ""
    # False leaves out all of the preset's device arguments but the driver and the type.
    preset_args: bool = True
    # The scene has an antenna for each receive channel up to this, if the config needs fewer.
    scene_rx_antennas: int = 2
    gen2_epcs: tuple[str, ...] = ()
    # The simulator's profile and changes to it, in place of a channel that holds still.
    profile: str = ""
    impairments: Json = field(default_factory=dict)
    # Of the two tags, in place of the usual ones.
    distances_m: tuple[float, ...] = ()

    def having(self, *changes: str, **args: object) -> "Bench":
        """The same bench with these changes, and a scene and a witness of its own."""
        scratch = Path(tempfile.mkdtemp(dir=self.scratch))
        return replace(self, args=self.args | args, changes=self.changes + changes, scratch=scratch)

    def radio(self) -> Json:
        radio = preset_radio(self.preset)
        for key, _, value in (change.partition("=") for change in self.changes):
            if key in ("radio.tx_antennas", "radio.rx_antennas", "radio.sample_rate_hz"):
                radio[key.removeprefix("radio.")] = json.loads(value)
        return radio

    def reader(self) -> Reader:
        radio = self.radio()
        args = self.device_args(radio)
        changes = [
            f"radio.args={json.dumps(args)}",
            f"radio.tx_power_w={POWER_W}",
            f"radio.power_limit_w={POWER_W}",
            f"radio.tx_full_scale_dbm={TX_FULL_SCALE_DBM}",
            f"radio.rx_full_scale_dbm={RX_FULL_SCALE_DBM}",
        ]
        if self.gen2_epcs:
            changes.append("link.protocol=gen2")
        else:
            distances_m = enumerate(self.block_tags_m())
            changes += [f"tags.{slot}.distance_m={m}" for slot, m in distances_m]
        if self.receiver:
            second = self.device_args(radio | {"args": preset_radio(self.receiver)["args"]})
            changes.append(f"radio.rx_args={json.dumps(second + ',serial=second')}")
        return Reader(
            self.program, self.preset, (*changes, *self.changes), environment(self.modules)
        )

    def device_args(self, radio: Json) -> str:
        args: dict[str, object] = dict(item.split("=") for item in radio["args"].split(","))
        if not self.preset_args:
            args = {key: value for key, value in args.items() if key in ("driver", "type")}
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
            "rx_antennas": max(self.scene_rx_antennas, radio["rx_antennas"]),
            "noise_dbm": NOISE_DBM,
            # The channel holds still, so that a lost frame is the radio's fault and not a fade's.
            "coherence_blocks": None,
            "impairments": {"fading": "rician"},
            "tags": self.tags(),
        }
        if self.profile:
            scene |= {"profile": self.profile, "impairments": self.impairments}
        path = self.scratch / "scene.json"
        path.write_text(json.dumps(scene), encoding="utf-8")
        return path

    def block_tags_m(self) -> tuple[float, ...]:
        return self.distances_m or tuple(TAGS.values())

    def tags(self) -> list[Json]:
        gen2_tags_m = self.distances_m or (GEN2_DISTANCE_M, GEN2_DISTANCE_M)
        return [
            {"id": epc, "kind": {"gen2": {}}, "distance_m": distance_m}
            for epc, distance_m in zip(self.gen2_epcs, gen2_tags_m, strict=False)
        ] or [
            {"id": name, "kind": {"block": {"slot": slot}}, "distance_m": distance_m}
            for slot, (name, distance_m) in enumerate(zip(TAGS, self.block_tags_m(), strict=True))
        ]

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
        expect(not seen["gain_is_up"], f"the gain was left up: {seen}")
        self.expect_emissions_permitted()
        return "the burst was closed on a zero, the gain lowered, and the stream closed"

    def expect_emissions_permitted(self) -> str:
        """By the device's own record, it was set up at its lowest gain, and all that followed lay
        in the band and began at the first step."""
        seen, (low_hz, high_hz) = self.witness(), self.radio()["band_hz"]
        text = (
            f"emitted from {seen['lowest_hz'] / 1e6:.3f} to {seen['highest_hz'] / 1e6:.3f} MHz, "
            f"and at most {seen['opening_w'] * 1e3:.3f} mW up to the end of the first sounding; "
            f"the oscillator leaked {seen['leakage_w'] * 1e3:.3f} mW"
        )
        over_db = seen["setup_gain_db"]
        expect(over_db == 0, f"set up at {over_db} dB over the lowest gain: {text}")
        expect(low_hz <= seen["lowest_hz"] <= seen["highest_hz"] <= high_hz, f"off band: {text}")
        expect(0 < seen["opening_w"] <= FIRST_STEP_W, f"not at the first step: {text}")
        max_leakage_w = UNCALIBRATED_LEAKAGE_W if self.is_uncalibrated_lime() else FIRST_STEP_W
        expect(seen["leakage_w"] <= max_leakage_w, f"too much leakage: {text}")
        return text

    def is_uncalibrated_lime(self) -> bool:
        calibrates = any("skipCal=false" in change for change in self.changes)
        return self.preset.startswith("limesdr") and not calibrates

    def expect_driver_respected(self) -> None:
        seen = self.witness()
        expect(not seen["blocked_writes"], f"{seen['blocked_writes']} writes found the queue full")
        expect(not seen["skewed_packets"], f"{seen['skewed_packets']} packets left out of step")

    def acceptance(self, seconds: float) -> Acceptance:
        blocks_per_s = self.radio()["sample_rate_hz"] / BLOCK_SAMPLES
        return Acceptance(self.reader(), seconds, blocks_per_s=blocks_per_s)

    def run(self, seconds: float) -> Outcome:
        """A run that ends well, with the device used by its rules and left silent."""
        outcome = self.reader().call("run", "--transmit", "--duration", str(seconds))
        expect(outcome.code == 0, f"exit code {outcome.code}: {outcome.stderr}")
        self.expect_silence()
        self.expect_driver_respected()
        return outcome


def preset_radio(preset: str) -> Json:
    text = (ROOT / "configs" / f"{preset}.toml").read_text(encoding="utf-8")
    radio: Json = tomllib.loads(text)["radio"]
    return radio


def environment(*modules: Path) -> dict[str, str]:
    """Makes SoapySDR load these modules, and none from its own folder."""
    paths = ":".join(map(str, modules))
    return {"SOAPY_SDR_PLUGIN_PATH": paths, "SOAPY_SDR_ROOT": str(TARGET / "virtual" / "no-root")}
