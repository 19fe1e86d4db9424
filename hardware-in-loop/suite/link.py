"""The doctor and the block link on a virtual bench, judged also by the device's own record."""

from .bench import Bench
from .reader import expect

# A control transfer takes at least one USB microframe of 125 us, so this is 5 % of the time.
MAX_STATUS_ROUND_TRIPS_PER_S = 400
# More than the default queue of a bladeRF, a B210 or an N310 holds.
LONG_LEAD_US = 45_000


def doctor(bench: Bench) -> str:
    bench = bench.having()
    seen = bench.acceptance(0).doctor()
    bench.expect_silence()
    bench.expect_driver_respected()
    return f"{seen}\n{bench.expect_emissions_permitted()}"


def steady(bench: Bench, seconds: float) -> str:
    bench = bench.having()
    seen = bench.acceptance(seconds).judge(bench.run(seconds))
    return f"{seen}\n{bench.expect_emissions_permitted()}"


def long_lead(bench: Bench) -> str:
    return steady(bench.having(f"radio.tx_lead_us={LONG_LEAD_US}"), 1.5)


def sparing_status(bench: Bench) -> str:
    """Asking a bladeRF for its status holds the transmit thread up, and tells it nothing."""
    bench = bench.having()
    bench.run(1)
    witness = bench.witness()
    seconds = witness["samples_written"] / bench.radio()["sample_rate_hz"]
    per_s = witness["status_round_trips"] / seconds
    seen = f"{per_s:.0f} round trips for each second of signal"
    expect(per_s <= MAX_STATUS_ROUND_TRIPS_PER_S, seen)
    return seen
