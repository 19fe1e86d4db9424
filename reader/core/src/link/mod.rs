//! The protocols, as state machines without I/O.
//!
//! A link has two halves that never wait for each other. The [`Transmitter`] follows a
//! [`TxControl`], fills buffers, and describes all that it sends in [`TxRecord`]s. The [`Receiver`]
//! gets those records and the samples, keeps the tag table, and passes back the [`ChannelState`]
//! that steers the beam. It depends on nothing else, which is why a replay gives the same frames.

mod block;
mod fingerprint;
mod frequency_state;
mod gen2;

use scatterbeam_dsp::{Samples, SamplesView};
use scatterbeam_hal::Time;

use crate::beam::BeamPolicy;
use crate::channel_state::ChannelState;
use crate::error::Result;
use crate::messages::{Scope, TxControl, TxRecord};
use crate::observations::Observations;
use crate::params::{Protocol, Setup};
use crate::tags::{PresenceRule, TagTable};

pub trait Transmitter: Send {
    /// Begins anew, at the start or after a fault, and returns the time of its first sample, which
    /// is no sooner than `earliest`.
    fn begin(&mut self, earliest: Time) -> Time;

    /// Learns that what it fills in takes `lead` samples to reach the air.
    fn set_lead(&mut self, lead: Time) {
        let _ = lead;
    }

    /// Fills `samples`, one buffer of them, with what goes on the air from `time` on.
    fn fill(
        &mut self,
        time: Time,
        control: &TxControl,
        samples: &mut Samples,
        announce: &mut dyn FnMut(TxRecord),
    );
}

pub trait Receiver: Send {
    /// Learns what was transmitted. A record comes at least a buffer before its samples.
    fn expect(&mut self, record: &TxRecord);

    /// Takes the samples from `time` on, in stretches of any length. Time may jump either way.
    fn process(&mut self, time: Time, samples: SamplesView, out: &mut Observations);

    /// Writes what it now knows of the channels to `csi`.
    fn describe_channels(&self, tags: &TagTable, csi: &mut ChannelState);
}

pub struct Link {
    pub transmitter: Box<dyn Transmitter>,
    pub receiver: Box<dyn Receiver>,
    /// How many samples to write, and to read, at a time.
    pub buffer_len: usize,
    pub presence_rule: PresenceRule,
    pub scope: triple_buffer::Output<Scope>,
}

impl Link {
    pub fn new(setup: &Setup, seed: u64, policy: Option<Box<dyn BeamPolicy>>) -> Result<Self> {
        match setup.link.protocol {
            Protocol::Block => block::link(setup, seed, policy),
            Protocol::Gen2 => gen2::link(setup, seed, policy),
        }
    }
}
