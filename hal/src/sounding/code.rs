//! A pseudo-noise code, and the search for its delay under an unknown frequency offset.

use rand::{Rng, RngExt};
use scatterbeam_dsp::timing::{self, Correlator};
use scatterbeam_dsp::{Sample, kernel};

use super::offset;

/// The detection threshold in standard deviations. Another code, the worst interferer, scores with
/// a deviation of 1/√chips, and so crosses this at one lag in 10⁷.
const THRESHOLD_SIGMAS: f64 = 5.4;
/// The despread code is first summed over this many chips. That covers an offset of an eighth of
/// the chip rate either way: ±62 kHz for chips of 2 µs.
const SEGMENT_CHIPS: usize = 4;

/// A code as it was heard.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Arrival {
    /// The index in the signal at which it begins.
    pub lag: usize,
    /// How far it lies above the frequency at which it was sent, in cycles per sample.
    pub cycles: f64,
    /// The magnitude of the correlation coefficient, with that offset removed.
    pub score: f64,
}

/// Random BPSK chips of unit amplitude.
pub struct PnCode {
    samples: Vec<Sample>,
    chip_len: usize,
}

impl PnCode {
    /// The correlation coefficient at an SNR of 0 dB. A match this good needs no further search.
    pub const CLEAR_SCORE: f64 = 0.7;

    /// A code of `chips` chips, at least 32, each `chip_len` samples long.
    pub fn new(rng: &mut impl Rng, chips: usize, chip_len: usize) -> Self {
        let mut samples = vec![Sample::ZERO; chips * chip_len];
        for chip in samples.chunks_mut(chip_len) {
            chip.fill(if rng.random() { Sample::ONE } else { -Sample::ONE });
        }
        Self { samples, chip_len }
    }

    /// The waveform.
    pub fn samples(&self) -> &[Sample] {
        &self.samples
    }

    /// Where the code lies in `signal`, if it can be told from noise and from other codes.
    ///
    /// A coherent correlation has a null at an offset of one cycle over the code, which two
    /// synthesisers can well differ by. So a differential correlation, which ignores the offset
    /// but needs more SNR, offers a second lag. Each is scored with its offset removed.
    pub fn find(&self, correlator: &mut Correlator, signal: &[Sample]) -> Option<Arrival> {
        let coherent = correlator.find(signal, &self.samples)?;
        let mut best = self.arrival(signal, coherent.lag);
        // Where there is no offset, the error of its estimate can only lower the score.
        if best.score < coherent.score {
            best = Arrival { lag: coherent.lag, cycles: 0.0, score: coherent.score };
        }
        if coherent.score < Self::CLEAR_SCORE {
            let differential =
                correlator.find(&self.differential(signal), &self.differential(&self.samples));
            let second = differential.map(|found| self.arrival(signal, found.lag));
            best = second.filter(|second| second.score > best.score).unwrap_or(best);
        }
        let chips = (self.samples.len() / self.chip_len) as f64;
        (best.score >= THRESHOLD_SIGMAS / chips.sqrt()).then_some(best)
    }

    /// Each sample times the conjugate of the one a chip before, at unit mean power so that the
    /// correlator's squares of a faint signal stay within the range of an `f32`.
    fn differential(&self, signal: &[Sample]) -> Vec<Sample> {
        let scale = (signal.len() as f32 / kernel::energy(signal)).sqrt();
        let pairs = signal[self.chip_len..].iter().zip(signal);
        pairs.map(|(late, early)| late * scale * (early * scale).conj()).collect()
    }

    /// The offset and the score of the code, if it lies at `lag`.
    fn arrival(&self, signal: &[Sample], lag: usize) -> Arrival {
        let mut heard = signal[lag..][..self.samples.len()].to_vec();
        let mut despread = heard.clone();
        kernel::multiply(&self.samples, &mut despread);
        let cycles = offset::frequency([&despread[..]], SEGMENT_CHIPS * self.chip_len);
        offset::derotate(cycles, &mut heard);
        Arrival { lag, cycles, score: timing::score(&heard, &self.samples) }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;
    use scatterbeam_dsp::{narrow, random};

    use super::*;

    const LAG: usize = 5000;

    /// Looks for a code that is `offset_hz` off at 2 MS/s, at the given SNR and a level of -90 dBm.
    fn search(offset_hz: f32, snr: f32) -> Option<Arrival> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(3);
        let code = PnCode::new(&mut rng, 768, 4);
        let mut signal: Vec<_> =
            (0..16_000).map(|_| narrow(random::gaussian(&mut rng, 1e-12))).collect();
        for (at, (sample, chip)) in signal[LAG..].iter_mut().zip(code.samples()).enumerate() {
            let phase = std::f32::consts::TAU * offset_hz / 2e6 * at as f32;
            *sample += chip * Sample::from_polar(1e-6 * snr.sqrt(), phase);
        }
        code.find(&mut Correlator::new(signal.len()), &signal)
    }

    #[test]
    fn the_delay_the_offset_and_the_snr_are_found_at_any_frequency_offset() {
        for offset_hz in [0.0, 300.0, 651.0, -900.0, 5000.0, -5000.0, 25e3, -25e3] {
            for snr in [0.3, 100.0] {
                let found = search(offset_hz, snr).unwrap();
                let expected = f64::from(snr / (1.0 + snr)).sqrt();
                assert_eq!(found.lag, LAG, "{offset_hz} Hz at an SNR of {snr}");
                assert!((found.score - expected).abs() < 0.04, "{offset_hz} Hz: {found:?}");
                let error_hz = 2e6 * found.cycles - f64::from(offset_hz);
                assert!(error_hz.abs() < 15.0 / f64::from(snr).sqrt(), "{offset_hz} Hz: {found:?}");
            }
        }
    }

    #[test]
    fn noise_alone_holds_no_code() {
        assert_eq!(search(0.0, 0.0), None);
    }
}
