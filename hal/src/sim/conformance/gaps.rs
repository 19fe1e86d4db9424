//! Measures each gap in the reader's carrier as the standard draws it.

/// While no command is under way, the carrier's level is the one this long ago: from before the
/// slowest edge began.
const LOOKBACK_S: f64 = 12e-6;
/// A gap begins under this share of the carrier's power: a depth of 20 %.
const OPENING_POWER: f32 = 0.64;
/// Any longer, and the carrier has been turned down or off.
pub const LONGEST_GAP_S: f64 = 40e-6;

/// Times are in samples.
#[derive(Clone, Copy, Debug)]
pub struct Gap {
    /// Where it falls and rises through half its depth.
    pub fall: f64,
    pub rise: f64,
    /// The slower of its edges, from 10 to 90 %.
    pub edge: f64,
    /// The amplitudes of the carrier, of the gap's bottom, and of the highest peak since the last gap.
    pub carrier: f32,
    pub bottom: f32,
    pub peak: f32,
}

pub struct GapMeter {
    /// The latest powers, in a ring whose length is a power of two.
    ring: Vec<f32>,
    lookback: u64,
    longest: u64,
    peak_w: f32,
    open: Option<OpenGap>,
}

#[derive(Clone, Copy)]
struct OpenGap {
    since: u64,
    carrier_w: f32,
    /// The lowest sample so far, and the power at 90 % of the way back from it.
    bottom_at: u64,
    bottom_w: f32,
    closing_w: f32,
}

impl GapMeter {
    pub fn new(sample_rate_hz: f64) -> Self {
        let [lookback, longest] =
            [LOOKBACK_S, LONGEST_GAP_S].map(|time_s| (time_s * sample_rate_hz).ceil() as u64);
        let ring = vec![0.0; ((lookback + longest + 3) as usize).next_power_of_two()];
        Self { ring, lookback, longest, peak_w: 0.0, open: None }
    }

    pub fn reset(&mut self) {
        self.ring.fill(0.0);
        self.open = None;
    }

    pub fn is_in_gap(&self) -> bool {
        self.open.is_some()
    }

    /// Takes the power at `now`, and returns the gap that it ends. During a command, `carrier_w`
    /// is the power before its delimiter. No gap begins in a carrier under `floor_w`.
    #[inline]
    pub fn push(
        &mut self,
        now: u64,
        power_w: f32,
        carrier_w: Option<f32>,
        floor_w: f32,
    ) -> Option<Gap> {
        let slot = self.slot(now);
        self.ring[slot] = power_w;
        let Some(open) = &mut self.open else {
            let carrier_w =
                carrier_w.unwrap_or(self.ring[self.slot(now.wrapping_sub(self.lookback))]);
            self.peak_w = self.peak_w.max(power_w);
            if carrier_w > floor_w && power_w < OPENING_POWER * carrier_w {
                let mut open = OpenGap {
                    since: now,
                    carrier_w,
                    bottom_at: now,
                    bottom_w: 0.0,
                    closing_w: 0.0,
                };
                open.deepen(now, power_w);
                self.open = Some(open);
            }
            return None;
        };
        if power_w < open.bottom_w {
            open.deepen(now, power_w);
        }
        if power_w >= open.closing_w {
            return self.open.take().map(|open| self.measure(open, now));
        }
        if now - open.since > self.longest {
            self.open = None;
        }
        None
    }

    fn slot(&self, time: u64) -> usize {
        time as usize & (self.ring.len() - 1)
    }

    fn measure(&mut self, open: OpenGap, now: u64) -> Gap {
        let (carrier, bottom) = (open.carrier_w.sqrt(), open.bottom_w.sqrt());
        let earliest = open.since.saturating_sub(self.lookback);
        let level = |share: f32| bottom + share * (carrier - bottom);
        let fall = |share| self.crossing(level(share), open.bottom_at, earliest);
        let rise = |share| self.crossing(level(share), open.bottom_at, now);
        let edge = (fall(0.1) - fall(0.9)).max(rise(0.9) - rise(0.1));
        let (fall, rise) = (fall(0.5), rise(0.5));
        Gap { fall, rise, edge, carrier, bottom, peak: std::mem::take(&mut self.peak_w).sqrt() }
    }

    /// Where the amplitude first reaches `level` on the way from `from` to `to`, in either direction.
    fn crossing(&self, level: f32, from: u64, to: u64) -> f64 {
        let amplitude = |time| self.ring[self.slot(time)].sqrt();
        let (mut time, step) = (from, if to > from { 1 } else { -1 });
        while time != to {
            let next = time.wrapping_add_signed(step);
            let (under, over) = (amplitude(time), amplitude(next));
            if over >= level {
                return time as f64 + step as f64 * f64::from((level - under) / (over - under));
            }
            time = next;
        }
        to as f64
    }
}

impl OpenGap {
    fn deepen(&mut self, now: u64, power_w: f32) {
        self.bottom_at = now;
        self.bottom_w = power_w;
        self.closing_w = (0.1 * power_w.sqrt() + 0.9 * self.carrier_w.sqrt()).powi(2);
    }
}
