//! Keeps the carrier off the oscillator, where a direct-conversion radio is at its worst.

use std::f64::consts::TAU;

use scatterbeam_dsp::{Complex, Sample, narrow};

use crate::Time;

/// Offsets are whole multiples of the rate over this, so the phase repeats exactly and never drifts.
pub(crate) const PERIOD: usize = 256;

/// A shift in frequency whose phase depends only on the time, and so survives any gap.
#[derive(Clone, Debug)]
pub(crate) struct Mixer {
    phasors: Vec<Sample>,
}

impl Mixer {
    /// The default offset in cycles per sample. A matched filter of any multiple of four samples
    /// then has nulls on both the oscillator and the mirror image.
    pub(crate) const QUARTER_RATE: f64 = 0.25;

    /// The nearest offset to `cycles` per sample that a mixer can make.
    pub(crate) fn nearest(cycles: f64) -> f64 {
        (cycles * PERIOD as f64).round() / PERIOD as f64
    }

    /// Shifts up by the [nearest](Self::nearest) to `cycles` per sample, or down if that is
    /// negative, and multiplies amplitudes by `gain`.
    pub(crate) fn new(cycles: f64, gain: f64) -> Self {
        let step = TAU * Self::nearest(cycles);
        let phasor = |index| narrow(Complex::from_polar(gain, step * index as f64));
        Self { phasors: (0..2 * PERIOD).map(phasor).collect() }
    }

    /// Takes out of `samples`, which this mixer has shifted, what was a DC offset before.
    #[cfg(feature = "soapy")]
    pub(crate) fn remove_dc(&self, samples: &mut [Sample]) {
        use scatterbeam_dsp::kernel::{add_scaled, correlate};

        let tone = |len: usize| &self.phasors[..len];
        let sum: Sample =
            samples.chunks(PERIOD).map(|part| correlate(part, tone(part.len()))).sum();
        let amount = sum / (samples.len() as f32 * self.phasors[0].norm_sqr());
        samples.chunks_mut(PERIOD).for_each(|part| add_scaled(-amount, tone(part.len()), part));
    }

    /// Shifts `samples`, the first of which belongs to `time`.
    pub(crate) fn mix(&self, time: Time, samples: &mut [Sample]) {
        let phasors = &self.phasors[(time % PERIOD as Time) as usize..];
        for period in samples.chunks_mut(PERIOD) {
            period.iter_mut().zip(phasors).for_each(|(sample, phasor)| *sample *= phasor);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_phase_follows_the_time_however_the_samples_are_cut() {
        let start = (1 << 40) + 3;
        let mut samples = vec![Sample::ONE; 700];
        let mixer = Mixer::new(Mixer::QUARTER_RATE, 2.0);
        mixer.mix(start, &mut samples[..301]);
        mixer.mix(start + 301, &mut samples[301..]);
        for (index, sample) in samples.iter().enumerate() {
            assert!((sample - 2.0 * Sample::I.powu((index as u32 + 3) % 4)).norm() < 1e-5);
        }
    }
}
