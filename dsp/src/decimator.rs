//! Lowers the sample rate without folding a neighbour's channel onto ours.

use std::f64::consts::PI;

use crate::{Sample, Samples, SamplesView, kernel};

/// The boxcars in cascade. Each takes 21 dB from what would fold to within a twelfth of the new
/// rate of the carrier, so three leave a reader that is 25 dB over a tag 38 dB under it.
const ORDER: i32 = 3;

/// A cascaded integrator-comb (CIC) filter of the third order, in its non-recursive form. It does
/// not ring, so the edges of commands stay clean.
///
/// Output n is centred on the `factor` inputs from `n * factor` on, and needs `factor - 1` more on
/// either side.
#[derive(Clone, Debug)]
pub struct Decimator {
    factor: usize,
    taps: Vec<Sample>,
    /// The inputs, from the first that the next output needs.
    waiting: Samples,
}

impl Decimator {
    /// For up to `max_len` inputs at once.
    pub fn new(antennas: usize, factor: usize, max_len: usize) -> Self {
        let taps: Vec<_> = taps(factor).into_iter().map(|tap| Sample::from(tap as f32)).collect();
        let waiting = Samples::new(antennas, max_len + taps.len() + factor);
        let mut decimator = Self { factor, taps, waiting };
        decimator.restart(0);
        decimator
    }

    /// The gain for a tone of this many cycles an input sample.
    pub fn gain(factor: usize, cycles: f64) -> f64 {
        let (angle, factor) = (PI * cycles, factor as f64);
        let boxcar = (factor * angle).sin() / (factor * angle.sin());
        if angle.sin().abs() < 1e-9 { 1.0 } else { boxcar.abs().powi(ORDER) }
    }

    /// The noise bandwidth, as a share of the new rate.
    pub fn bandwidth(factor: usize) -> f64 {
        factor as f64 * taps(factor).iter().map(|tap| tap * tap).sum::<f64>()
    }

    /// Takes the next input to be number `index`, and all before it to be zero. Returns the number
    /// of the next output.
    pub fn restart(&mut self, index: u64) -> u64 {
        let factor = self.factor as u64;
        self.waiting.set_len((index % factor + factor - 1) as usize);
        self.waiting.fill(Sample::ZERO);
        index / factor
    }

    /// Appends to `output` all that `input` completes.
    pub fn push(&mut self, input: SamplesView, output: &mut Samples) {
        if self.factor == 1 {
            return output.extend(input);
        }
        self.waiting.extend(input);
        let count =
            (self.waiting.len() + self.factor).saturating_sub(self.taps.len()) / self.factor;
        let old = output.len();
        output.set_len(old + count);
        for (decimated, row) in output.rows_mut().zip(self.waiting.rows()) {
            let stretches = row.windows(self.taps.len()).step_by(self.factor);
            for (sample, stretch) in decimated[old..].iter_mut().zip(stretches) {
                *sample = kernel::correlate(stretch, &self.taps);
            }
        }
        self.waiting.discard(count * self.factor);
    }
}

fn taps(factor: usize) -> Vec<f64> {
    (0..ORDER).fold(vec![1.0], |taps, _| {
        let within = |end: usize| &taps[end.saturating_sub(factor)..end.min(taps.len())];
        (1..taps.len() + factor)
            .map(|end| within(end).iter().sum::<f64>() / factor as f64)
            .collect()
    })
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::{Complex, narrow, widen};

    #[test]
    fn a_tone_keeps_its_time_and_has_the_gain_of_three_boxcars_however_it_is_delivered() {
        for (factor, cycles, chunk) in [(4, 0.02, 7), (4, 0.23, 400), (5, -0.07, 1), (1, 0.3, 9)] {
            let tone = |time: f64| Complex::cis(TAU * cycles * time);
            let input = Samples::from_fn(1, 400, |_, index| narrow(tone(1003.0 + index as f64)));
            let (mut decimator, mut output) =
                (Decimator::new(1, factor, 400), Samples::new(1, 400));
            output.set_len(0);
            let first = decimator.restart(1003) as usize;
            for from in (0..400).step_by(chunk) {
                decimator.push(input.window(from..400.min(from + chunk)), &mut output);
            }
            assert!(output.len() >= 400 / factor - 1);
            let gain = Decimator::gain(factor, cycles);
            for (index, &sample) in output.row(0).iter().enumerate().skip(2) {
                let middle = ((first + index) * factor) as f64 + (factor - 1) as f64 / 2.0;
                assert!((widen(sample) - gain * tone(middle)).norm() < 1e-5, "{factor} {cycles}");
            }
        }
        // The integral of sinc⁶ is 11/20.
        assert!((Decimator::bandwidth(64) - 0.55).abs() < 1e-3);
    }
}
