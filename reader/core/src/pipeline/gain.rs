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
/// The time for the leakage estimate to settle after a step: over one period of the health reports.
const SETTLE_S: f64 = 0.015;
/// How long there must be room before the gain goes up. This is the loop's only hysteresis, so that
/// it always returns to the same gain for the same leakage. It outlasts a person walking by.
const RELEASE_S: f64 = 1.0;

pub struct GainControl {
    sample_rate_hz: f64,
    full_scale_w: Option<f64>,
    /// How far the gain is under the one that the radio was opened with.
    steps_down: u32,
    is_at_lowest: bool,
    stepped: Option<Time>,
    room: Option<Room>,
}

/// A stretch of time in which a higher gain would have done.
#[derive(Clone, Copy)]
struct Room {
    since: Time,
    /// The fewest steps up that it has allowed.
    steps: u32,
    /// Whether the leakage limit already suits the higher gain.
    is_limited: bool,
}

impl GainControl {
    pub fn new(radio: &RadioInfo) -> Self {
        Self {
            sample_rate_hz: radio.sample_rate_hz,
            full_scale_w: radio.rx_full_scale_w,
            steps_down: 0,
            is_at_lowest: false,
            stepped: None,
            room: None,
        }
    }

    /// The most that a beam may leak into one receive antenna.
    pub fn leakage_limit_w(&self) -> Option<f64> {
        let coming_steps = self.room.filter(|room| room.is_limited).map_or(0, |room| room.steps);
        let share = MAX_LEAKAGE_SHARE * from_db(-STEP_DB * f64::from(coming_steps));
        self.full_scale_w.map(|power_w| share * power_w)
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
        let steps = ((room_db / STEP_DB) as u32).min(self.steps_down);
        if steps == 0 {
            self.room = None;
            let should_lower = room_db < 0.0 && !self.is_at_lowest;
            return if should_lower { self.lower(radio, time).map(Some) } else { Ok(None) };
        }
        let room = self.room.get_or_insert(Room { since: time, steps, is_limited: false });
        room.steps = room.steps.min(steps);
        // Beams under the tighter limit must be on the air before the gain goes up.
        let limited_s = seconds_since(room.since) - RELEASE_S;
        let is_due = room.is_limited && limited_s >= SETTLE_S + lead as f64 / self.sample_rate_hz;
        room.is_limited = limited_s >= 0.0;
        let steps = room.steps;
        if is_due { self.raise(radio, time, steps) } else { Ok(None) }
    }

    fn lower(&mut self, radio: &mut dyn Receive, time: Time) -> Result<Telemetry, RadioError> {
        let full_scale_w = radio.lower_gain(STEP_DB)?;
        self.is_at_lowest = full_scale_w.is_none();
        self.steps_down += u32::from(full_scale_w.is_some());
        self.full_scale_w = full_scale_w.or(self.full_scale_w);
        self.stepped = Some(time);
        Ok(Telemetry::Gain { full_scale_w })
    }

    fn raise(
        &mut self,
        radio: &mut dyn Receive,
        time: Time,
        steps: u32,
    ) -> Result<Option<Telemetry>, RadioError> {
        self.room = None;
        let Some(full_scale_w) = radio.raise_gain(STEP_DB * f64::from(steps))? else {
            self.steps_down = 0;
            return Ok(None);
        };
        self.steps_down -= steps;
        self.is_at_lowest = false;
        self.full_scale_w = Some(full_scale_w);
        self.stepped = Some(time);
        Ok(Some(Telemetry::Gain { full_scale_w: Some(full_scale_w) }))
    }
}

#[cfg(test)]
mod tests {
    use scatterbeam_hal::Radio;
    use scatterbeam_hal::sim::{Clock, Impairments, Scene, SimRadio};

    use super::*;

    /// Reports each leakage, as a share of the first full scale, for a time. Returns by how much the
    /// gain is down after each, and how many steps were taken in all.
    fn follow(shares: &[(f64, f64)]) -> (Vec<f64>, usize) {
        let mut scene = Scene::default();
        scene.impairments = Impairments::realistic();
        let mut radio = SimRadio::new(&scene, Clock::Stepped, 0.0).0;
        let mut rx = radio.start().unwrap().rx;
        let mut gain = GainControl::new(radio.info());
        let first_w = gain.full_scale_w.unwrap();
        let (mut time, mut steps, mut down_db) = (0, 0, Vec::new());
        for &(share, seconds) in shares {
            for _ in 0..(100.0 * seconds) as usize {
                time += 20_000;
                let limit_w = gain.leakage_limit_w().unwrap();
                let step = gain.adjust(rx.as_mut(), time, share * first_w, 10_000).unwrap();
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
        assert_eq!(follow(&shares).0, [0.0, 12.0, 12.0, 0.0, 0.0]);
    }

    #[test]
    fn leakage_that_flutters_about_the_threshold_costs_one_step() {
        assert_eq!(follow(&[(0.26, 0.3), (0.2, 0.7)].repeat(10)).1, 1);
    }

    #[test]
    fn a_radio_at_its_lowest_gain_is_asked_once_and_can_still_come_back() {
        assert_eq!(follow(&[(1e6, 2.0), (0.1, 2.0)]), (vec![30.0, 0.0], 12));
    }
}
