//! Cancels the tones that a radio's mixers make of its own carrier, wherever that is placed.
//!
//! With the carrier f above the oscillators, and the transmitter Δ above the receiver:
//!
//! | spur | after derotation | its size and phase |
//! |---|---|---|
//! | the receiver's DC offset | -f - Δ | are fixed |
//! | the receiver's image | -2f - 2Δ | follow the conjugate of the leakage |
//! | the transmit oscillator's leakage | -f | follow the transmitter's phase |
//! | the transmitter's image | -2f | follow that, and the beam |
//!
//! So they come in two pairs. One quiet stretch shows well the sum of a pair, but how that is shared
//! only if Δ is large. The receiver's spur, whose phase is always known, is therefore averaged over
//! several stretches. The transmitter's is then fitted to what is left of each.

use std::f64::consts::TAU;

use crate::antennas::PerAntenna;
use crate::decimator::Decimator;
use crate::front_end::FrontEnd;
use crate::{Complex, Sample, Samples, kernel, narrow, nco, widen};

/// The memory of a receiver's spur, in stretches, is this over the sine of the angle between the
/// pair. That shortens as Δ grows, and so does the time in which drifting sample clocks turn the
/// spur: by 5 Hz at a Δ of 5 kHz. Its lag then stays 20 dB under it.
const LEAST_MEMORY: f64 = 2.0;
/// The longest: some 0.2 s, which is short beside thermal drift.
const MOST_MEMORY: f64 = 64.0;
/// A pair is ignored if decimation takes 60 dB from it, which puts the largest under the noise.
const MIN_GAIN: f64 = 1e-3;
/// The noise in one stretch's measure of a tone, against a spur: -30 dB. A fit that rests on less
/// than this share of a stretch's energy, as of a tone that is much like the carrier, shrinks to zero.
const RIDGE: f64 = 1e-3;

/// The spurs of one radio, in decimated samples.
#[derive(Clone, Debug)]
pub struct Spurs {
    pairs: Vec<Pair>,
    /// The derotation alone.
    derotation: Samples,
    /// The transmitter's and the receiver's spur of one pair, at a size of 1.
    tones: [Vec<Sample>; 2],
}

#[derive(Clone, Debug)]
struct Pair {
    /// 1 for the offsets and 2 for the images: the multiple of f at which they lie.
    order: usize,
    cycles: f64,
    /// On each antenna, the sums of the least-squares fit of the receiver's spur.
    sums: Vec<(Complex, f64)>,
    /// Those of the two tones in the latest window.
    amplitudes: [PerAntenna; 2],
}

impl Spurs {
    /// For a carrier `carrier_cycles` a sample above the oscillators, before decimation by `factor`,
    /// and up to `max_len` decimated samples at once.
    pub fn new(antennas: usize, carrier_cycles: f64, factor: usize, max_len: usize) -> Self {
        let passes =
            |&order: &usize| Decimator::gain(factor, order as f64 * carrier_cycles) > MIN_GAIN;
        let pair = |order| Pair {
            order,
            cycles: -carrier_cycles * (order * factor) as f64,
            sums: vec![(Complex::ZERO, 0.0); antennas],
            amplitudes: [0; 2].map(|_| (0..antennas).map(|_| Complex::ZERO).collect()),
        };
        Self {
            pairs: (1..=2).filter(passes).map(pair).collect(),
            derotation: Samples::new(1, max_len),
            tones: [0; 2].map(|_| vec![Sample::ZERO; max_len]),
        }
    }

    /// Learns the receiver's spurs anew, as is right when the radio's phases may have moved.
    pub fn forget(&mut self) {
        self.pairs.iter_mut().for_each(|pair| pair.sums.fill((Complex::ZERO, 0.0)));
    }

    /// Measures the spurs in `quiet`, and takes them from it. It begins at `position`, has been
    /// derotated by `front_end`, and holds only them, the carrier and noise.
    pub fn measure(&mut self, front_end: &mut FrontEnd, position: u64, quiet: &mut Samples) {
        let len = quiet.len();
        self.set_derotation(front_end, position, len);
        let mean = |row: &[Sample]| widen(kernel::sum(row)) / len as f64;
        // The mean of `a b*`, with the part that is like the carrier left out.
        let product = |a: &[Sample], b: &[Sample]| {
            widen(kernel::correlate(a, b)) / len as f64 - mean(a) * mean(b).conj()
        };
        for pair in &mut self.pairs {
            let [sent, own] = pair.fill(position, self.derotation.row(0), &mut self.tones);
            let sent_power = product(sent, sent).re + RIDGE * RIDGE;
            let overlap = product(own, sent) / sent_power;
            let apart = (product(own, own).re - overlap.norm_sqr() * sent_power).max(0.0);
            let kept = 1.0 - (apart.sqrt() / LEAST_MEMORY).max(MOST_MEMORY.recip());
            for (antenna, (row, (along, weight))) in
                quiet.rows_mut().zip(&mut pair.sums).enumerate()
            {
                let carrier = mean(row);
                let source = if pair.order == 2 { carrier.conj() } else { Complex::ONE };
                // The carrier goes first, or rounding errors would be of its size.
                kernel::add_constant(narrow(-carrier), row);
                let measured = product(row, own) - overlap.conj() * product(row, sent);
                *along = *along * kept + measured * source.conj();
                *weight = *weight * kept + apart * source.norm_sqr();
                let ridge = RIDGE * source.norm_sqr() + f64::MIN_POSITIVE;
                let receivers = *along * source / (*weight + ridge);
                kernel::add_scaled(narrow(-receivers), own, row);
                let transmitters = product(row, sent) / (sent_power + RIDGE);
                kernel::add_scaled(narrow(-transmitters), sent, row);
                kernel::add_constant(narrow(carrier), row);
                pair.amplitudes[0][antenna] = transmitters;
                pair.amplitudes[1][antenna] = receivers;
            }
        }
    }

    /// Takes the latest spurs from the derotated samples from index `from` on, the first of which
    /// is at `position`.
    pub fn subtract(
        &mut self,
        front_end: &mut FrontEnd,
        position: u64,
        samples: &mut Samples,
        from: usize,
    ) {
        self.set_derotation(front_end, position, samples.len() - from);
        for pair in &self.pairs {
            let tones = pair.fill(position, self.derotation.row(0), &mut self.tones);
            for (tone, amplitudes) in tones.into_iter().zip(&pair.amplitudes) {
                for (row, &amplitude) in samples.rows_mut().zip(amplitudes) {
                    kernel::add_scaled(narrow(-amplitude), tone, &mut row[from..]);
                }
            }
        }
    }

    fn set_derotation(&mut self, front_end: &mut FrontEnd, position: u64, len: usize) {
        if !self.pairs.is_empty() {
            self.derotation.set_len(len);
            self.derotation.fill(Sample::ONE);
            front_end.derotate(position, &mut self.derotation, 0);
        }
    }
}

impl Pair {
    /// Its two tones from `position` on, as long as `derotation`.
    fn fill<'a>(
        &self,
        position: u64,
        derotation: &[Sample],
        tones: &'a mut [Vec<Sample>; 2],
    ) -> [&'a [Sample]; 2] {
        let [sent, own] = tones.each_mut().map(|tone| &mut tone[..derotation.len()]);
        nco::fill_tone(TAU * (self.cycles * position as f64).fract(), TAU * self.cycles, sent);
        own.copy_from_slice(sent);
        (0..self.order).for_each(|_| kernel::multiply(derotation, own));
        [sent, own]
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::front_end::FrontEndParams;
    use crate::oscillator::Oscillators;
    use crate::{antennas, random};

    #[test]
    fn spurs_go_from_a_whole_window_at_any_carrier_offset_and_frequency_offset() {
        const QUIET: usize = 110;
        const LEN: usize = 600;
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        for (carrier_cycles, apart) in [(0.2, 0.0), (0.09, 0.01), (-0.31, -1e-3), (0.25, 2e-3)] {
            let mut front_end = FrontEnd::new(FrontEndParams {
                rx_antennas: 1,
                tx_antennas: 1,
                oscillators: Oscillators::Shared,
                max_len: LEN,
                snapshots: 16,
                max_carrier_interval: 4000.0,
            });
            let turn = |cycles: f64, time: u64| Complex::cis(TAU * cycles * time as f64);
            let bare = Samples::from_fn(1, LEN, |_, index| narrow(turn(apart, index as u64)));
            front_end.acquire_frequency(bare.all());
            let (mut spurs, mut left) = (Spurs::new(1, carrier_cycles, 1, LEN), 0.0);
            for first in (0..200).map(|window| 1237 * window) {
                let beam = random::phasor(&mut rng);
                // Each spur is 40 dB under the carrier.
                let flawed = |value: Complex| value + 0.01 * value.conj() + 0.01;
                let mut window = Samples::from_fn(1, LEN, |_, index| {
                    let time = first + index as u64;
                    let sent = flawed(beam * turn(carrier_cycles, time));
                    narrow(flawed(sent * turn(apart, time)) * turn(-carrier_cycles, time))
                });
                front_end.derotate(first, &mut window, 0);
                let mut quiet = Samples::from_fn(1, QUIET, |_, index| window.row(0)[index]);
                spurs.measure(&mut front_end, first, &mut quiet);
                spurs.subtract(&mut front_end, first, &mut window, 0);
                left = antennas::variance_w(window.all());
            }
            assert!(left < 4e-4 / 30.0, "{carrier_cycles}, {apart}: {left}");
        }
    }
}
