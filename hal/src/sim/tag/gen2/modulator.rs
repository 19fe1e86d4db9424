//! A Gen2 tag's reply, chip by chip, on a clock that drifts and whose two halves are unequal.

use scatterbeam_dsp::gen2::{Encoding, ReplyBits};

use crate::Time;
use crate::sim::tag::script::{play, play_from};

pub const REST: f32 = -1.0;

/// Holds the latest reply. Times are in samples.
pub struct Modulator {
    /// The share by which the clock speeds up from a reply's start to its end.
    drift: f64,
    /// How much more than half of a cycle the subcarrier is high.
    duty_error: f64,
    /// A chip of rest, and then the reply's. Once it is over it is empty, and `origin` is its end.
    script: Vec<f32>,
    origin: f64,
    /// The length of the first chips.
    chip: f64,
    /// The chip that was last under way.
    cursor: usize,
}

impl Modulator {
    pub fn new(drift: f64, duty_error: f64) -> Self {
        let longest = 1 + (ReplyBits::CAPACITY + 23) * Encoding::Miller8.chips_per_bit();
        let script = Vec::with_capacity(longest);
        Self { drift, duty_error, script, origin: 0.0, chip: 1.0, cursor: 0 }
    }

    /// Sends `chips` from `start` on.
    pub fn send(&mut self, start: f64, chip: f64, chips: impl Iterator<Item = bool>) {
        self.origin = start - chip;
        self.chip = chip;
        self.cursor = 0;
        self.script.clear();
        self.script.push(REST);
        self.script.extend(chips.map(|high| if high { 1.0 } else { REST }));
    }

    pub fn stop(&mut self) {
        self.script.clear();
    }

    pub fn is_sending(&self) -> bool {
        !self.script.is_empty()
    }

    /// How many cycles of the subcarrier lie between the end of the reply and `time`.
    pub fn cycles_since_end(&self, time: f64) -> f64 {
        (time - self.end()) / (2.0 * self.chip)
    }

    pub fn play(&mut self, time: Time, states: &mut [f32]) {
        if time as f64 >= self.end() {
            self.origin = self.end();
            self.script.clear();
            return states.fill(REST);
        }
        let elapsed = time as f64 - self.origin;
        if self.drift == 0.0 && self.duty_error == 0.0 {
            return play(&self.script, REST, self.chip, elapsed, states);
        }
        while self.start_of(self.cursor + 1) <= elapsed {
            self.cursor += 1;
        }
        play_from(&self.script, REST, self.cursor, |chip| self.start_of(chip) - elapsed, states);
    }

    fn end(&self) -> f64 {
        if self.is_sending() { self.origin + self.start_of(self.script.len()) } else { self.origin }
    }

    /// When a chip of the script begins, after the origin.
    fn start_of(&self, chip: usize) -> f64 {
        let state = |chip: usize| self.script.get(chip).copied().unwrap_or(REST);
        let chips = (self.script.len() - 1) as f64;
        let sent = ((chip - 1) as f64).min(chips);
        let gained = self.drift * sent * sent / (2.0 * chips);
        // Rising edges come early and falling ones late, each by half of the error of a cycle.
        let skew = self.duty_error * f64::from(state(chip - 1) - state(chip)) / 2.0;
        (chip as f64 - gained + skew) * self.chip
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The states of 100 cycles of 50 samples that begin at sample 100, played in odd stretches.
    fn subcarrier(drift: f64, duty_error: f64) -> Vec<f32> {
        let mut modulator = Modulator::new(drift, duty_error);
        modulator.send(100.0, 25.0, (0..200).map(|chip| chip % 2 == 0));
        let mut states = vec![0.0; 5400];
        for (index, stretch) in states.chunks_mut(77).enumerate() {
            modulator.play(77 * index as Time, stretch);
        }
        states
    }

    #[test]
    fn the_last_cycles_are_shorter_than_the_first_by_the_drift() {
        for drift in [-0.025, 0.025] {
            let states = subcarrier(drift, 0.0);
            let rises: Vec<_> = (1..states.len())
                .filter(|&index| states[index - 1] == REST && states[index] > REST)
                .map(|index| index as f64 + f64::from(1.0 - states[index]) / 2.0)
                .collect();
            assert_eq!((rises.len(), rises[0]), (100, 100.0));
            let shortening = 1.0 - (rises[99] - rises[98]) / (rises[1] - rises[0]);
            assert!((shortening / drift - 0.98).abs() < 0.01, "{shortening}");
        }
    }

    #[test]
    fn the_subcarrier_is_high_for_half_the_time_and_the_duty_error() {
        for duty_error in [-0.05, 0.05] {
            let high: f32 =
                subcarrier(0.0, duty_error).iter().map(|state| (state + 1.0) / 2.0).sum();
            assert!((f64::from(high) / 5000.0 - 0.5 - duty_error).abs() < 1e-4, "{high}");
        }
    }
}
