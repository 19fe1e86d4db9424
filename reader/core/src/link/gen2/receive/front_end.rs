//! Takes out of the cells after a command all that is not a tag: leakage, phase noise and
//! interference. Each is learned in the quiet before the reply.

use arrayvec::ArrayVec;
use scatterbeam_dsp::beam::power_w;
use scatterbeam_dsp::leakage::Canceller;
use scatterbeam_dsp::oscillator::PhaseNoise;
use scatterbeam_dsp::whiten::Whitener;
use scatterbeam_dsp::{
    Complex, MAX_ANTENNAS, Matrix, Sample, Samples, Window, kernel, narrow, widen,
};

use super::carrier::Carrier;
use super::command_tracker::CommandTracker;
use crate::link::gen2::Beam;
use crate::messages::Health;
use crate::params::Setup;

/// Windows averaged into the noise and the phase noise.
const MEMORY: f64 = 32.0;
/// The most that one window may say the noise has grown, so that a glitch is soon forgotten.
const STEP_LIMIT: f64 = 4.0;
/// Phase noise is removed if the carrier's phase errs this many times as much as its amplitude.
const EXCESS: f64 = 2.0;
/// The cells of each quiet that the whitener learns from.
const WHITENER_SAMPLES: usize = 16;
/// The least noise, as a share of the carrier: about the rounding error of a sample.
const ROUNDING: f64 = 1e-14;

pub struct Gen2FrontEnd {
    pub carrier: Carrier,
    canceller: Canceller,
    /// One period of what the cells hold of the DC offset and the mirror image.
    spurs: Samples,
    phase_noise: PhaseNoise,
    whitener: Whitener,
    /// The window without its carrier, and the same once clean.
    pub plain: Samples,
    pub clean: Samples,
    fresh: Samples,
    turns: Vec<Sample>,
    ones: Vec<Sample>,
    disturbance: Matrix,
    /// The window's first cell, its beam, and that beam's leakage.
    first: u64,
    beam: Beam,
    leaked: Beam,
    keeps_phase_noise: bool,
    /// The mean square of the carrier's error in phase and in amplitude, as shares.
    phase_error: f64,
    amplitude_error: f64,
    /// In one cell on one antenna: on average, and in the latest quiet.
    noise_w: f64,
    residue_w: f64,
    windows: f64,
}

impl Gen2FrontEnd {
    /// For windows of up to `longest` cells, of which the first `quiet` hold no reply.
    pub fn new(
        setup: &Setup,
        command_tracker: &CommandTracker,
        quiet: usize,
        longest: usize,
    ) -> Self {
        let period = command_tracker.spur_period();
        let quiet = quiet - quiet % period;
        let (rx, tx) = (setup.info.rx_antennas, setup.info.tx_antennas);
        Self {
            carrier: Carrier::new(rx, tx, command_tracker.decimated_rate_hz()),
            spurs: Samples::new(rx, period),
            canceller: Canceller::new(rx, 1),
            phase_noise: PhaseNoise::new(setup.receiver.oscillators, rx, longest),
            whitener: Whitener::new(rx, longest),
            plain: Samples::new(rx, longest),
            clean: Samples::new(rx, longest),
            fresh: Samples::new(rx, longest),
            turns: vec![Sample::ZERO; longest],
            ones: vec![Sample::ONE; quiet],
            disturbance: Matrix::zeros(rx, WHITENER_SAMPLES.min(quiet)),
            first: 0,
            beam: Beam::new(),
            leaked: Beam::new(),
            keeps_phase_noise: false,
            phase_error: 0.0,
            amplitude_error: 0.0,
            noise_w: 0.0,
            residue_w: 0.0,
            windows: 0.0,
        }
    }

    /// Opens a window at cell `first`. Removing phase noise bends each tag's signature by how its
    /// phase lies, so a detector with an antenna to spare `keeps_phase_noise`, and nulls it instead.
    pub fn begin(&mut self, first: u64, beam: &Beam, keeps_phase_noise: bool) {
        (self.first, self.beam, self.keeps_phase_noise) = (first, beam.clone(), keeps_phase_noise);
        self.plain.set_len(0);
        self.clean.set_len(0);
    }

    /// The first cell that the window lacks.
    pub fn next(&self) -> u64 {
        self.first + self.plain.len() as u64
    }

    /// Adds cells to the window, unless one is not finite.
    pub fn extend(&mut self, decimated: Window) -> bool {
        if !decimated.rows().all(|row| kernel::energy(row).is_finite()) {
            return false;
        }
        let (old, next) = (self.plain.len(), self.next());
        let turns = &mut self.turns[..decimated.len()];
        self.carrier.turns(next, turns);
        self.plain.extend(decimated);
        self.plain.rows_mut().for_each(|row| kernel::multiply(turns, &mut row[old..]));
        let (quiet, len) = (self.ones.len(), self.plain.len());
        if len >= quiet {
            if old < quiet {
                self.learn();
            }
            self.canceller.cancel_carrier(&[Complex::ONE], &mut self.plain, self.clean.len()..len);
            remove_spurs(&self.spurs, &mut self.plain, self.clean.len());
            self.fresh.set_len(0);
            self.fresh.extend(self.plain.window(self.clean.len()..len));
            if self.is_noisy() && !self.keeps_phase_noise {
                self.phase_noise.remove(&mut self.fresh);
            }
            self.whitener.apply(&mut self.fresh);
            self.clean.extend(self.fresh.all());
        }
        true
    }

    /// The carrier that was taken from one antenna's cells.
    pub fn leaked(&self, antenna: usize) -> Sample {
        narrow(self.leaked[antenna])
    }

    pub fn whitener(&self) -> &Whitener {
        &self.whitener
    }

    pub fn is_noisy(&self) -> bool {
        self.phase_error > EXCESS * self.amplitude_error
    }

    /// Does to a tag's signature what is done to its signal.
    pub fn project_signature(&self, signature: &mut [Complex]) {
        if self.is_noisy() && !self.keeps_phase_noise {
            self.phase_noise.remove_from_vector(signature);
        }
    }

    /// What phase noise adds to a clean cell that keeps it, as the signature of a tag would.
    pub fn phase_noise_signature(&self) -> Beam {
        let mut signature: Beam =
            self.leaked.iter().map(|value| value * self.phase_error.sqrt()).collect();
        self.whitener.apply_to_vector(&mut signature);
        signature
    }

    /// In one clean cell on one antenna.
    pub fn noise_w(&self) -> f64 {
        self.noise_w
    }

    /// The same with the phase noise left in.
    pub fn plain_noise_w(&self) -> f64 {
        self.noise_w + self.phase_error * power_w(&self.leaked) / self.leaked.len() as f64
    }

    /// Whether a stretch of the window holds `times` as much as its quiet would explain.
    pub fn is_loud(&self, decimated: std::ops::Range<usize>, times: f64) -> bool {
        variance_w(self.clean.window(decimated)) > times * self.noise_w.max(self.residue_w)
    }

    /// With powers as they are in the mean of `decimated` cells.
    pub fn health(&self, decimated: f64) -> Health {
        Health::of(
            self.carrier.leakage(),
            &self.leaked,
            self.noise_w / decimated,
            self.residue_w / decimated,
        )
    }

    fn learn(&mut self) {
        let quiet = self.plain.window(0..self.ones.len());
        self.canceller.forget();
        self.canceller.learn(quiet, Window::single(&self.ones));
        self.leaked = self.canceller.leakage().iter().copied().collect();
        self.fresh.set_len(0);
        self.fresh.extend(quiet);
        self.canceller.cancel_carrier(&[Complex::ONE], &mut self.fresh, 0..quiet.len());
        learn_spurs(self.fresh.all(), &mut self.spurs);
        remove_spurs(&self.spurs, &mut self.fresh, 0);
        self.windows = (self.windows + 1.0).min(MEMORY);
        self.learn_phase_noise();

        let mut dimensions = self.leaked.len() as f64;
        if self.is_noisy() {
            self.phase_noise.aim(&self.leaked, self.carrier.leakage(), &self.beam, &self.whitener);
            self.phase_noise.remove(&mut self.fresh);
            dimensions -= self.phase_noise.dimensions() as f64 / 2.0;
        }
        let step = self.fresh.len() / self.disturbance.ncols();
        for (index, mut column) in self.disturbance.column_iter_mut().enumerate() {
            column
                .iter_mut()
                .zip(self.fresh.rows())
                .for_each(|(value, row)| *value = widen(row[index * step]));
        }
        self.whitener.learn(&self.disturbance);
        self.whitener.apply(&mut self.fresh);
        let floor_w = ROUNDING * power_w(&self.leaked);
        self.residue_w =
            (variance_w(self.fresh.all()) * self.leaked.len() as f64 / dimensions).max(floor_w);
        self.noise_w = self.averaged(self.noise_w, self.residue_w);
    }

    /// Compares the errors across and along the carrier, in the directions that the whitener trusts.
    fn learn_phase_noise(&mut self) {
        let mut trusted = self.leaked.clone();
        self.whitener.apply_to_vector(&mut trusted);
        let scale = power_w(&trusted).max(f64::MIN_POSITIVE).recip();
        self.whitener.apply_to_vector(&mut trusted);
        let weights: ArrayVec<_, MAX_ANTENNAS> =
            trusted.iter().map(|value| narrow(value.conj() * scale)).collect();
        let errors = &mut self.turns[..self.fresh.len()];
        kernel::combine(&weights, self.fresh.all(), errors);
        let mean_square = |part: fn(&Sample) -> f32| {
            errors.iter().map(|error| f64::from(part(error)).powi(2)).sum::<f64>()
                / errors.len() as f64
        };
        let (phase, amplitude) = (mean_square(|error| error.im), mean_square(|error| error.re));
        self.phase_error = self.averaged(self.phase_error, phase);
        self.amplitude_error = self.averaged(self.amplitude_error, amplitude);
    }

    /// Follows a fall faster than a rise, since disturbances only ever add.
    fn averaged(&self, mean: f64, measured: f64) -> f64 {
        let limit = if mean > 0.0 { STEP_LIMIT * mean } else { f64::MAX };
        let memory = if STEP_LIMIT * measured < mean { 2.0 } else { self.windows };
        mean + (measured.min(limit) - mean) / memory
    }
}

/// Sets `spurs` to the mean of each place in its period, over a whole number of periods.
fn learn_spurs(decimated: Window, spurs: &mut Samples) {
    let (period, periods) = (spurs.len(), (decimated.len() / spurs.len()) as f32);
    for (spurs, row) in spurs.rows_mut().zip(decimated.rows()).filter(|_| period > 1) {
        for (place, spur) in spurs.iter_mut().enumerate() {
            *spur = row[place..].iter().step_by(period).sum::<Sample>() / periods;
        }
    }
}

/// Subtracts `spurs` from the cells from index `from` on.
fn remove_spurs(spurs: &Samples, decimated: &mut Samples, from: usize) {
    for (spurs, row) in spurs.rows().zip(decimated.rows_mut()).filter(|(spurs, _)| spurs.len() > 1)
    {
        let repeated = spurs.iter().cycle().skip(from % spurs.len());
        row[from..].iter_mut().zip(repeated).for_each(|(cell, spur)| *cell -= spur);
    }
}

/// The power of `decimated` about each antenna's own mean, averaged over the antennas.
fn variance_w(decimated: Window) -> f64 {
    let count = decimated.len() as f64;
    let energy = |row| f64::from(kernel::energy(row)) - widen(kernel::sum(row)).norm_sqr() / count;
    decimated.rows().map(energy).sum::<f64>() / (count - 1.0) / decimated.row_count() as f64
}
