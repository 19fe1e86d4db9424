//! A numerically controlled oscillator.

use crate::{Complex, Sample, narrow};

/// Recurrences that run side by side, so that no multiplication waits for the one before it.
const LANES: usize = 4;

/// Sets `tone[n] = exp(j (phase + n · radians_per_sample))`.
///
/// The recurrence is in `f64`, so its error stays under that of an `f32` for 10⁸ samples.
pub fn fill_tone(phase: f64, radians_per_sample: f64, tone: &mut [Sample]) {
    let first = Complex::cis(phase);
    if radians_per_sample == 0.0 {
        return tone.fill(narrow(first));
    }
    let step = Complex::cis(radians_per_sample);
    let mut phasors: [Complex; LANES] = std::array::from_fn(|lane| first * step.powu(lane as u32));
    let stride = step.powu(LANES as u32);
    for chunk in tone.chunks_mut(LANES) {
        chunk.iter_mut().zip(phasors).for_each(|(sample, phasor)| *sample = narrow(phasor));
        phasors = phasors.map(|phasor| phasor * stride);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::widen;

    #[test]
    fn a_long_tone_is_right_to_the_precision_of_a_sample() {
        let mut tone = vec![Sample::ZERO; 10_003];
        for step in [0.0, -0.37] {
            fill_tone(1.0, step, &mut tone);
            for (index, &sample) in tone.iter().enumerate() {
                assert!((widen(sample) - Complex::cis(1.0 + step * index as f64)).norm() < 1e-7);
            }
        }
    }
}
