//! The receive front end of the reader's links: it takes out all that is not a tag.
//!
//! Samples pass through four steps, always in this order:
//!
//! | step | removes | by |
//! |---|---|---|
//! | derotate | the frequency offset | a phase-locked loop on the leakage |
//! | cancel | the leakage | subtraction |
//! | project | phase noise | dropping the real dimensions along j times the leakage |
//! | whiten | interference | attenuating the strongest eigenvectors of its covariance |
//!
//! [`FrontEnd::derotate`] is the first, and [`FrontEnd::clean`] the other three. A link trains the
//! front end in between, on stretches in which no tag modulates: under orthogonal pilots
//! (`pilots.rs`), or under a steady beam (`steady.rs`); and on frames whose tags are known and taken
//! out (`residual.rs`). All train the same state.

mod clutter;
mod pilots;
mod residual;
mod steady;
#[cfg(test)]
mod tests;

use std::ops::Range;

use self::clutter::ClutterTest;
use self::pilots::LastSilentSlot;
use self::steady::LastCarrier;
use crate::leakage::Canceller;
use crate::noise_floor::NoiseFloor;
use crate::oscillator::detector::PhaseNoiseTest;
use crate::oscillator::frequency::CarrierFrequency;
use crate::oscillator::pll::Pll;
use crate::oscillator::sharing::SharingTest;
use crate::oscillator::{Oscillators, PhaseNoise};
use crate::whiten::Whitener;
use crate::{Complex, Matrix, Sample, Samples, SamplesView, kernel, narrow};

/// The ratio of phase to amplitude error, in power, from which projection pays. At a ratio k, phase
/// noise adds `(k - 1) / 2R` to the noise, and projection takes `1 / 2R` of a tag's power on average.
const BREAK_EVEN_RATIO: f64 = 2.0;
/// The most that is asked of a measurement, so that even one of a single sample finds phase noise.
const MAX_RATIO: f64 = 4.0;

/// A stretch measures the frequency only if the carrier has this share of its power.
const MIN_COHERENCE: f64 = 0.8;
/// In a search, it must hold the energy of this many samples. White modulation alone passes that
/// once in 10,000 times at each frequency.
const MIN_PEAK_SAMPLES: f64 = 14.0;
/// The least error of phase over half a stretch that is taken for a wrong frequency, in radians.
/// Phase noise makes a tenth of that, and so does a lamp 40 dB under the leakage.
const MIN_PHASE_SLIP: f64 = 0.05;

/// What a link tells its front end. Lengths count the samples that the front end is given.
#[derive(Clone, Copy, Debug)]
pub struct FrontEndParams {
    /// R.
    pub rx_antennas: usize,
    /// M.
    pub tx_antennas: usize,
    /// Which channels are taken to share an oscillator, until the samples show otherwise.
    pub oscillators: Oscillators,
    /// The most samples in one call.
    pub max_len: usize,
    /// The snapshots of each training stretch that the whitener learns from. No stretch is shorter.
    pub snapshots: usize,
    /// Measurements of the carrier that are further apart may hide a whole cycle, and so correct
    /// only its phase.
    pub max_carrier_interval: f64,
}

/// What [`FrontEnd::clean`] does about phase noise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Projection {
    /// It is projected out, if there is any.
    Apply,
    /// It is left in, for a detector that has an antenna to spare and nulls it as it does a tag.
    Skip,
}

/// All that is learned at one frequency of the carrier, the leakage, phase noise, interference and
/// the noise floor.
#[derive(Clone, Debug)]
pub struct FrontEnd {
    pll: Pll,
    max_carrier_interval: f64,
    /// The R × M leakage after derotation, and the noise floor.
    canceller: Canceller,
    phase_noise_test: PhaseNoiseTest,
    /// In rad², as measured under steady beams.
    phase_variance: NoiseFloor,
    phase_noise: PhaseNoise,
    sharing: SharingTest,
    clutter: ClutterTest,
    whitener: Whitener,
    /// Whether the whitener was active as the last quiet stretch began.
    was_whitened: bool,
    /// The silent slots in a row in which the noise was white.
    white_slots: u32,
    last_silent_slot: LastSilentSlot,
    last_carrier: LastCarrier,
    /// Buffers: an observation for the whitener, and the carrier's error in each sample.
    disturbance: Matrix,
    errors: Vec<Sample>,
}

impl FrontEnd {
    /// A front end that knows nothing yet.
    pub fn new(params: FrontEndParams) -> Self {
        let FrontEndParams { rx_antennas, max_len, snapshots, .. } = params;
        Self {
            pll: Pll::new(max_len),
            max_carrier_interval: params.max_carrier_interval,
            canceller: Canceller::new(rx_antennas, params.tx_antennas),
            phase_noise_test: PhaseNoiseTest::new(),
            phase_variance: NoiseFloor::new(),
            phase_noise: PhaseNoise::new(params.oscillators, rx_antennas, max_len),
            sharing: SharingTest::new(params.oscillators, rx_antennas, max_len),
            clutter: ClutterTest::new(),
            whitener: Whitener::new(rx_antennas, max_len),
            was_whitened: false,
            white_slots: 0,
            last_silent_slot: LastSilentSlot::new(rx_antennas, snapshots),
            last_carrier: LastCarrier::default(),
            disturbance: Matrix::zeros(rx_antennas, snapshots),
            errors: vec![Sample::ZERO; max_len],
        }
    }

    /// The leakage, R × M, with the reflections of tags at rest.
    pub fn leakage(&self) -> &Matrix {
        self.canceller.leakage()
    }

    /// The noise power in one clean sample on one antenna.
    pub fn noise_w(&self) -> f64 {
        self.canceller.noise_w()
    }

    /// The leakage's predictions and errors.
    pub fn canceller(&self) -> &Canceller {
        &self.canceller
    }

    /// The filter against interference.
    pub fn whitener(&self) -> &Whitener {
        &self.whitener
    }

    /// Whether the leakage's phase moves more than noise explains.
    pub fn has_phase_noise(&self) -> bool {
        self.phase_noise_test.has_phase_noise()
    }

    /// Whether there is nothing but white noise: no phase noise, interference or moving clutter.
    pub fn is_white(&self) -> bool {
        !self.has_phase_noise() && !self.whitener.is_active() && !self.clutter.is_moving()
    }

    /// How many channels one oscillator serves, where there are phase noise and a second receive
    /// antenna to tell that by.
    pub fn channels_per_oscillator(&self) -> Option<usize> {
        let (rx_antennas, tx_antennas) = self.leakage().shape();
        let is_known = self.has_phase_noise() && self.sharing.has_tested();
        is_known.then(|| self.sharing.group_size().min(rx_antennas.max(tx_antennas)))
    }

    /// The dimensions of the phase noise under the latest beam, if there is any.
    pub fn phase_noise(&self) -> Option<&PhaseNoise> {
        self.has_phase_noise().then_some(&self.phase_noise)
    }

    /// The complex dimensions that projection leaves of the R.
    pub fn remaining_dimensions(&self) -> f64 {
        let dropped = self.phase_noise().map_or(0, PhaseNoise::dimensions);
        self.leakage().nrows() as f64 - dropped as f64 / 2.0
    }

    /// Learns the leakage anew, as is right when the radio's phases or delay may have moved. The
    /// frequency, the interference and the noise floor depend on neither, and are kept.
    pub fn forget_leakage(&mut self) {
        self.canceller.forget();
        self.last_silent_slot.forget();
        self.last_carrier.forget();
    }

    /// Pulls the loop in from any offset, by a stretch of bare carrier that is not derotated.
    /// Returns whether the loop was too far off to have locked by itself.
    pub fn acquire_frequency(&mut self, steady: SamplesView) -> bool {
        let found = CarrierFrequency::measure(steady);
        found.is_some_and(|found| found.coherence >= MIN_COHERENCE && self.pull_in(found))
    }

    /// The same within ± `range` radians a sample, by a stretch in which tags may outweigh the
    /// carrier.
    pub fn search_frequency(&mut self, steady: SamplesView, range: f64) -> bool {
        let found = CarrierFrequency::search(steady, range, &mut self.errors[..steady.len()]);
        let least = MIN_COHERENCE.min(MIN_PEAK_SAMPLES / steady.len() as f64);
        found.is_some_and(|found| found.coherence >= least && self.pull_in(found))
    }

    fn pull_in(&mut self, found: CarrierFrequency) -> bool {
        let error = (found.radians_per_sample - self.pll.radians_per_sample()).abs();
        // All that is not the carrier can turn it by no more than the ratio of their amplitudes.
        let uncertainty = MIN_PHASE_SLIP.max(2.0 * (1.0 - found.coherence).max(0.0).sqrt());
        let is_off =
            error * found.lag as f64 > uncertainty && error * self.max_carrier_interval > 1.0;
        if is_off {
            self.pll.set_frequency(found.radians_per_sample);
        }
        is_off
    }

    /// Derotates the samples from index `from` on, the first of which is at `position`.
    pub fn derotate(&mut self, position: u64, samples: &mut Samples, from: usize) {
        self.pll.derotate(position, samples, from);
    }

    /// Places the phase noise of `beam`, whose leakage arrives as `carrier` after derotation.
    pub fn set_beam(&mut self, beam: &[Complex], carrier: &[Complex]) {
        if self.has_phase_noise() {
            self.phase_noise.set_subspace(carrier, self.canceller.leakage(), beam, &self.whitener);
        }
    }

    /// Cancels `carrier` in the derotated `samples[range]`, where they stand. Then sets `clean` to
    /// those samples without the phase noise of the [beam](Self::set_beam), and without interference.
    pub fn clean(
        &mut self,
        carrier: &[Complex],
        projection: Projection,
        samples: &mut Samples,
        range: Range<usize>,
        clean: &mut Samples,
    ) {
        cancel(carrier, samples, range.clone());
        clean.set_len(0);
        clean.extend(samples.window(range));
        if projection == Projection::Apply {
            self.project(clean);
        }
        self.whiten(clean);
    }

    /// The last step alone, for samples whose leakage is no steady carrier and is already gone.
    pub fn whiten(&mut self, samples: &mut Samples) {
        self.whitener.apply(samples);
    }

    fn project(&mut self, samples: &mut Samples) {
        if self.has_phase_noise() {
            self.phase_noise.remove(samples);
        }
    }

    /// Gives the loop the turn that was measured at `position`.
    fn update_pll(&mut self, position: f64, turn: f64) {
        let interval = self.pll.interval(position);
        if interval > 0.0 && interval < self.max_carrier_interval {
            self.pll.update(position, turn);
        } else {
            self.pll.update_phase(position, turn);
        }
    }
}

fn cancel(carrier: &[Complex], samples: &mut Samples, range: Range<usize>) {
    for (row, leakage) in samples.rows_mut().zip(carrier) {
        kernel::add_constant(narrow(-leakage), &mut row[range.clone()]);
    }
}

/// The ratio at which a measurement of `len` samples votes for phase noise: 4 up to four samples,
/// and 2 from sixteen on.
///
/// Quantisation errors repeat from one measurement to the next, and voting does not average them.
/// So each vote must be significant by itself. In circular noise the ratio's logarithm has a standard
/// deviation near `2 / √len`, and 1.4 of those are passed one time in ten.
fn phase_noise_ratio(len: usize) -> f64 {
    (1.4 * 2.0 / (len as f64).sqrt()).exp().clamp(BREAK_EVEN_RATIO, MAX_RATIO)
}

/// The position of the middle of `len` samples that begin at `first`.
fn middle(first: u64, len: usize) -> f64 {
    first as f64 + (len - 1) as f64 / 2.0
}
