//! Decides two-state symbols from a detector's output, and measures their SINR.

use crate::{Complex, Matrix, Sample, Samples, SamplesView, kernel, widen};

/// The largest SINR reported, 100 dB: beyond it there is only rounding error to measure.
const SINR_CEILING: f64 = 1e10;

/// The model `output = gain · symbol + offset + error`, for symbols of ±1.
#[derive(Clone, Copy, Debug)]
pub struct Fit {
    /// Half the distance between the two states.
    pub gain: Sample,
    /// The midpoint of the two states.
    pub offset: Sample,
    /// The mean power of the error.
    pub error_power: f64,
}

impl Fit {
    /// The first guess for symbols that are about as often one state as the other, and whose +1
    /// lies along the real axis.
    pub fn blind(output: &[Sample]) -> Self {
        let offset = kernel::sum(output) / output.len() as f32;
        Self { gain: Sample::ONE, offset, error_power: f64::INFINITY }
    }

    /// The least-squares fit of `output` to `symbols`, of which there must be more than two.
    /// `error` is overwritten with what the fit leaves.
    pub fn measure(output: &[Sample], symbols: &[Sample], error: &mut [Sample]) -> Self {
        let count = output.len() as f32;
        let (mean_output, mean_symbol) =
            (kernel::sum(output) / count, kernel::sum(symbols).re / count);
        error.copy_from_slice(output);
        kernel::add_constant(-mean_output, error);
        let spread = count * (1.0 - mean_symbol * mean_symbol);
        let gain =
            if spread > 0.0 { kernel::correlate(error, symbols) / spread } else { Sample::ZERO };
        kernel::add_scaled(-gain, symbols, error);
        kernel::add_constant(gain * mean_symbol, error);
        let error_power = f64::from(kernel::energy(error) / (count - 2.0));
        Self { gain, offset: mean_output - gain * mean_symbol, error_power }
    }

    /// Sets each of `symbols` to whichever of ±1 its output is nearer to.
    pub fn decide(&self, output: &[Sample], symbols: &mut [Sample]) {
        let threshold = (self.offset * self.gain.conj()).re;
        for (symbol, value) in symbols.iter_mut().zip(output) {
            let along = value.re * self.gain.re + value.im * self.gain.im;
            *symbol = Sample::new(1f32.copysign(along - threshold), 0.0);
        }
    }

    /// The SINR, if the symbols that were fitted are the ones that were sent.
    pub fn sinr(&self) -> f64 {
        ratio(self.gain.norm_sqr().into(), self.error_power)
    }

    /// The SINR when the symbols may be wrong, given the signal power that the pilots promise.
    ///
    /// Wrong decisions follow the noise or a stronger tag and so flatter [`sinr`](Self::sinr).
    /// Here all output power beyond the promised signal counts as interference.
    pub fn unconfirmed_sinr(&self, expected_power: f64) -> f64 {
        let total = f64::from(self.gain.norm_sqr()) + self.error_power;
        ratio(expected_power, total - expected_power).min(self.sinr())
    }
}

/// Subtracts from `output` the straight line through zero at the middle that best fits `error`.
#[doc(hidden)]
pub fn remove_drift(output: &mut [Sample], error: &[Sample]) {
    let len = output.len() as f32;
    let times = (0..output.len()).map(|index| index as f32 - (len - 1.0) / 2.0);
    let moment: Sample = error.iter().zip(times.clone()).map(|(error, time)| error * time).sum();
    let slope = moment * 12.0 / (len * (len * len - 1.0));
    output.iter_mut().zip(times).for_each(|(value, time)| *value -= slope * time);
}

fn ratio(signal: f64, disturbance: f64) -> f64 {
    if signal > 0.0 { (signal / disturbance.max(0.0)).min(SINR_CEILING) } else { 0.0 }
}

/// Fits `received ≈ Σ_k signatures[:, k] · symbols.row(k) + offset` for the given `tags`, and leaves
/// in `received` what the fit does not explain. Other tags' signatures are set to zero.
///
/// A frame is some forty times longer than a pilot, so once its symbols are decided it shows the
/// signature far better. Where two tags' symbols are alike, the earlier tag takes what they share.
///
/// With `neighbours`, what a tag's timing error spills from each symbol into the two beside it is
/// fitted and taken out as well.
pub fn fit_signatures(
    received: &mut Samples,
    symbols: SamplesView,
    tags: impl Iterator<Item = usize> + Clone,
    neighbours: bool,
    signatures: &mut Matrix,
) {
    /// Whitened frames are nearly orthogonal, so taking out one after another converges fast.
    const MAX_SWEEPS: usize = 12;
    /// A sweep that takes out less than this share of what it leaves is the last.
    const SETTLED: f32 = 0.1;
    let len = received.len();
    let take_out = |pattern: &[Sample], row: &mut [Sample]| {
        let step = kernel::correlate(row, pattern) / pattern.len() as f32;
        kernel::add_scaled(-step, pattern, row);
        step
    };
    signatures.fill(Complex::ZERO);
    for (antenna, row) in received.rows_mut().enumerate() {
        let mut left = f32::INFINITY;
        for _ in 0..MAX_SWEEPS {
            kernel::add_constant(-kernel::sum(row) / len as f32, row);
            for tag in tags.clone() {
                signatures[(antenna, tag)] += widen(take_out(symbols.row(tag), row));
                if neighbours {
                    take_out(&symbols.row(tag)[1..], &mut row[..len - 1]);
                    take_out(&symbols.row(tag)[..len - 1], &mut row[1..]);
                }
            }
            if std::mem::replace(&mut left, kernel::energy(row)) <= (1.0 + SETTLED) * left {
                break;
            }
        }
    }
}
