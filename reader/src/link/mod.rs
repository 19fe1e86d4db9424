//! The protocols, as state machines without I/O.
//!
//! A link has two halves that never wait for each other. The [`Transmitter`] follows [`Orders`],
//! fills buffers, and describes all that it sends in [`Note`]s. The [`Receiver`] gets those notes
//! and the samples, reports [`Event`]s, and passes back the [`Knowledge`](knowledge::Knowledge)
//! that steers the beam. It depends on nothing else, which is why a replay gives the same frames.

pub mod block;
mod event;
pub mod gen2;
mod knowledge;
mod note;
mod orders;
mod scope;
mod steering;
mod wake;

use scatterbeam_dsp::{Samples, Window};
use scatterbeam_hal::{RadioInfo, Time};

pub use event::{Event, Health, Outcome, Reading};
pub use knowledge::{Presence, TagModel};
pub use note::Note;
pub use orders::{Orders, Settings, Weights};
pub use scope::Scope;

use crate::config::{Config, Protocol};
use crate::error::Result;

pub trait Transmitter: Send {
    /// Begins anew, at the start or after a fault, and returns the time of its first sample, which
    /// is no sooner than `earliest`. What it learns takes `lead` samples to reach the air.
    fn begin(&mut self, earliest: Time, lead: Time) -> Time;

    /// Fills `samples`, one stride of them, with what goes on the air from `time` on.
    fn fill(
        &mut self,
        time: Time,
        orders: &Orders,
        samples: &mut Samples,
        announce: &mut dyn FnMut(Note),
    );
}

pub trait Receiver: Send {
    /// Learns what was transmitted. A note comes at least a stride before its samples.
    fn expect(&mut self, note: &Note);

    /// Takes the samples from `time` on, in stretches of any length. Time may jump either way.
    fn process(&mut self, time: Time, samples: Window, emit: &mut dyn FnMut(Event));
}

pub struct Link {
    pub transmitter: Box<dyn Transmitter>,
    pub receiver: Box<dyn Receiver>,
    /// How many samples to write, and to read, at a time.
    pub stride: usize,
    pub scope: triple_buffer::Output<Scope>,
}

impl Link {
    pub fn new(config: &Config, radio: &RadioInfo, seed: u64) -> Result<Self> {
        match config.link.protocol {
            Protocol::Block => block::link(config, radio, seed),
            Protocol::Gen2 => gen2::link(config, radio, seed),
        }
    }
}
