//! The protocols, as state machines without I/O.
//!
//! A link has two halves that never wait for each other. The [`Transmitter`] follows [`TxControl`],
//! fills buffers, and describes all that it sends in [`TxRecord`]s. The [`Receiver`] gets those notes
//! and the samples, reports [`Telemetry`]s, and passes back the [`ChannelState`](crate::channel_state::ChannelState)
//! that steers the beam. It depends on nothing else, which is why a replay gives the same frames.

mod block;
mod gen2;

use scatterbeam_dsp::{Samples, Window};
use scatterbeam_hal::Time;

use crate::error::Result;
use crate::messages::{Scope, Telemetry, TxControl, TxRecord};
use crate::params::{Protocol, Setup};

pub trait Transmitter: Send {
    /// Begins anew, at the start or after a fault, and returns the time of its first sample, which
    /// is no sooner than `earliest`. What it learns takes `lead` samples to reach the air.
    fn begin(&mut self, earliest: Time, lead: Time) -> Time;

    /// Fills `samples`, one stride of them, with what goes on the air from `time` on.
    fn fill(
        &mut self,
        time: Time,
        control: &TxControl,
        samples: &mut Samples,
        announce: &mut dyn FnMut(TxRecord),
    );
}

pub trait Receiver: Send {
    /// Learns what was transmitted. A note comes at least a stride before its samples.
    fn expect(&mut self, record: &TxRecord);

    /// Takes the samples from `time` on, in stretches of any length. Time may jump either way.
    fn process(&mut self, time: Time, samples: Window, emit: &mut dyn FnMut(Telemetry));
}

pub struct Link {
    pub transmitter: Box<dyn Transmitter>,
    pub receiver: Box<dyn Receiver>,
    /// How many samples to write, and to read, at a time.
    pub buffer_len: usize,
    pub scope: triple_buffer::Output<Scope>,
}

impl Link {
    pub fn new(setup: &Setup, seed: u64) -> Result<Self> {
        match setup.link.protocol {
            Protocol::Block => block::link(setup, seed),
            Protocol::Gen2 => gen2::link(setup, seed),
        }
    }
}
