//! A pseudo-noise code, and the search for its delay under an unknown frequency offset.

use rand::{Rng, RngExt};
use scatterbeam_dsp::timing::{self, Correlator, Match};
use scatterbeam_dsp::{Sample, kernel};

/// The detection threshold in standard deviations. Another code, the worst interferer, scores with
/// a deviation of 1/√chips, and so crosses this at one lag in 10⁷.
const THRESHOLD_SIGMAS: f64 = 5.4;
/// The despread code is summed in this many segments, whose phase steps give the frequency offset.
/// That covers ±16 cycles over the code: ±10 kHz for one of 1.5 ms.
const SEGMENTS: usize = 32;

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
    pub fn find(&self, correlator: &mut Correlator, signal: &[Sample]) -> Option<Match> {
        let coherent = correlator.find(signal, &self.samples)?;
        if coherent.score >= Self::CLEAR_SCORE {
            return Some(coherent);
        }
        let differential =
            correlator.find(&self.differential(signal), &self.differential(&self.samples));
        let derotated = [Some(coherent), differential]
            .into_iter()
            .flatten()
            .map(|Match { lag, .. }| Match { lag, score: self.derotated_score(&signal[lag..]) });
        let best = derotated.chain([coherent]).max_by(|a, b| a.score.total_cmp(&b.score))?;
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

    /// The score of the code at the start of `signal`, once their frequency offset is removed.
    fn derotated_score(&self, signal: &[Sample]) -> f64 {
        let signal = &signal[..self.samples.len()];
        let len = signal.len() / SEGMENTS;
        let segments = signal.chunks_exact(len).zip(self.samples.chunks_exact(len));
        let sums: Vec<_> = segments.map(|(heard, sent)| kernel::correlate(heard, sent)).collect();
        let step = kernel::correlate(&sums[1..], &sums[..sums.len() - 1]).arg() / len as f32;
        let derotate = |(at, sample): (usize, &Sample)| sample * Sample::cis(-step * at as f32);
        let derotated: Vec<_> = signal.iter().enumerate().map(derotate).collect();
        timing::score(&derotated, &self.samples)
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
    fn search(offset_hz: f32, snr: f32) -> Option<Match> {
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
    fn the_score_is_that_of_the_snr_at_any_frequency_offset() {
        for offset_hz in [0.0, 300.0, 651.0, -900.0, 4000.0, -9000.0] {
            for snr in [0.3, 100.0] {
                let found = search(offset_hz, snr).unwrap();
                let expected = f64::from(snr / (1.0 + snr)).sqrt();
                assert_eq!(found.lag, LAG, "{offset_hz} Hz at an SNR of {snr}");
                assert!((found.score - expected).abs() < 0.04, "{offset_hz} Hz: {found:?}");
            }
        }
    }

    #[test]
    fn noise_alone_holds_no_code() {
        assert_eq!(search(0.0, 0.0), None);
    }
}
