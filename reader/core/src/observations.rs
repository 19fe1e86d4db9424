//! Where a receiver puts all that it finds out.
//!
//! State goes into the tag table and the counts, where nothing can lose it. The event log gets a
//! copy through a wait-free queue, which counts what it has no room for.

use rtrb::{Consumer, Producer, RingBuffer};
use scatterbeam_dsp::gen2::Bank;
use scatterbeam_dsp::units::to_dbm;
use scatterbeam_hal::{Fault, Time};

use crate::messages::{Gen2Counters, Health, ModeChoice, Read, Stamped, Telemetry};
use crate::tags::{Frame, TagEntry, TagIndex, TagTable};

/// Three seconds of the default link's frames, and 0.4 s of those of 16 tags.
const QUEUED_TELEMETRY: usize = 8192;

/// The totals of a run that are not of one tag.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    pub overflows: u64,
    pub underflows: u64,
    pub late: u64,
    pub discarded_blocks: u64,
    /// Telemetry that found its queue full.
    pub dropped_events: u64,
    /// Reports to the Gen2 transmitter that found theirs full.
    pub lost_reports: u64,
    pub delay_samples: i64,
    /// The power at which the receivers now clip.
    pub full_scale_w: Option<f64>,
    /// The latest levels, and the sum and count of all their residues.
    pub health: Option<Health>,
    pub residue_sum_dbm: f64,
    pub health_reports: u64,
    pub gen2_mode: Option<ModeChoice>,
    pub gen2: Gen2Counters,
}

pub struct Observations {
    pub tags: TagTable,
    pub counts: Counts,
    telemetry: Producer<Stamped>,
}

impl Observations {
    pub fn new(tags: TagTable, full_scale_w: Option<f64>) -> (Self, Consumer<Stamped>) {
        let (telemetry, queued) = RingBuffer::new(QUEUED_TELEMETRY);
        (Self { tags, counts: Counts { full_scale_w, ..Counts::default() }, telemetry }, queued)
    }

    /// Counts and logs something that is not about a tag.
    pub fn report(&mut self, time: Time, telemetry: Telemetry) {
        let counts = &mut self.counts;
        match telemetry {
            Telemetry::Mode(choice) => counts.gen2_mode = Some(choice),
            Telemetry::Discarded => counts.discarded_blocks += 1,
            Telemetry::Aligned { delay_samples } => counts.delay_samples = delay_samples,
            Telemetry::Fault(Fault::Underflow) => counts.underflows += 1,
            Telemetry::Fault(Fault::Late) => counts.late += 1,
            Telemetry::Fault(_) => counts.overflows += 1,
            Telemetry::Gain { full_scale_w: Some(power_w) } => counts.full_scale_w = Some(power_w),
            _ => {}
        }
        self.log(time, telemetry);
    }

    pub fn health(&mut self, health: Health) {
        self.counts.health = Some(health);
        self.counts.residue_sum_dbm += to_dbm(health.residue_w);
        self.counts.health_reports += 1;
    }

    /// Counts a tag's chance to answer, and its frame if it sent one.
    pub fn frame(&mut self, tag: TagIndex, time: Time, frame: Option<Frame>) {
        let entry = self.tags.entry_mut(tag);
        entry.totals.add(frame.as_ref());
        if let Some(frame) = frame {
            let id = entry.id.clone();
            self.log(time, Telemetry::Frame(tag, id, frame));
        }
    }

    /// Keeps what a good Gen2 frame held of its tag's memory.
    pub fn read(&mut self, tag: TagIndex, time: Time, read: Read) {
        let entry = self.tags.entry_mut(tag);
        match &read.memory {
            Some((Bank::Tid, words)) => entry.tid = Some(words.clone()),
            Some((Bank::User, words)) => entry.user = Some(words.clone()),
            _ => {}
        }
        let id = entry.id.clone();
        self.log(time, Telemetry::Read(id, read));
    }

    /// As [`TagTable::heard`].
    pub fn heard(&mut self, tag: TagIndex, time: Time) {
        self.change_presence(time, |tags, on_change| tags.heard(tag, time, on_change));
    }

    /// As [`TagTable::missed`].
    pub fn missed(&mut self, tag: TagIndex, time: Time) {
        self.change_presence(time, |tags, on_change| tags.missed(tag, on_change));
    }

    /// As [`TagTable::observe`].
    pub fn observe(&mut self, time: Time) {
        self.change_presence(time, |tags, on_change| tags.observe(time, on_change));
    }

    /// As [`TagTable::tick`].
    pub fn tick(&mut self, time: Time) {
        self.change_presence(time, |tags, on_change| tags.tick(time, on_change));
    }

    /// As [`TagTable::lose_all`].
    pub fn lose_all(&mut self, time: Time) {
        self.change_presence(time, |tags, on_change| tags.lose_all(on_change));
    }

    fn change_presence(
        &mut self,
        time: Time,
        change: impl FnOnce(&mut TagTable, &mut dyn FnMut(&TagEntry)),
    ) {
        change(&mut self.tags, &mut |entry| {
            let telemetry = Telemetry::Presence(entry.id.clone(), entry.presence);
            let is_dropped = self.telemetry.push((time, telemetry)).is_err();
            self.counts.dropped_events += u64::from(is_dropped);
        });
    }

    fn log(&mut self, time: Time, telemetry: Telemetry) {
        let is_dropped = self.telemetry.push((time, telemetry)).is_err();
        self.counts.dropped_events += u64::from(is_dropped);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::epc::EpcId;
    use crate::link::Link;
    use crate::tags::Presence;
    use crate::testing;

    #[test]
    fn a_tag_that_arrives_while_the_queue_is_full_keeps_all_its_frames() {
        let setup = testing::gen2_setup(&[], |_| ());
        let rule = Link::new(&setup, 1, None).unwrap().presence_rule;
        let (mut out, _unread) = Observations::new(TagTable::new(&setup, rule), None);
        (0..QUEUED_TELEMETRY).for_each(|_| out.report(0, Telemetry::Discarded));
        let tag = out.tags.admit(&EpcId::parse("BBBB").unwrap()).unwrap();
        out.heard(tag, 1);
        let frame = Frame { payload: Some(Default::default()), ..Frame::default() };
        (0..100).for_each(|time| out.frame(tag, time, Some(frame.clone())));
        let entry = &out.tags.entries()[tag];
        assert_eq!((entry.presence, entry.totals.frames_ok), (Presence::Heard, 100));
        assert_eq!(out.counts.dropped_events, 101);
    }
}
