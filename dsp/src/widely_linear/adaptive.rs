//! A widely linear detector that learns all interference from the frame that it detects.
//!
//! It works in space and in time. In space, the frame's own covariance gives a Wiener filter that
//! nulls whatever is there, known or not. In time, waveforms are projected out of every row, which
//! costs one symbol's worth of the frame each and no antenna: the trend of slow clutter, tags
//! already decoded, steps and tones.

use std::f64::consts::LN_2;

use super::basis::Basis;
use super::covariance::Covariance;
use super::excision::{Shape, ShapeSearch};
use super::rows::RealRows;
use crate::antennas::{PerAntenna, power_w};
use crate::kernel::real;
use crate::{Complex, MAX_TAGS, Sample, Samples, SamplesView};

/// Room for three waveforms of every tag, and for a trend, steps and tones.
const MAX_WAVEFORMS: usize = 3 * MAX_TAGS + 24;
/// How often white noise may pass for two states.
const FALSE_ALARM: f64 = 1e-4;

/// It holds one frame at a time, and keeps nothing from one to the next.
#[derive(Clone)]
pub struct AdaptiveDetector {
    /// The frame, less all that `basis` spans.
    rows: RealRows,
    basis: Basis,
    covariance: Covariance,
    is_measured: bool,
    /// The loading with which the covariance is factorised, if it is.
    loading_w: Option<f64>,
    search: ShapeSearch,
    waveform: Vec<f32>,
    /// The signature that was last trained on, and the latest filter's output, near ±1.
    signature: PerAntenna,
    output: Vec<f32>,
    /// The energy of its error, in symbols.
    error_energy: f64,
}

impl AdaptiveDetector {
    /// For frames of up to `capacity` symbols.
    pub fn new(antennas: usize, capacity: usize) -> Self {
        Self {
            rows: RealRows::new(antennas, capacity),
            basis: Basis::new(MAX_WAVEFORMS + 3, capacity),
            covariance: Covariance::new(antennas),
            is_measured: false,
            loading_w: None,
            search: ShapeSearch::new(capacity),
            waveform: Vec::with_capacity(capacity),
            signature: PerAntenna::new(),
            output: Vec::with_capacity(capacity),
            error_energy: f64::INFINITY,
        }
    }

    /// Begins a frame, and takes out its trend: a polynomial of this `degree`.
    pub fn load(&mut self, frame: SamplesView, degree: usize) {
        let len = frame.len();
        self.rows.load(frame);
        self.basis.restart(len);
        self.output.resize(len, 0.0);
        self.waveform.resize(len, 0.0);
        self.waveform.fill(1.0);
        let step = 2.0 / len as f32;
        for _ in 0..=degree {
            // Each orthogonal polynomial comes from the one before it, times the time.
            self.remove_waveform();
            let timed = self.waveform.iter_mut().zip(0u16..);
            timed.for_each(|(value, index)| *value *= f32::from(index) * step - 1.0);
        }
    }

    /// What is left of the symbol at `index`.
    pub fn snapshot(&self, index: usize) -> PerAntenna {
        self.rows.pairs().map(|(i, q)| Complex::new(i[index].into(), q[index].into())).collect()
    }

    /// Filters for a tag whose `signature` may be wrong by this share of its power. The loading
    /// keeps the filter from taking the true signature for an interferer.
    pub fn steer(&mut self, signature: &[Complex], mismatch: f64) {
        self.factorise(mismatch * power_w(signature));
        self.rows.combine(&self.covariance.weights(signature), &mut self.output);
    }

    /// Filters by the least-squares fit to `symbols`, most of which must be right, and equalises by
    /// them: what each spills into its neighbours is fed back. Returns the SINR if all are right, as
    /// that of a complex output with the same error rate.
    pub fn train(&mut self, symbols: &[Sample]) -> f64 {
        self.set_waveform(symbols.iter().map(|symbol| symbol.re));
        self.basis.project_out(&mut self.waveform);
        let energy = f64::from(real::dot(&self.waveform, &self.waveform));
        self.signature = self.rows.correlate(&self.waveform);
        self.signature.iter_mut().for_each(|value| *value /= energy);
        self.factorise(0.0);
        self.rows.combine(&self.covariance.weights(&self.signature), &mut self.output);

        // What the symbols do not explain is the error. They are in the basis only for this.
        let kept = self.basis.count();
        self.error_energy = f64::INFINITY;
        if !self.basis.extend(&mut self.waveform) {
            return 0.0;
        }
        for is_early in [true, false] {
            self.set_spill(symbols, is_early);
            self.basis.extend(&mut self.waveform);
        }
        self.basis.project_out_from(kept, &mut self.output);
        let error_energy = f64::from(real::dot(&self.output, &self.output));
        self.error_energy = error_energy;
        let spare = self.degrees_of_freedom().saturating_sub(2 * self.signature.len() - 1);
        self.basis.truncate(kept);
        self.output.iter_mut().zip(symbols).for_each(|(output, symbol)| *output += symbol.re);
        if error_energy > 0.0 { spare as f64 / (2.0 * error_energy) } else { 0.0 }
    }

    /// Whether the latest [`train`](Self::train) fits better than white noise would any symbols.
    ///
    /// For given symbols, the share that noise leaves unexplained has a beta distribution. Its tail is
    /// multiplied by the 2^N sequences that decisions can choose from. That asks for an SINR of 4 dB
    /// in 168 symbols on two antennas, and of 9 dB in 48 on four.
    pub fn is_significant(&self) -> bool {
        let dimensions = self.degrees_of_freedom() as f64;
        // The weights, and the two of the equaliser.
        let fitted = (2 * self.signature.len() + 2) as f64;
        let log_tail = -(dimensions - fitted) / 2.0 * (dimensions / self.error_energy).ln_1p()
            + fitted / 2.0 * (1.0 + (dimensions / fitted).ln());
        dimensions > fitted && log_tail + self.rows.len() as f64 * LN_2 < FALSE_ALARM.ln()
    }

    /// Sets `symbols` to the signs of the output. Returns whether any changed.
    pub fn decide(&self, symbols: &mut [Sample]) -> bool {
        let mut has_changed = false;
        for (symbol, output) in symbols.iter_mut().zip(&self.output) {
            let decided = 1f32.copysign(*output);
            has_changed |= decided != symbol.re;
            *symbol = decided.into();
        }
        has_changed
    }

    /// The output of the latest [`train`](Self::train), with that of a filter for its signature
    /// times j as the imaginary part.
    pub fn constellation(&mut self) -> impl Iterator<Item = Sample> {
        let turned: PerAntenna = self.signature.iter().map(|value| value * Complex::I).collect();
        self.rows.combine(&self.covariance.weights(&turned), &mut self.waveform);
        self.output.iter().zip(&self.waveform).map(|(&re, &im)| Sample::new(re, im))
    }

    /// Cancels a tag that sent `symbols`.
    pub fn cancel(&mut self, symbols: &[Sample]) {
        self.set_waveform(symbols.iter().map(|symbol| symbol.re));
        self.remove_waveform();
    }

    /// Cancels what a tag's timing error spills from each of its `symbols` into the two beside it.
    pub fn cancel_spill(&mut self, symbols: &[Sample]) {
        for is_early in [true, false] {
            self.set_spill(symbols, is_early);
            self.remove_waveform();
        }
    }

    /// Takes out the strongest step or tone. Returns whether there was one.
    pub fn excise(&mut self) -> bool {
        match self.search.strongest(&self.rows, &self.basis) {
            Some(Shape::Step { at }) => {
                self.set_waveform((0..).map(|index| f32::from(index >= at)));
                self.remove_waveform()
            }
            Some(Shape::Tone { radians_per_sample }) => {
                let turn = Complex::cis(radians_per_sample);
                let mut is_removed = false;
                for first in [Complex::ONE, Complex::I] {
                    let tone = std::iter::successors(Some(first), |value| Some(value * turn));
                    self.set_waveform(tone.map(|value| value.re as f32));
                    is_removed |= self.remove_waveform();
                }
                is_removed
            }
            None => false,
        }
    }

    /// The power that is left in the complex direction of `signature`, at any phase.
    pub fn power_along_w(&mut self, signature: &[Complex]) -> f64 {
        let mut energy = 0.0;
        for turn in [Complex::ONE, Complex::I] {
            let weights: PerAntenna = signature.iter().map(|value| value * turn).collect();
            self.rows.combine(&weights, &mut self.waveform);
            energy += f64::from(real::dot(&self.waveform, &self.waveform));
        }
        energy / power_w(signature) / self.degrees_of_freedom() as f64
    }

    /// Sets `residual` to what is left, scaled so that white noise has the power that it had.
    pub fn residual(&self, residual: &mut Samples) {
        let gain = (self.rows.len() as f32 / self.degrees_of_freedom() as f32).sqrt();
        self.rows.store(gain, residual);
    }

    fn degrees_of_freedom(&self) -> usize {
        self.rows.len() - self.basis.count()
    }

    fn set_waveform(&mut self, values: impl Iterator<Item = f32>) {
        self.waveform.iter_mut().zip(values).for_each(|(slot, value)| *slot = value);
    }

    /// The symbols one early, or one late. Outside its frame a tag is nearer to -1 than to +1.
    fn set_spill(&mut self, symbols: &[Sample], is_early: bool) {
        let levels = symbols.iter().map(|symbol| symbol.re);
        if is_early {
            self.set_waveform(levels.skip(1).chain([-1.0]));
        } else {
            self.set_waveform([-1.0].into_iter().chain(levels));
        }
    }

    /// Projects `waveform` out of the rows, unless it is already out or half of the frame is spent.
    fn remove_waveform(&mut self) -> bool {
        let has_room = self.basis.count() < MAX_WAVEFORMS.min(self.rows.len() / 2);
        let is_new = has_room && self.basis.extend(&mut self.waveform);
        if is_new {
            self.rows.subtract(&self.rows.correlate(&self.waveform), &self.waveform);
            self.is_measured = false;
        }
        is_new
    }

    fn factorise(&mut self, loading_w: f64) {
        if !self.is_measured {
            self.covariance.measure(&self.rows);
            self.is_measured = true;
            self.loading_w = None;
        }
        if self.loading_w != Some(loading_w) {
            self.covariance.factorise(loading_w);
            self.loading_w = Some(loading_w);
        }
    }
}

#[cfg(test)]
mod tests;
