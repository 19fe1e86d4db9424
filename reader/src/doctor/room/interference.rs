//! Sorts the lines of a spectrum by their cause.
//!
//! A foreign transmitter is there while the reader is silent. A ballast only reflects, so its lines
//! come with the reader's carrier, in pairs about it. The radio's own spurs lie at multiples of the
//! carrier's distance from the oscillator.

use std::f64::consts::PI;

use scatterbeam_dsp::Sample;

use super::spectrum::{BLACKMAN_HARRIS, LINE_BINS, Line, Spectrum};

/// The radio's own lines are taken out of a spectrum that is this many times finer.
const FINER: usize = 8;
/// No mixer's image is stronger than this, so a line that is stronger is something else.
const MAX_IMAGE_SHARE: f64 = 0.01;
/// A line this far under a stronger transmitter is taken for its image or its distortion.
const MIN_SHARE_OF_STRONGEST: f64 = 1e-3;
/// A reader's commands put a skirt on its carrier. It is measured this near, and this far away.
const NEAR_HZ: [f64; 2] = [5e3, 40e3];
const FAR_HZ: [f64; 2] = [250e3, 350e3];
/// The near skirt of a reader is this many times as dense as the far one, and holds this share of
/// the carrier's power. Phase noise of -100 dBc/Hz gives a thirtieth of that share.
const MIN_SKIRT_SLOPE: f64 = 2.0;
const MIN_SKIRT_SHARE: f64 = 3e-4;
/// Two sidebands of one modulation differ by no more than this ratio, whatever the filters do.
const MAX_ASYMMETRY: f64 = 5.0;
/// A reader's strong sidebands lie within this of its carrier, even at the shortest Tari.
const MAX_SIDEBAND_HZ: f64 = 170e3;
/// The share of the rate that a radio's filters pass each way from the oscillator.
const PASSBAND: f64 = 0.4;
/// Ballasts run above what can be heard. Under this lie the harmonics of the mains.
const MIN_BALLAST_HZ: f64 = 15e3;
/// Weaker sidebands, against the leakage, may be the converters' own, and harm no tag.
const MIN_SIDEBAND_SHARE: f64 = 1e-7;
/// A sideband rises by at least this ratio when the carrier comes on.
const MIN_RISE: f64 = 3.0;
/// The highest order of the spurs that mixers and amplifiers make.
const SPUR_ORDER: i32 = 3;

/// Where the radio's own signals are, in the received samples.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// The receiver's oscillator, and so its DC offset.
    pub dc_hz: f64,
    /// The transmitter's carrier.
    pub offset_hz: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Transmitter {
    pub carrier: Line,
    pub is_modulated: bool,
}

impl Tuning {
    /// Whether `hz` is within a line's width of where a spur of this order can lie.
    fn is_spur(self, hz: f64, order: i32, spectrum: &Spectrum) -> bool {
        let distance_hz = spectrum.wrapped(hz - f64::from(order) * self.dc_hz).abs();
        let moved_hz = f64::from(order.abs()) * self.offset_hz.abs();
        distance_hz <= moved_hz + LINE_BINS as f64 * spectrum.bin_hz()
    }

    /// The alias of `hz` that the filters pass. In their edges it is the one nearer the carrier.
    fn unaliased(self, hz: f64, spectrum: &Spectrum) -> f64 {
        let edge_hz = (0.5 - PASSBAND) / 2.0 * spectrum.rate_hz();
        let middle_hz = self.dc_hz - self.dc_hz.clamp(-edge_hz, edge_hz);
        middle_hz + spectrum.wrapped(hz - middle_hz)
    }

    /// The spectrum of `samples` in `len` bins, less the receiver's DC offset, the transmitter's
    /// oscillator and the image of that. Those go from a finer spectrum, which spares a neighbour.
    pub fn silence(self, samples: &[Sample], len: usize, rate_hz: f64) -> Spectrum {
        let mut fine = Spectrum::of(samples, FINER * len, BLACKMAN_HARRIS, rate_hz);
        let [oscillator_hz, image_hz] = [self.dc_hz + self.offset_hz, self.dc_hz - self.offset_hz];
        if fine.power_near(image_hz) < MAX_IMAGE_SHARE * fine.power_near(oscillator_hz) {
            fine.blank(image_hz, LINE_BINS);
        }
        fine.blank(oscillator_hz, LINE_BINS);
        fine.blank(self.dc_hz, LINE_BINS);
        fine.coarser(FINER)
    }

    /// The power of `silence` in a symbol of `run` samples.
    pub fn noise(silence: &Spectrum, run: usize) -> f64 {
        let response = |bin: i64| {
            let (angle, run) = (PI * bin as f64 * silence.bin_hz() / silence.rate_hz(), run as f64);
            if bin == 0 { 1.0 } else { ((run * angle).sin() / (run * angle.sin())).powi(2) }
        };
        silence.all().map(|bin| silence.at(bin) * response(bin)).sum()
    }

    /// The transmitters of at least `min_power` in `silence`, the strongest first. Beside the DC
    /// offset, where a receiver's own flicker noise lies, only one that modulates is believed.
    pub fn transmitters(self, silence: &Spectrum, min_power: f64) -> Vec<Transmitter> {
        let mut found: Vec<Transmitter> = Vec::new();
        for line in self.carriers(silence).into_iter().filter(|line| line.power >= min_power) {
            let carrier = Line { hz: self.unaliased(line.hz, silence), ..line };
            let is_on_a_skirt = found
                .iter()
                .any(|one| one.is_modulated && (one.carrier.hz - carrier.hz).abs() < NEAR_HZ[1]);
            let is_modulated =
                !is_on_a_skirt && skirt(silence, carrier.hz) > MIN_SKIRT_SHARE * carrier.power;
            let is_own = !is_modulated && self.is_spur(carrier.hz, 1, silence);
            if !is_own && !found.iter().any(|stronger| self.explains(stronger, carrier, silence)) {
                found.push(Transmitter { carrier, is_modulated });
            }
        }
        found
    }

    /// The lines of `silence`, the strongest first. A reader's carrier may have gone with the radio's
    /// own lines. A skirt there in which no line has most of the power then stands in for it.
    fn carriers(self, silence: &Spectrum) -> Vec<Line> {
        let mut lines = silence.lines();
        let band = silence.between(self.dc_hz - MAX_SIDEBAND_HZ, self.dc_hz + MAX_SIDEBAND_HZ);
        let sidebands = silence.excess(band, silence.median(silence.all()));
        let is_carrier = |line: &Line| {
            silence.wrapped(line.hz - self.dc_hz).abs() < MAX_SIDEBAND_HZ
                && line.power > sidebands.power / 2.0
        };
        if self.is_spur(sidebands.hz, 1, silence) && !lines.iter().any(is_carrier) {
            lines.push(sidebands);
            lines.sort_by(|a, b| b.power.total_cmp(&a.power));
        }
        lines
    }

    /// Whether `line` is a sideband or an image of a `stronger` transmitter.
    fn explains(self, stronger: &Transmitter, line: Line, silence: &Spectrum) -> bool {
        let mirror_hz = 2.0 * stronger.carrier.hz - line.hz;
        let is_filtered_out = (mirror_hz - self.dc_hz).abs() > PASSBAND * silence.rate_hz()
            && (line.hz - stronger.carrier.hz).abs() < MAX_SIDEBAND_HZ;
        let is_paired = MAX_ASYMMETRY * silence.power_near(mirror_hz) > line.power;
        line.power < MIN_SHARE_OF_STRONGEST * stronger.carrier.power
            || is_paired
            || (is_filtered_out && stronger.is_modulated)
    }

    /// The pairs of sidebands that the carrier brings, by their distance from it and the power of
    /// both, the strongest first.
    pub fn sidebands(self, carrier: &Spectrum, silence: &Spectrum) -> Vec<Line> {
        let min_power = MIN_SIDEBAND_SHARE * carrier.power_near(self.offset_hz);
        let is_reflected = |line: &Line| {
            line.power >= min_power
                && carrier.power_near(line.hz) > MIN_RISE * silence.power_near(line.hz)
                && !(-SPUR_ORDER..=SPUR_ORDER).any(|order| self.is_spur(line.hz, order, carrier))
        };
        let relative = |line: Line| Line { hz: line.hz - self.offset_hz, ..line };
        let lines: Vec<_> =
            carrier.lines().into_iter().filter(is_reflected).map(relative).collect();
        let pair = |upper: &Line| {
            let mirrors = |lower: &&Line| (upper.hz + lower.hz).abs() < 2.0 * carrier.bin_hz();
            let lower = lines.iter().find(mirrors)?;
            let ratio = upper.power / lower.power;
            (ratio.max(ratio.recip()) < MAX_ASYMMETRY).then_some(Line {
                hz: (upper.hz - lower.hz) / 2.0,
                power: upper.power + lower.power,
            })
        };
        lines.iter().filter(|line| line.hz >= MIN_BALLAST_HZ).filter_map(pair).collect()
    }
}

/// The power of the skirt that falls away on both sides of `hz`; zero if there is none.
fn skirt(spectrum: &Spectrum, hz: f64) -> f64 {
    let sides = |[from, to]: [f64; 2]| {
        [-1.0, 1.0].map(|side| spectrum.median(spectrum.between(hz + side * from, hz + side * to)))
    };
    let ([near, other_near], [far, other_far]) = (sides(NEAR_HZ), sides(FAR_HZ));
    let (near, far) = (near.min(other_near), far.max(other_far));
    let bins = 2.0 * (NEAR_HZ[1] - NEAR_HZ[0]) / spectrum.bin_hz();
    if near > MIN_SKIRT_SLOPE * far { (near - far) * bins } else { 0.0 }
}

#[cfg(test)]
mod tests;
