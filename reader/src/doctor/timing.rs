//! The stages about time: the sustained rate, the delay, the frequency offset and the latency.

use scatterbeam_core::Result;
use scatterbeam_dsp::Samples;
use scatterbeam_hal::sounding::{Duplex, PIECE, read_samples};
use scatterbeam_hal::{RadioInfo, Receive, Time};

use super::report::Outcome;
use super::room;
use super::subject::Subject;
use super::survey::{Echo, Signal};
use crate::config::Config;

/// A link or host that is too slow shows within this, as loss or as a growing backlog.
const LISTEN_S: f64 = 1.0;
const LISTEN_PIECE: usize = 1 << 13;
/// The share of the samples by which the host may fall behind the device.
const MAX_BACKLOG: f64 = 0.1;
const DELAY_CAPTURES: usize = 5;
/// A delay that lies between two samples may be read as either.
const DELAY_TOLERANCE: i64 = 1;
/// Each lead tried, as a share of the one before.
const LEAD_STEP: f64 = 0.75;
/// The longest that a Gen2 tag waits for an acknowledgement, at its slowest link frequency.
const GEN2_T2_US: f64 = 500.0;

/// Listens for a while, and also returns the last samples heard.
pub fn rate(
    subject: &Subject,
    rx: &mut dyn Receive,
    is_stopped: &dyn Fn() -> bool,
) -> Result<(Outcome, Samples)> {
    let info = subject.info();
    let mut piece = Samples::new(info.rx_antennas, LISTEN_PIECE);
    let kept = room::silence_len(info);
    let mut latest = Samples::new(info.rx_antennas, kept);
    latest.set_len(0);
    let start = read_samples(rx, &mut piece, is_stopped)? + piece.len() as Time;
    let backlog_before = subject.backlog();
    let (mut end, mut count) = (start, 0);
    while latest.len() < kept {
        end = read_samples(rx, &mut piece, is_stopped)? + piece.len() as Time;
        count += piece.len();
        if (end - start) as f64 >= LISTEN_S * info.sample_rate_hz {
            latest.extend(piece.window(0..piece.len().min(kept - latest.len())));
        }
    }
    let span = (end - start) as f64;
    let lost = 1.0 - count as f64 / span;
    let behind = subject.backlog().saturating_sub(backlog_before) as f64 / span;
    let carried_msps = info.sample_rate_hz * (1.0 - lost) / (1.0 + behind) / 1e6;
    let outcome = Outcome::pass([format!(
        "{carried_msps:.3} MS/s on each of {} antennas, with {:.2} % lost",
        info.rx_antennas,
        100.0 * lost
    )])
    .figure("carried_msps", carried_msps)
    .figure("lost_share", lost)
    .unless((lost > 0.0 || behind > MAX_BACKLOG).then_some(
        "the sample rate is too high for this link or host; lower radio.sample_rate_hz, or use \
         a USB 3 port or a faster network",
    ));
    Ok((outcome, latest))
}

/// `taken_out` is the delay that the radio has already measured and removed.
pub fn delay(duplex: &mut Duplex, signal: &Signal, taken_out: i64) -> Result<Outcome> {
    let (mut captures, mut offset_hz, mut began) = (Vec::new(), 0.0, None);
    for _ in 0..DELAY_CAPTURES {
        let echo = signal.echo(duplex.capture(signal.samples.all(), 0)?);
        began.get_or_insert(duplex.burst_start());
        captures.push(echo.delays);
        offset_hz += echo.offset_hz / DELAY_CAPTURES as f64;
    }
    let Some(&first) = captures[0].first() else {
        return Ok(Outcome::fail(
            "no receiver hears a transmitter; check the cables and raise the gains",
        ));
    };
    let across_pairs = captures.iter().map(|delays| spread(delays)).max().unwrap_or(0);
    let overall = spread(&captures.concat());
    let span = began.map_or(0, |began| duplex.burst_start() - began);
    let tolerance = DELAY_TOLERANCE + drift(offset_hz, span, duplex.info());
    let samples = taken_out + first;
    let delay_us = 1e6 * samples as f64 / duplex.info().sample_rate_hz;
    Ok(Outcome::pass([format!(
        "{samples} samples ({delay_us:.1} us), within {overall} over {DELAY_CAPTURES} captures and all antennas"
    )])
    .figure("delay_samples", samples)
    .figure("spread_samples", overall)
    .figure("frequency_offset_hz", offset_hz)
    .with_findings(room::frequency_offset(offset_hz, duplex.info()))
    .unless((across_pairs > DELAY_TOLERANCE).then_some(
        "the channels are not aligned; give every box the same 10 MHz and pulse per second",
    ))
    .unless((overall > tolerance).then_some(
        "the delay wanders by more than the frequency offset explains; put the transmitter and the \
         receiver on one reference",
    )))
}

/// The samples by which two references that are `offset_hz` apart at the carrier slip in `span`.
fn drift(offset_hz: f64, span: Time, info: &RadioInfo) -> i64 {
    (offset_hz.abs() / info.frequency_hz * span as f64).round() as i64
}

fn spread(delays: &[i64]) -> i64 {
    delays.iter().max().zip(delays.iter().min()).map_or(0, |(max, min)| max - min)
}

/// Shortens the lead until the signal no longer comes back whole and on time.
pub fn latency(duplex: &mut Duplex, signal: &Signal, config: &Config) -> Result<Outcome> {
    let Echo { delays: usual, offset_hz } = signal.echo(duplex.capture(signal.samples.all(), 0)?);
    let began = duplex.burst_start();
    let mut lead = duplex.lead();
    while lead > PIECE as Time {
        let shorter = (lead as f64 * LEAD_STEP) as Time;
        let capture = duplex.try_capture(signal.samples.all(), shorter)?;
        let delays = capture.map(|capture| signal.echo(capture).delays).unwrap_or_default();
        let drifted = drift(offset_hz, duplex.burst_start().saturating_sub(began), duplex.info());
        if delays.is_empty()
            || spread(&[delays, usual.clone()].concat())
                > spread(&usual) + DELAY_TOLERANCE + drifted
        {
            break;
        }
        lead = shorter;
    }
    let latency_us = 1e6 * lead as f64 / duplex.info().sample_rate_hz;
    let blocks = lead.div_ceil(config.link.block_samples() as Time);
    let gen2 = if latency_us > GEN2_T2_US {
        "rules out acknowledging a Gen2 tag, and so reading its EPC; RN16 replies can still be heard"
    } else {
        "is short enough to acknowledge a Gen2 tag at its slowest link frequency"
    };
    let too_short = config.radio.tx_lead_us.is_some_and(|lead_us| lead_us < LEAD_STEP * latency_us);
    Ok(Outcome::pass([
        format!("{latency_us:.0} us from host to air and back"),
        format!("a beam follows its estimate by at least {blocks} blocks"),
        format!("this {gen2}"),
    ])
    .figure("latency_us", latency_us)
    .unless(
        too_short.then_some("radio.tx_lead_us is shorter than that; raise it, or leave it out"),
    ))
}
