//! Decides whether bits that have no CRC are sure enough to be reported.

use super::steps::Step;
use super::track::{Symbol, Track};
use super::{Preamble, Receiver};
use crate::antennas::inner;
use crate::gen2::Encoding;

/// The most wrong bits that may be expected in the reply. FM0 meets it half the time at 8.5 dB.
const SURE_DOUBT: f64 = 1e-5;
/// The most replies in steady noise that are taken to hold a burst, as a share.
const FALSE_BURSTS: f64 = 0.01;
/// A symbol is suspect if its level is this many standard deviations of a symbol from those of both
/// of its neighbours. Noise does that to one in 200.
const LEVEL_JUMP: f64 = 3.0;

impl Receiver {
    /// Whether the latest decoding, of the reply with this `preamble`, is sure enough to be reported
    /// without a CRC. In steady noise, under one such reply in 100,000 is wrong.
    #[doc(hidden)]
    pub fn is_sure(&self, preamble: &Preamble) -> bool {
        let noise = self.pattern.symbols_per_bit() as f64 / preamble.sinr;
        self.doubt < SURE_DOUBT && self.bears_bursts(noise) && self.bears_steps(noise / 2.0)
    }

    /// A fade or a burst shows as a symbol whose error the preamble's `noise` does not explain. The
    /// bits must then be sure even if all the noise is that large.
    fn bears_bursts(&self, noise: f64) -> bool {
        let errors = self.constellation().map(|symbol| (symbol - symbol.re.signum()).norm_sqr());
        let worst = f64::from(errors.fold(0.0, f32::max));
        // The errors may all be real. Against a mean of m others, the power of one then exceeds x
        // with a chance under (1 + x/m)^(-m/2).
        let (known, count) = (self.pattern.signs.len() as f64 - 2.0, self.values.len() as f64);
        let explained = known * ((count / FALSE_BURSTS).powf(2.0 / known) - 1.0);
        worst < explained * noise || self.trellis.doubt(worst) < SURE_DOUBT
    }

    /// A step in the clutter can turn one of FM0's symbols cleanly into the other. But it also moves
    /// the symbol's mean level, which the tag does not: by just as much from the nearer of its
    /// neighbours' levels. So the symbol must be sure without that much, at this `variance`.
    ///
    /// A Miller bit can rest on M chips, of which a step's fit can make two: enough only at M = 2.
    /// Its levels are not compared, since at 13 dB that would refuse a fifth of good replies.
    fn bears_steps(&self, variance: f64) -> bool {
        let symbols = &self.symbols[self.pattern.signs.len() - 1..self.decoded];
        match self.pattern.encoding {
            Encoding::Fm0 => {}
            Encoding::Miller2 => return symbols.iter().all(|at| self.leverage_of_steps(at) < 0.5),
            _ => return true,
        }
        let track = Track { stream: &self.stream, pattern: &self.pattern, variance };
        let level = |at: &Symbol| {
            f64::from((self.stream.mean(at.middle - at.chip, at.middle + at.chip) * at.turn).re)
        };
        (1..symbols.len()).all(|index| {
            let neighbours = [symbols.get(index - 1), symbols.get(index + 1)].into_iter().flatten();
            let jumps = neighbours.map(|other| (level(other) - level(&symbols[index])).abs());
            let jump = jumps.fold(f64::INFINITY, f64::min);
            let jump = if jump < LEVEL_JUMP * variance.sqrt() { 0.0 } else { jump };
            let leverage = self.leverage_of_steps(&symbols[index]);
            // Without the fit, the value is (v - leverage) / (1 - leverage), and as much noisier.
            let left = f64::from(track.value(&symbols[index]).re.abs()) - jump - leverage;
            jump + leverage == 0.0 || 2.0 * left * (1.0 - leverage) > -SURE_DOUBT.ln() * variance
        })
    }

    /// The share of a symbol's value that the fit of a step at its time could have made, by the step's
    /// shape or by its size. It nears 1 where the step and the tag have the same direction.
    fn leverage_of_steps(&self, symbol: &Symbol) -> f64 {
        let reach = 2.0 * symbol.chip;
        let is_near = |step: &&Step| {
            (step.rising.start - reach..step.rising.end + reach).contains(&symbol.middle)
        };
        let leverage = |step: &Step| {
            let of_tag = inner(&step.weights, self.measured.as_slice()).re;
            (of_tag * self.combiner.gain(&step.size)).abs() + symbol.chip / step.after / 2.0
        };
        self.front.steps().iter().filter(is_near).map(leverage).sum::<f64>().min(1.0)
    }
}
