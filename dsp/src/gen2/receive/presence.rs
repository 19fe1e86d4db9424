//! Decides whether the best fit of a preamble is a tag or noise.
//!
//! The fit's energy is set against the variance of what it leaves unexplained, there and in the
//! silence before it. With no tag, that ratio is at most `2R · F(2R, n)` distributed, for noise of
//! any level, however it is shared among the antennas and between I and Q.
//!
//! The variance is measured in three ways, and any may pass a fit. Along the tag's own signature it
//! is blind to interference from elsewhere. Pooled over all directions it has a larger n, which a
//! short preamble needs. After the widely linear combiner it is also blind to strong interference
//! near the signature, at the price of an n that is smaller by 2R - 1: that is Hotelling's T² test.

use crate::{Sample, SamplesView, kernel};

/// The chips over which the carrier's remains are taken to be a straight line.
const STRETCH_CHIPS: usize = 18;
/// The least share of the fitted amplitude that the tone and the sync must each have. A spur at
/// the BLF matches the tone alone.
const MIN_SHARE: f32 = 0.5;

/// An estimate of the noise in one real dimension of a chip.
#[derive(Clone, Copy, Debug)]
pub struct Noise {
    pub variance: f64,
    freedom: f64,
}

impl Noise {
    /// The noise in the real part of combined errors that have `freedom` degrees of freedom.
    pub fn along_signature(errors: &[Sample], freedom: usize) -> Self {
        let energy: f32 = errors.iter().map(|error| error.re * error.re).sum();
        Self { variance: f64::from(energy) / freedom as f64, freedom: freedom as f64 }
    }

    /// The noise in those directions that have much: `tr Σ² / tr Σ`, for the real covariance Σ of
    /// every antenna's errors. It is given as a share of `signal`.
    pub fn pooled(errors: SamplesView, freedom: usize, signal: f64) -> Self {
        let n = freedom as f64;
        let trace = errors.rows().map(|row| f64::from(kernel::energy(row))).sum::<f64>() / n;
        let products = |a: &[Sample], b: &[Sample]| {
            let plain: Sample = a.iter().zip(b).map(|(a, b)| a * b).sum();
            [plain, kernel::correlate(a, b)].map(|sum| crate::widen(sum).norm_sqr())
        };
        let pairs = errors.rows().flat_map(|a| errors.rows().flat_map(move |b| products(a, b)));
        let squares = pairs.sum::<f64>() / (2.0 * n * n);
        // The sample covariance is a Wishart matrix, whose square has this known bias.
        let unbiased = (squares - trace * trace / n) * n * n / ((n - 1.0) * (n + 2.0));
        let variance = (unbiased / trace).max(trace / (2 * errors.row_count()) as f64);
        let directions = trace / variance;
        Self { variance: variance / signal, freedom: n / (directions.recip() + 2.0 / n) }
    }

    /// The same noise, if it fills only this share of the chips' band, about the reply.
    pub fn in_band(self, share: f64) -> Self {
        Self { variance: self.variance / share, freedom: self.freedom * share }
    }

    /// The same noise, if it was measured through weights that were fitted to it.
    pub fn after_nulling(self, antennas: usize) -> Self {
        let freedom = (self.freedom - (2 * antennas - 1) as f64).max(0.0);
        Self { variance: self.variance * self.freedom / freedom, freedom }
    }

    /// The chance that this noise, raised by `floor`, gives a fit of amplitude 1 over `chips`
    /// chips.
    pub fn chance(&self, chips: usize, antennas: usize, floor: f64) -> f64 {
        if self.freedom == 0.0 {
            return 1.0;
        }
        let share = self.freedom / (self.freedom + chips as f64 / (self.variance + floor));
        // The tail of the F distribution is a finite sum when its first parameter is even.
        let mut term = share.powf(self.freedom / 2.0);
        (1..=antennas).fold(0.0, |sum, k| {
            let sum = sum + term;
            term *= (1.0 - share) * (self.freedom / 2.0 + k as f64 - 1.0) / k as f64;
            sum
        })
    }
}

/// Subtracts the straight line that best fits each stretch of `errors`. Returns the degrees of
/// freedom that are left.
pub fn detrend(errors: &mut [Sample]) -> usize {
    let len = errors.len();
    if len < 3 {
        errors.fill(Sample::ZERO);
        return 0;
    }
    let stretches = len.div_ceil(STRETCH_CHIPS);
    for stretch in 0..stretches {
        let errors = &mut errors[len * stretch / stretches..len * (stretch + 1) / stretches];
        let count = errors.len() as f32;
        let place = |index: usize| index as f32 - (count - 1.0) / 2.0;
        let mean = errors.iter().sum::<Sample>() / count;
        let moment: Sample = errors.iter().enumerate().map(|(at, error)| error * place(at)).sum();
        let slope = moment * 12.0 / (count * (count * count - 1.0));
        errors.iter_mut().enumerate().for_each(|(at, error)| *error -= mean + slope * place(at));
    }
    len - 2 * stretches
}

/// Whether both the anchor's tone and its last `sync_chips` are in `received`.
pub fn has_both_parts(received: &[Sample], anchor: &[Sample], sync_chips: usize) -> bool {
    let split = anchor.len() - sync_chips;
    [0..split, split..anchor.len()].into_iter().all(|part| {
        let least = MIN_SHARE * part.len() as f32;
        part.map(|index| received[index].re * anchor[index].re).sum::<f32>() >= least
    })
}
