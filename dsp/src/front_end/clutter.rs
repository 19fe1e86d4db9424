//! Tells slow clutter from interference.
//!
//! A person who walks, or a lamp that switches, changes the leakage from one silent slot to the
//! next as interference would. But within a frame it is only a trend or a step, which needs no null.

use crate::average::RunningMean;

/// The memory of both powers, in measurements: 13 ms of default blocks, so that it spans the half
/// cycle of the mains between two of a lamp's steps.
const MEMORY: f64 = 16.0;
/// Clutter moves once the slots change by this many times the power in the frames, and until that
/// falls to the second size. Without clutter the ratio is 1, and scatters by 18 % at 1 × 1.
const MOVING_RATIO: f64 = 3.0;
const STILL_RATIO: f64 = 1.5;
/// A frame with this many times the power of the one before holds a step or an undecoded tag.
const GLITCH_RATIO: f64 = 2.0;

#[derive(Clone, Debug)]
pub struct ClutterTest {
    slot_change_w: RunningMean,
    /// The residual power of the last two frames.
    frames_w: [f64; 2],
    is_moving: bool,
}

impl ClutterTest {
    pub fn new() -> Self {
        Self {
            slot_change_w: RunningMean::new(MEMORY),
            frames_w: [f64::INFINITY; 2],
            is_moving: false,
        }
    }

    pub fn is_moving(&self) -> bool {
        self.is_moving
    }

    /// Whether the slots change by so much that a frame should be looked at.
    pub fn is_suspected(&self) -> bool {
        self.slot_change_w.get() > MOVING_RATIO * self.frame_w() || self.frames_w[0].is_infinite()
    }

    /// Takes in half the power of the change between two silent slots.
    pub fn add_slot_change(&mut self, power_w: f64) {
        self.slot_change_w.add(power_w);
    }

    /// Takes in the power of a frame without its tags and its trend. Returns whether it is usual.
    pub fn add_frame(&mut self, power_w: f64) -> bool {
        self.frames_w = [self.frames_w[1], power_w];
        let ratio = if self.is_moving { STILL_RATIO } else { MOVING_RATIO };
        self.is_moving = self.slot_change_w.get() > ratio * self.frame_w();
        power_w < GLITCH_RATIO * self.frame_w()
    }

    /// The usual power of a frame without its tags and its trend.
    pub fn frame_w(&self) -> f64 {
        self.frames_w[0].min(self.frames_w[1])
    }
}
