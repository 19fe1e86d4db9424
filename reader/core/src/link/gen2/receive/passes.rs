//! Counts an inventory pass in which a tag was not read as a miss.
//!
//! Tags without a beam slot are not polled while the inventory runs, so this is the only sign that
//! one has left.

use scatterbeam_dsp::gen2::{Command, Flag};
use scatterbeam_hal::Time;

use crate::messages::{Exchange, Purpose};
use crate::observations::Observations;

#[derive(Default)]
pub struct PassTracker {
    /// The target of the pass under way, and when that began.
    current: Option<(Flag, Time)>,
}

impl PassTracker {
    /// Takes a command that went out whole. A Query with the other target begins a new pass.
    pub fn follow(&mut self, exchange: &Exchange, out: &mut Observations) {
        if exchange.purpose != Purpose::Slot {
            return;
        }
        let command = Command::parse(&exchange.bits).and_then(|parsed| parsed.valid());
        let Some(Command::Query(query)) = command else { return };
        if self.current.is_some_and(|(target, _)| target == query.target) {
            return;
        }
        let Some((_, began)) = self.current.replace((query.target, exchange.start)) else { return };
        for tag in 0..out.tags.entries().len() {
            let entry = &out.tags.entries()[tag];
            let is_unread = entry.last_heard.is_some_and(|heard| heard < began);
            if is_unread && entry.slot.is_none() {
                out.missed(tag, exchange.start);
            }
        }
    }
}

#[cfg(test)]
mod tests;
