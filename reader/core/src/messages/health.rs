//! The levels in the receivers.

use scatterbeam_dsp::Complex;
use scatterbeam_dsp::front_end::FrontEnd;

/// The state of the receivers. Powers are on one antenna, after the matched filter.
#[derive(Clone, Copy, Debug, Default)]
pub struct Health {
    pub noise_w: f64,
    /// What is left under the beam once the leakage and the tags are taken out.
    pub residue_w: f64,
    /// The leakage under the beam: the mean over the antennas.
    pub leakage_w: f64,
    /// The same on the antenna that has the most.
    pub peak_leakage_w: f64,
    /// What that would be, on average, under a beam that took no care: a share of its power.
    pub leakage_gain: f64,
    pub channels_per_oscillator: Option<usize>,
}

impl Health {
    /// `carrier` is the leakage under the beam on each receive antenna.
    pub fn of(front_end: &FrontEnd, carrier: &[Complex], noise_w: f64, residue_w: f64) -> Self {
        let leakage = front_end.leakage();
        let powers_w = carrier.iter().map(Complex::norm_sqr);
        let strongest_row = leakage.row_iter().map(|row| row.norm_squared()).fold(0.0, f64::max);
        Self {
            noise_w,
            residue_w,
            leakage_w: powers_w.clone().sum::<f64>() / carrier.len() as f64,
            peak_leakage_w: powers_w.fold(0.0, f64::max),
            leakage_gain: strongest_row / leakage.ncols() as f64,
            channels_per_oscillator: front_end.channels_per_oscillator(),
        }
    }
}
