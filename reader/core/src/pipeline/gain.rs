//! Automatic gain control on the leakage, which is by far the strongest thing received.
//!
//! The receivers are kept out of clipping by a limit on the beam's leakage. Where that limit would
//! constrain most beams the gain goes down at once, and it comes back up after a second with room.
//! The range is from the gain that the radio was opened with down to its lowest.

use scatterbeam_dsp::units::{from_db, to_db};
use scatterbeam_hal::{RadioError, RadioInfo, Receive, Time};

use crate::messages::Telemetry;

/// The share of full scale that leakage may fill. The other 2.6 dB are for the ringing of filters
/// and the error of the leakage estimate.
pub const MAX_LEAKAGE_SHARE: f64 = 0.55;
/// The share of full scale that the mean leakage of random beams may fill. Their leakage is about
/// exponentially distributed, so at this mean one beam in nine meets the limit.
const MAX_MEAN_SHARE: f64 = 0.25;
const STEP_DB: f64 = 3.0;
/// More than the rounding error of a gain that is worked out from two full scales.
const ROUNDING_DB: f64 = 1e-3;
/// The time for the leakage estimate to settle after a step: over one period of the health reports.
const SETTLE_S: f64 = 0.015;
/// How long there must be room before the gain goes up. This is the loop's only hysteresis, so that
/// it always returns to the same gain for the same leakage. It outlasts a person walking by.
const RELEASE_S: f64 = 1.0;

pub struct GainControl {
    sample_rate_hz: f64,
    full_scale_w: Option<f64>,
    /// How far the gain is under the one that the radio was opened with. The radio's own steps may
    /// be coarser than those asked for, so this follows its answers.
    down_db: f64,
    is_at_lowest: bool,
    /// The largest rise that the radio could not make from this gain.
    refused_db: f64,
    stepped: Option<Time>,
    room: Option<Room>,
}

/// A stretch of time in which a higher gain would have done.
#[derive(Clone, Copy)]
struct Room {
    since: Time,
    /// The smallest rise that it has allowed.
    rise_db: f64,
    /// Whether the leakage limit already suits the higher gain.
    is_limited: bool,
}

impl GainControl {
    pub fn new(radio: &RadioInfo) -> Self {
        Self {
            sample_rate_hz: radio.sample_rate_hz,
            full_scale_w: radio.rx_full_scale_w,
            down_db: 0.0,
            is_at_lowest: false,
            refused_db: 0.0,
            stepped: None,
            room: None,
        }
    }

    /// The most that a beam may leak into one receive antenna.
    pub fn leakage_limit_w(&self) -> Option<f64> {
        let coming_db = self.room.filter(|room| room.is_limited).map_or(0.0, |room| room.rise_db);
        self.full_scale_w.map(|power_w| MAX_LEAKAGE_SHARE * from_db(-coming_db) * power_w)
    }

    /// Takes the mean leakage of random beams at `time`, on the antenna that has the most. Beams
    /// take `lead` samples to reach the air. Returns the step that it took, if any.
    pub fn adjust(
        &mut self,
        radio: &mut dyn Receive,
        time: Time,
        mean_leakage_w: f64,
        lead: Time,
    ) -> Result<Option<Telemetry>, RadioError> {
        let seconds_since = |then: Time| time.abs_diff(then) as f64 / self.sample_rate_hz;
        let is_settled = self.stepped.is_none_or(|stepped| seconds_since(stepped) >= SETTLE_S);
        let Some(full_scale_w) = self.full_scale_w.filter(|_| is_settled) else { return Ok(None) };
        let room_db = to_db(MAX_MEAN_SHARE * full_scale_w / mean_leakage_w);
        if room_db < 0.0 && !self.is_at_lowest {
            let lowered_w = radio.lower_gain(STEP_DB)?;
            self.take_step(time, full_scale_w, lowered_w.unwrap_or(full_scale_w));
            self.is_at_lowest = lowered_w.is_none();
            return Ok(Some(Telemetry::Gain { full_scale_w: lowered_w }));
        }
        let rise_db = if room_db >= self.down_db {
            self.down_db
        } else {
            STEP_DB * (room_db / STEP_DB).floor()
        };
        if rise_db <= self.refused_db + ROUNDING_DB || rise_db.is_nan() {
            self.room = None;
            return Ok(None);
        }
        let room = self.room.get_or_insert(Room { since: time, rise_db, is_limited: false });
        room.rise_db = room.rise_db.min(rise_db);
        // Beams under the tighter limit must be on the air before the gain goes up.
        let limited_s = seconds_since(room.since) - RELEASE_S;
        let is_due = room.is_limited && limited_s >= SETTLE_S + lead as f64 / self.sample_rate_hz;
        room.is_limited = limited_s >= 0.0;
        let rise_db = room.rise_db;
        if !is_due {
            return Ok(None);
        }
        let raised_w = radio.raise_gain(rise_db + ROUNDING_DB)?;
        self.take_step(time, full_scale_w, raised_w.unwrap_or(full_scale_w));
        self.refused_db = if raised_w.is_none() { rise_db } else { 0.0 };
        self.is_at_lowest &= raised_w.is_none();
        Ok(raised_w.map(|_| Telemetry::Gain { full_scale_w: raised_w }))
    }

    /// The receivers clipped at `old_w`, and now do at `new_w`.
    fn take_step(&mut self, time: Time, old_w: f64, new_w: f64) {
        self.down_db += to_db(new_w / old_w);
        self.full_scale_w = Some(new_w);
        self.refused_db = 0.0;
        self.stepped = Some(time);
        self.room = None;
    }
}

#[cfg(test)]
mod tests {
    use scatterbeam_dsp::Samples;
    use scatterbeam_hal::Received;

    use super::*;
    use crate::testing;

    /// A receiver with 30 dB of gain to give up, in whole steps.
    struct Stepped {
        step_db: f64,
        down_db: f64,
    }

    impl Stepped {
        fn go_to(&mut self, down_db: f64) -> Result<Option<f64>, RadioError> {
            let earlier_db = std::mem::replace(&mut self.down_db, down_db.clamp(0.0, 30.0));
            Ok((self.down_db != earlier_db).then(|| from_db(self.down_db)))
        }
    }

    impl Receive for Stepped {
        fn read(&mut self, _: &mut Samples) -> Result<Received, RadioError> {
            Ok(Received::End)
        }

        fn lower_gain(&mut self, db: f64) -> Result<Option<f64>, RadioError> {
            self.go_to(self.down_db + (db / self.step_db).ceil() * self.step_db)
        }

        fn raise_gain(&mut self, db: f64) -> Result<Option<f64>, RadioError> {
            self.go_to(self.down_db - (db / self.step_db).floor() * self.step_db)
        }
    }

    /// Reports each leakage, as a share of the first full scale, for a time. Returns by how much the
    /// gain is down after each, and how many steps were taken in all.
    fn follow(step_db: f64, shares: &[(f64, f64)]) -> (Vec<f64>, usize) {
        let mut rx = Stepped { step_db, down_db: 0.0 };
        let radio = RadioInfo { rx_full_scale_w: Some(1.0), ..testing::radio_info(2, 2) };
        let mut gain = GainControl::new(&radio);
        let first_w = gain.full_scale_w.unwrap();
        let (mut time, mut steps, mut down_db) = (0, 0, Vec::new());
        for &(share, seconds) in shares {
            for _ in 0..(100.0 * seconds) as usize {
                time += 20_000;
                let limit_w = gain.leakage_limit_w().unwrap();
                let step = gain.adjust(&mut rx, time, share * first_w, 10_000).unwrap();
                steps += usize::from(step.is_some());
                assert!(limit_w < 0.56 * gain.full_scale_w.unwrap(), "a beam in flight would clip");
            }
            down_db.push(to_db(gain.full_scale_w.unwrap() / first_w).round());
        }
        (down_db, steps)
    }

    #[test]
    fn the_gain_follows_the_leakage_both_ways_and_never_passes_its_start() {
        let shares = [(0.24, 1.0), (3.6, 0.2), (0.24, 0.9), (0.24, 0.3), (0.001, 3.0)];
        for step_db in [1.0, 2.0, 6.0] {
            assert_eq!(follow(step_db, &shares).0, [0.0, 12.0, 12.0, 0.0, 0.0], "{step_db}");
        }
    }

    #[test]
    fn leakage_that_flutters_about_the_threshold_costs_one_step() {
        assert_eq!(follow(1.0, &[(0.26, 0.3), (0.2, 0.7)].repeat(10)).1, 1);
    }

    #[test]
    fn a_step_that_is_larger_than_the_room_is_not_taken() {
        assert_eq!(follow(6.0, &[(0.9, 0.1), (0.4, 9.0), (0.2, 1.1)]), (vec![6.0, 6.0, 0.0], 2));
    }

    #[test]
    fn a_radio_at_its_lowest_gain_is_asked_once_and_can_still_come_back() {
        assert_eq!(follow(1.0, &[(1e6, 2.0), (0.1, 2.0)]), (vec![30.0, 0.0], 12));
    }
}
