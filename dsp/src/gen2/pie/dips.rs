//! Finds the gaps in a carrier of any strength.

/// The shallowest gap that is noticed, as a share of the carrier.
const MIN_DEPTH: f32 = 0.2;
/// After a gap, the next must reach this share of its depth, which ringing does not.
const REPEAT_DEPTH: f32 = 0.5;
/// A gap ends when the envelope has come back this share of the way.
const RECOVERY: f32 = 0.65;
/// How long a gap's depth is remembered: longer than any TRcal.
const DEPTH_MEMORY_S: f64 = 260e-6;
/// Any longer, and the carrier has been turned off or down.
const LONGEST_DIP_S: f64 = 22e-6;
/// How fast the carrier's level is followed upwards and downwards.
const ATTACK_S: f64 = 6e-6;
const DECAY_S: f64 = 25e-6;

/// A gap in the carrier. Times are in samples.
#[derive(Clone, Copy, Debug, Default)]
pub struct Dip {
    pub fall: f64,
    pub rise: f64,
    /// As a share of the carrier; 0 if the carrier did not come back, which ends any command.
    pub depth: f32,
}

impl Dip {
    pub fn width(&self) -> f64 {
        self.rise - self.fall
    }

    pub fn area(&self) -> f64 {
        self.width() * f64::from(self.depth)
    }
}

/// A comparator whose thresholds follow the carrier's level and the depth of its modulation.
#[derive(Clone, Debug)]
pub struct DipFinder {
    attack: f32,
    decay: f32,
    memory: f64,
    longest: f64,
    carrier: f32,
    previous: f32,
    last: Dip,
    /// The start and the lowest level of a gap that has not ended.
    open: Option<(f64, f32)>,
}

impl DipFinder {
    pub fn new(sample_rate_hz: f64) -> Self {
        let gain = |time_s: f64| -(-1.0 / (time_s * sample_rate_hz)).exp_m1() as f32;
        Self {
            attack: gain(ATTACK_S),
            decay: gain(DECAY_S),
            memory: DEPTH_MEMORY_S * sample_rate_hz,
            longest: LONGEST_DIP_S * sample_rate_hz,
            carrier: 0.0,
            previous: 0.0,
            last: Dip::default(),
            open: None,
        }
    }

    /// Starts afresh on a carrier of this level.
    pub fn reset(&mut self, carrier: f32) {
        *self = Self { carrier, previous: carrier, last: Dip::default(), open: None, ..*self };
    }

    pub fn is_in_dip(&self) -> bool {
        self.open.is_some()
    }

    /// Takes the sample at time `now`, and returns the gap that it ends.
    #[inline]
    pub fn push(&mut self, now: f64, level: f32) -> Option<Dip> {
        let level = if level.is_finite() { level } else { self.previous };
        let previous = std::mem::replace(&mut self.previous, level);
        let crossing = |at: f32| now - f64::from((level - at) / (level - previous)).clamp(0.0, 1.0);
        let Some((fall, lowest)) = self.open else {
            let recent = if now - self.last.rise < self.memory { self.last.depth } else { 0.0 };
            let threshold = self.carrier * (1.0 - MIN_DEPTH.max(REPEAT_DEPTH * recent));
            if level < threshold {
                self.open = Some((crossing(threshold), level));
            } else {
                let gain = if level > self.carrier { self.attack } else { self.decay };
                self.carrier += gain * (level - self.carrier);
            }
            return None;
        };
        let threshold = lowest + RECOVERY * (self.carrier - lowest);
        if level > threshold {
            self.open = None;
            self.last = Dip { fall, rise: crossing(threshold), depth: 1.0 - lowest / self.carrier };
            return Some(self.last);
        }
        // Noise may have opened the gap early, so a fall through half its depth begins it anew.
        let lowest = lowest.min(level);
        let half = lowest.midpoint(self.carrier);
        let fall = if level == lowest && previous > half { crossing(half) } else { fall };
        self.open = Some((fall, lowest));
        if now - fall > self.longest {
            self.reset(level);
            return Some(Dip { fall, rise: now, depth: 0.0 });
        }
        None
    }
}
