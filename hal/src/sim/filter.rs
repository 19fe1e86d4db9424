//! The low-pass filter of a converter, which also interpolates between samples.

use std::f64::consts::{PI, TAU};

use scatterbeam_dsp::{Complex, Sample, SamplesView, kernel, narrow};

/// The samples that the filter looks at. At any one delay, 33 of them have a weight.
pub const TAPS: usize = 34;
/// How many of them lie before the one that it is centred on.
pub const BEFORE: usize = 16;
/// Where the window has fallen to zero, in samples from its middle.
const HALF_WIDTH: f64 = 16.5;

/// A sinc under a Blackman window: flat to 0.08 of the rate inside its cut-off, 6 dB down there,
/// and over 70 dB down from 0.085 outside it.
///
/// It is centred on the oscillator, and the simulation on the carrier. So its taps are complex, and
/// it cuts the carrier's upper sideband sooner than the lower.
#[derive(Clone, Debug)]
pub struct LowPass {
    cutoff: f64,
    /// The carrier at each tap, as the converter sees it.
    carrier: [Complex; TAPS],
    carrier_gain: f64,
}

impl LowPass {
    /// Both are in cycles per sample, from the oscillator.
    pub fn new(cutoff: f64, carrier_cycles: f64) -> Self {
        let carrier = std::array::from_fn(|tap| Complex::cis(TAU * carrier_cycles * tap as f64));
        let mut filter = Self { cutoff, carrier, carrier_gain: 1.0 };
        filter.carrier_gain = filter.weights(0.0).iter().sum::<Complex>().norm();
        filter
    }

    /// The taps, oldest sample first, that give the signal at `fraction` of a sample (-0.5 to 1.5)
    /// after tap [`BEFORE`]. The carrier's gain and phase are the same for every fraction.
    pub fn taps(&self, fraction: f64) -> [Sample; TAPS] {
        let weights = self.weights(fraction);
        let scale = self.carrier_gain / weights.iter().sum::<Complex>();
        weights.map(|weight| narrow(weight * scale))
    }

    fn weights(&self, fraction: f64) -> [Complex; TAPS] {
        std::array::from_fn(|tap| {
            let x = tap as f64 - BEFORE as f64 - fraction;
            let cosine = (PI * (x / HALF_WIDTH).clamp(-1.0, 1.0)).cos();
            let blackman = 0.34 + 0.5 * cosine + 0.16 * cosine * cosine;
            self.carrier[tap] * (2.0 * self.cutoff * sinc(2.0 * self.cutoff * x) * blackman)
        })
    }
}

/// `sin(πx) / πx`.
pub fn sinc(x: f64) -> f64 {
    if x == 0.0 { 1.0 } else { (PI * x).sin() / (PI * x) }
}

/// `output[n] = Σ taps[k] · line[n + k]`.
pub fn convolve(taps: &[Sample], line: &[Sample], output: &mut [Sample]) {
    kernel::combine(
        taps,
        SamplesView::shifts(&line[..output.len() + taps.len() - 1], taps.len()),
        output,
    );
}
