//! Tracks the uplink parameters in force, and runs the receiver where a reply may be.

use std::ops::{Range, RangeInclusive};

use scatterbeam_dsp::gen2::{
    Carrier, Command, DivideRatio, Encoding, Format, Heard, Parsed, Preamble, Receiver, Uplink,
};
use scatterbeam_dsp::{Complex, MAX_ANTENNAS, SamplesView};

use super::Event;
use super::history::History;

/// How far past the standard's limits a real tag's T1 may be, as shares of the nominal one.
const EARLY_T1: f64 = 0.25;
const LATE_T1: f64 = 0.4;
/// The share of the nominal T1 that is left for a command's last edge to settle.
const SETTLING: f64 = 0.12;
/// The length of a reply from the slowest clock, over the nominal one. The widest tolerance, 22 %,
/// and 2.5 % of drift give 1.32.
const MAX_LENGTH_RATIO: f64 = 1.36;
/// With fewer samples than this a chip may be missed, and with half as many it cannot be seen.
const MIN_SAMPLES_PER_CHIP: f64 = 3.9;
/// The most samples in a window, over all antennas, which bounds the memory in use.
const MAX_SAMPLES: usize = 1 << 24;

/// With no command to go by, starts are searched this many chips at a time.
const SCAN_CHIPS: f64 = 48.0;
/// The chips of steady carrier that must come before such a reply.
const SCAN_SILENCE_CHIPS: f64 = 4.0;
/// The chance of a false alarm in each such search, of which there are millions a minute.
const SCAN_FALSE_ALARMS: f64 = 1e-10;
/// The least SINR of such a preamble, 7 dB. A stretch of data that resembles one has less.
const MIN_SCAN_SINR: f64 = 5.0;

/// What the user says of the link, for use until a Query is heard.
#[derive(Clone, Copy)]
pub struct Assumed {
    pub blf_hz: f64,
    pub encoding: Encoding,
}

/// A link, as far as it is known.
#[derive(Clone, Copy)]
struct Link {
    uplink: Uplink,
    is_trext_known: bool,
}

/// A reply that a command has asked for.
pub struct Awaited {
    /// The samples that may hold it.
    pub span_s: Range<f64>,
    starts_s: RangeInclusive<f64>,
    command: Heard,
    link: Link,
    format: Format,
}

pub struct Replies {
    antennas: usize,
    sample_rate_hz: f64,
    link: Option<Link>,
    /// The receiver, and the chips that it has room for.
    receiver: Option<(Receiver, usize)>,
    warnings: Vec<&'static str>,
}

impl Replies {
    pub fn new(antennas: usize, sample_rate_hz: f64, assumed: Option<Assumed>) -> Self {
        // Of the two divide ratios, this one allows the wider range of clocks.
        let divide_ratio = DivideRatio::SixtyFourThirds;
        let link = assumed.map(|Assumed { blf_hz, encoding }| Link {
            uplink: Uplink { blf_hz, divide_ratio, encoding, trext: true },
            is_trext_known: false,
        });
        Self { antennas, sample_rate_hz, link, receiver: None, warnings: Vec::new() }
    }

    /// Follows a command, and says where and what its reply would be.
    pub fn expect(&mut self, command: Heard, parsed: Option<Parsed>) -> Option<Awaited> {
        let mut link = self.link;
        if let Some(Parsed { command: Command::Query(query), crc_ok }) = &parsed
            && let Some(trcal_s) = command.frame.trcal_s
        {
            link = Some(Link { uplink: Uplink::of_query(query, trcal_s), is_trext_known: true });
            self.link = if *crc_ok == Some(true) { link } else { self.link };
        }
        let format = parsed.map_or(Some(Format::Unknown), |known| known.command.reply_format())?;
        if link.is_none() {
            self.warn("replies before the first Query are skipped; give --blf and --encoding");
        }
        let link = link?;
        self.warn_if_undersampled(&link);
        if !self.is_decodable(&link) {
            return None;
        }

        let (end_s, rtcal_s) = (command.frame.end_s, command.frame.downlink.rtcal_s);
        let (nominal_s, t1_s) = (link.uplink.nominal_t1_s(rtcal_s), link.uplink.t1_s(rtcal_s));
        let earliest_s = end_s + t1_s.start() - EARLY_T1 * nominal_s;
        let latest_s = end_s + t1_s.end() + LATE_T1 * nominal_s;
        let span_s = end_s + SETTLING * nominal_s..latest_s + self.longest_s(&link, format);
        Some(Awaited { span_s, starts_s: earliest_s..=latest_s, command, link, format })
    }

    /// The reply to a command, if there was one.
    pub fn answer(&mut self, history: &History, awaited: &Awaited) -> Option<Event> {
        let (samples, origin_s) = history.window(awaited.span_s.clone());
        let receiver = self.load(samples, &awaited.link, &awaited.command.floor);
        let starts_s = awaited.starts_s.start() - origin_s..=awaited.starts_s.end() - origin_s;
        let preamble = find(receiver, &awaited.link, starts_s, Receiver::FALSE_ALARMS)?;
        receiver.estimate(&preamble);
        let reception = receiver.read(&preamble, awaited.format);
        let start_s = origin_s + reception.start_s;
        let t1_s = start_s - awaited.command.frame.end_s;
        let time_s = history.in_recording_s(start_s);
        Some(Event::reply(time_s, Some(t1_s), &reception, receiver))
    }

    /// Looks all through `span_s` for replies to commands that were not heard. Unless its end
    /// `is_end`, the last part must wait for more samples; returns the time from which it does.
    pub fn scan(
        &mut self,
        history: &History,
        span_s: Range<f64>,
        is_end: bool,
        events: &mut Vec<Event>,
    ) -> f64 {
        let Some(link) = self.link else { return span_s.end };
        self.warn_if_undersampled(&link);
        if !self.is_decodable(&link) {
            return span_s.end;
        }
        let (chip_s, longest_s) = (link.uplink.chip_s(), self.longest_s(&link, Format::Unknown));
        let floor = &[Complex::ZERO; MAX_ANTENNAS][..self.antennas];
        let mut from_s = span_s.start;
        while from_s + if is_end { 0.0 } else { 2.0 * longest_s } < span_s.end {
            // A short look first makes it cheap to step over a carrier that is off.
            let probe_s = link.uplink.reply_chips(0) as f64 * chip_s;
            let (probe, _) = history.window(from_s..span_s.end.min(from_s + probe_s));
            let steady_s = self.load(probe, &link, floor).steady_s();
            if steady_s < probe_s - chip_s {
                from_s += steady_s + chip_s;
                continue;
            }
            let (samples, origin_s) =
                history.window(from_s..span_s.end.min(from_s + 2.0 * longest_s));
            let receiver = self.load(samples, &link, floor);
            let steady_s = receiver.steady_s();
            let Some(preamble) = first_preamble(receiver, &link, steady_s.min(longest_s)) else {
                let overlap_s = (SCAN_CHIPS * chip_s).min(longest_s / 2.0);
                from_s +=
                    if steady_s < longest_s { steady_s + chip_s } else { longest_s - overlap_s };
                continue;
            };
            receiver.estimate(&preamble);
            let reception = receiver.read(&preamble, Format::Unknown);
            let time_s = history.in_recording_s(origin_s + reception.start_s);
            events.push(Event::reply(time_s, None, &reception, receiver));
            let bits = reception.reply.map_or(16, |reply| reply.encode().len());
            let chips = receiver.link().reply_chips(bits) + 1;
            from_s += reception.start_s.max(0.0) + 0.5 * chips as f64 / reception.blf_hz;
        }
        from_s
    }

    fn load(&mut self, samples: SamplesView, link: &Link, floor: &[Complex]) -> &mut Receiver {
        let chips = (samples.len() as f64 / (link.uplink.chip_s() * self.sample_rate_hz)) as usize;
        self.receiver.take_if(|(_, room)| *room <= chips);
        let (receiver, _) = self.receiver.get_or_insert_with(|| {
            let room = chips + chips / 4 + 1;
            (Receiver::new(self.antennas, self.sample_rate_hz, link.uplink, room), room)
        });
        receiver.set_link(link.uplink);
        receiver.load(samples, Carrier::Present { floor });
        receiver
    }

    fn longest_s(&self, link: &Link, format: Format) -> f64 {
        let chips = link.uplink.reply_chips(format.most_bits()) as f64;
        let limit_s = (MAX_SAMPLES / self.antennas) as f64 / self.sample_rate_hz;
        (MAX_LENGTH_RATIO * chips * link.uplink.chip_s()).min(limit_s)
    }

    fn samples_per_chip(&self, link: &Link) -> f64 {
        link.uplink.chip_s() * self.sample_rate_hz
    }

    fn is_decodable(&self, link: &Link) -> bool {
        self.samples_per_chip(link) >= MIN_SAMPLES_PER_CHIP / 2.0
    }

    fn warn_if_undersampled(&mut self, link: &Link) {
        if self.samples_per_chip(link) < MIN_SAMPLES_PER_CHIP {
            self.warn("the sample rate is under 8 times the BLF, so replies may be missed");
        }
    }

    fn warn(&mut self, text: &'static str) {
        if !self.warnings.contains(&text) {
            self.warnings.push(text);
            tracing::warn!("{text}");
        }
    }
}

/// Searches with each preamble that the link may have, and leaves the receiver set to the best.
fn find(
    receiver: &mut Receiver,
    link: &Link,
    starts_s: RangeInclusive<f64>,
    false_alarms: f64,
) -> Option<Preamble> {
    if link.is_trext_known {
        return receiver.find(starts_s, false_alarms);
    }
    let found = [false, true].into_iter().filter_map(|trext| {
        receiver.set_link(Uplink { trext, ..link.uplink });
        Some((trext, receiver.find(starts_s.clone(), false_alarms / 2.0)?))
    });
    // The long preamble ends in the short one, so it wins unless it fits much worse.
    let (trext, preamble) =
        found.reduce(|short, long| if 3.0 * long.1.sinr > short.1.sinr { long } else { short })?;
    receiver.set_link(Uplink { trext, ..link.uplink });
    Some(preamble)
}

/// The first reply that begins before about `until_s`.
fn first_preamble(receiver: &mut Receiver, link: &Link, until_s: f64) -> Option<Preamble> {
    let (chip_s, step_s) = (link.uplink.chip_s(), SCAN_CHIPS * link.uplink.chip_s());
    (0..(until_s / step_s).ceil() as usize).find_map(|step| {
        let from_s = SCAN_SILENCE_CHIPS * chip_s + step as f64 * step_s;
        let near = find(receiver, link, from_s..=from_s + step_s, SCAN_FALSE_ALARMS)?;
        // The best fit may lie just past the starts that were searched.
        let around_s = near.start_s - 2.0 * chip_s..=near.start_s + step_s / 4.0;
        receiver.find(around_s, SCAN_FALSE_ALARMS).filter(|preamble| preamble.sinr > MIN_SCAN_SINR)
    })
}
