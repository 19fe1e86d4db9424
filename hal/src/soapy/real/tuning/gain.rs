//! A chain's gain. What is set always follows from the configured gain, since a read-back can be
//! stale until the stream runs: a bladeRF's receive gain reads 60 dB while the channel is off.

use soapysdr::{Direction, Range};

use super::super::{Result, failed, refuse};
use super::chain::Chain;
use super::lanes::prefix;

/// The coarsest gain step among the known drivers. All of them can make its multiples.
const GAIN_STEP_DB: f64 = 1.0;

impl Chain {
    /// Sets the lowest gain, so that whatever the transmitter emits by itself is as weak as can be.
    pub fn mute(&self) -> Result<()> {
        self.channels().try_for_each(|channel| {
            let min_db = self.gain_range(channel)?.minimum;
            self.device.set_gain(self.direction, channel, min_db).map_err(failed("lower its gain"))
        })
    }

    /// Sets each antenna's gain to `backoff_db` under the configured one.
    pub fn set_gain(&self, backoff_db: f64) -> Result<()> {
        self.lanes.used().try_for_each(|channel| {
            let gain_db = self.configured_gain_db(channel)? - backoff_db;
            self.device.set_gain(self.direction, channel, gain_db).map_err(failed("set its gain"))
        })
    }

    /// Checks that the configured gain is in the driver's range, and sets nothing.
    pub fn check_gain_range(&self) -> Result<()> {
        self.lanes.used().try_for_each(|channel| self.configured_gain_db(channel).map(drop))
    }

    /// Checks that the configured gain was taken, and describes it, a line for each antenna.
    pub fn confirm_gain(&self) -> Result<Vec<String>> {
        let side = prefix(self.direction);
        let confirm = |channel| {
            let gain_db = self.gain_db(channel)?;
            match self.array.gain_db {
                Some(wanted_db) if (gain_db - wanted_db).abs() > GAIN_STEP_DB => refuse(format!(
                    "radio.{side}_gain_db is {wanted_db}, but channel {channel} reads back \
                     {gain_db}; use a gain that the radio can make"
                )),
                _ => Ok(format!("{side} channel {channel} at a gain of {gain_db} dB")),
            }
        };
        self.lanes.used().map(confirm).collect()
    }

    /// The antennas' gain as it reads back.
    pub fn mean_gain_db(&self) -> Result<f64> {
        let sum_db = self.lanes.used().map(|channel| self.gain_db(channel)).sum::<Result<f64>>()?;
        Ok(sum_db / self.lanes.of_antenna.len() as f64)
    }

    /// The step that every antenna claims to make, and how far all can go under the configured gain.
    pub fn gain_step_and_room_db(&self) -> Result<(f64, f64)> {
        let mut step_db = GAIN_STEP_DB;
        let mut room_db = f64::INFINITY;
        for channel in self.lanes.used() {
            let range = self.gain_range(channel)?;
            step_db = step_db.max(range.step);
            room_db = room_db.min(self.configured_gain_db(channel)? - range.minimum);
        }
        Ok((step_db, room_db))
    }

    /// A radio without AGC may throw at the question, and a second USRP always does. A bladeRF
    /// answers it by trying its AGC, so it is asked only before the streams exist.
    pub fn stop_agc(&self) -> Result<()> {
        let (device, direction) = (&self.device, Direction::Rx);
        let has_agc = |&channel: &usize| device.has_gain_mode(direction, channel).unwrap_or(false);
        for channel in self.lanes.used().filter(has_agc) {
            device.set_gain_mode(direction, channel, false).map_err(failed("stop its AGC"))?;
            if device.gain_mode(direction, channel).unwrap_or(false) {
                return refuse(
                    "the receiver's AGC stays on, and leakage cannot be cancelled under a moving \
                     gain; update the driver and the firmware",
                );
            }
        }
        Ok(())
    }

    fn configured_gain_db(&self, channel: usize) -> Result<f64> {
        let Range { minimum, maximum, .. } = self.gain_range(channel)?;
        let gain_db = self.array.gain_db.unwrap_or(minimum);
        if !(minimum..=maximum).contains(&gain_db) {
            let side = prefix(self.direction);
            return refuse(format!(
                "radio.{side}_gain_db is {gain_db}; this radio takes {minimum} to {maximum}"
            ));
        }
        Ok(gain_db)
    }

    fn gain_db(&self, channel: usize) -> Result<f64> {
        self.device.gain(self.direction, channel).map_err(failed("tell its gain"))
    }

    fn gain_range(&self, channel: usize) -> Result<Range> {
        self.device.gain_range(self.direction, channel).map_err(failed("tell its gains"))
    }
}
