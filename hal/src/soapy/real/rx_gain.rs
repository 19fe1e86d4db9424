//! The receive gain's back-off from the configured gain, while the stream runs.
//!
//! A driver may round a gain to steps that it does not state. So each change is read back, and
//! samples are scaled by what the gain really did.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use scatterbeam_dsp::units;

use super::Result;
use super::tuning::Chain;

/// Gains this close differ only by the rounding of floats.
const EQUAL_DB: f64 = 1e-6;

/// The back-off last asked of the driver. It outlives the streams, so a gain that was lowered
/// stays lowered when the device is reopened.
#[derive(Default)]
pub struct AskedBackoff(AtomicU64);

impl AskedBackoff {
    fn db(&self) -> f64 {
        f64::from_bits(self.0.load(Relaxed))
    }
}

pub struct RxGain {
    chain: Chain,
    /// The power at which the receivers clip at the configured gain.
    configured_w: f64,
    /// What the configured gain reads back as.
    configured_db: f64,
    asked: Arc<AskedBackoff>,
    backoff_db: f64,
    /// Each back-off asked for so far, and the real one that it gave.
    tried: Vec<(f64, f64)>,
}

impl RxGain {
    pub fn new(chain: &Chain, configured_w: f64, asked: Arc<AskedBackoff>) -> Self {
        Self {
            chain: chain.clone(),
            configured_w,
            configured_db: 0.0,
            asked,
            backoff_db: 0.0,
            tried: Vec::new(),
        }
    }

    /// Confirms and describes the configured gain, and then restores the back-off. The stream must
    /// be running, since a read-back can be stale before.
    pub fn start(&mut self) -> Result<Vec<String>> {
        self.chain.set_gain(0.0)?;
        let lines = self.chain.confirm_gain()?;
        self.configured_db = self.chain.mean_gain_db()?;
        let asked_db = self.asked.db();
        self.backoff_db = self.set(asked_db)?;
        Ok(lines)
    }

    pub fn full_scale_w(&self) -> f64 {
        self.configured_w * units::from_db(self.backoff_db)
    }

    /// Goes down by about `db`, and by one of the driver's steps at least. Says whether it could.
    pub fn lower(&mut self, db: f64) -> Result<bool> {
        let (step_db, room_db) = self.chain.gain_step_and_room_db()?;
        let before_db = self.backoff_db;
        let first = ((before_db + db.max(step_db)).min(room_db) / step_db).round() as u32;
        let last = (room_db / step_db).ceil() as u32;
        let candidates = (first..=last).map(|steps| (f64::from(steps) * step_db).min(room_db));
        self.move_to_first(candidates, |real_db| real_db > before_db + EQUAL_DB)
    }

    /// Goes up as far as it can by at most `db`. Says whether it moved.
    pub fn raise(&mut self, db: f64) -> Result<bool> {
        let (step_db, _) = self.chain.gain_step_and_room_db()?;
        let (before_db, asked_db) = (self.backoff_db, self.asked.db());
        let least_db = before_db - db - EQUAL_DB;
        let first = (least_db / step_db).ceil().max(0.0) as u32;
        let candidates =
            (first..).map(|steps| f64::from(steps) * step_db).take_while(|&db| db < asked_db);
        self.move_to_first(candidates, |real_db| {
            (least_db..before_db - EQUAL_DB).contains(&real_db)
        })
    }

    /// Moves to the first of `candidates` whose real back-off `fits`, or else stays. One that is
    /// known not to fit is not tried again, since each try disturbs the samples.
    fn move_to_first(
        &mut self,
        candidates: impl Iterator<Item = f64>,
        fits: impl Fn(f64) -> bool,
    ) -> Result<bool> {
        let mut disturbed = false;
        for asked_db in candidates {
            if self.tried.iter().any(|&(asked, real)| asked == asked_db && !fits(real)) {
                continue;
            }
            disturbed = true;
            let real_db = self.set(asked_db)?;
            if fits(real_db) {
                self.asked.0.store(asked_db.to_bits(), Relaxed);
                self.backoff_db = real_db;
                return Ok(true);
            }
        }
        if disturbed {
            self.chain.set_gain(self.asked.db())?;
        }
        Ok(false)
    }

    /// Asks for a back-off, and returns the real one.
    fn set(&mut self, asked_db: f64) -> Result<f64> {
        self.chain.set_gain(asked_db)?;
        if asked_db == 0.0 {
            return Ok(0.0);
        }
        let real_db = self.configured_db - self.chain.mean_gain_db()?;
        self.tried.retain(|&(asked, _)| asked != asked_db);
        self.tried.push((asked_db, real_db));
        Ok(real_db)
    }
}
