//! The likeliest bits behind a reply's symbols, and how sure each is.

use crate::gen2::line_code::State;
use crate::gen2::{Encoding, ReplyBits};

const STATES: [State; 4] = [
    State { level: false, last_bit: false },
    State { level: false, last_bit: true },
    State { level: true, last_bit: false },
    State { level: true, last_bit: true },
];

fn number(state: State) -> usize {
    2 * usize::from(state.level) + usize::from(state.last_bit)
}

/// A max-log forward-backward decoder for both line codes.
#[derive(Clone, Debug)]
pub struct Trellis {
    /// For each bit and state, the best that the rest of the reply can score.
    ahead: Vec<[f64; 4]>,
    margins: Vec<f64>,
}

impl Trellis {
    pub fn new(most_bits: usize) -> Self {
        Self { ahead: vec![[0.0; 4]; most_bits + 1], margins: Vec::with_capacity(most_bits) }
    }

    /// Decodes `count` bits from the real values of the symbols after the preamble. Also returns
    /// the sum of those values, each times the sign that the bits give it.
    pub fn decode(&mut self, encoding: Encoding, values: &[f32], count: usize) -> (ReplyBits, f64) {
        let halves = |bit: usize| match encoding {
            Encoding::Fm0 => {
                let share = |at: usize| values.get(at).map_or(0.0, |value| value / 2.0);
                [-bit.checked_sub(1).map_or(0.0, share), share(bit)]
            }
            _ => [values[2 * bit], values.get(2 * bit + 1).copied().unwrap_or(0.0)],
        };
        let branch = |mut state: State, bit: bool, [first, second]: [f32; 2]| {
            let [a, b] = state.send(encoding, bit).map(|level| if level { 1.0 } else { -1.0 });
            (number(state), f64::from(a * first + b * second))
        };

        self.ahead[count] = STATES.map(|state| branch(state, true, halves(count)).1);
        for index in (0..count).rev() {
            let (ahead, halves) = (self.ahead[index + 1], halves(index));
            self.ahead[index] = STATES.map(|state| {
                let [zero, one] = [false, true].map(|bit| branch(state, bit, halves));
                (zero.1 + ahead[zero.0]).max(one.1 + ahead[one.0])
            });
        }

        let first = number(State::AFTER_PREAMBLE);
        let mut behind = [f64::NEG_INFINITY; 4];
        behind[first] = 0.0;
        self.margins.clear();
        for index in 0..count {
            let (mut next, mut best) = ([f64::NEG_INFINITY; 4], [f64::NEG_INFINITY; 2]);
            for (state, so_far) in STATES.into_iter().zip(behind) {
                for (bit, best) in [false, true].into_iter().zip(&mut best) {
                    let (to, score) = branch(state, bit, halves(index));
                    next[to] = next[to].max(so_far + score);
                    *best = best.max(so_far + score + self.ahead[index + 1][to]);
                }
            }
            behind = next;
            self.margins.push(best[1] - best[0]);
        }
        (self.margins.iter().map(|&margin| margin > 0.0).collect(), self.ahead[0][first])
    }

    /// The expected number of wrong bits in the latest decoding, if the values had this variance.
    pub fn doubt(&self, variance: f64) -> f64 {
        self.margins.iter().map(|margin| (1.0 + (margin.abs() / variance).exp()).recip()).sum()
    }
}
