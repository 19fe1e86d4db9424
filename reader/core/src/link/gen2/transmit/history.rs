//! What the transmitter remembers of one tag's answers.

use crate::beam::{TagBeamTable, TagKey};
use crate::link::gen2::Beam;
use crate::link::gen2::report::{Answer, Report};

/// A tag is reliable while it has answered this many polls for each that it has missed.
const MISS_WEIGHT: i32 = 2;

/// It holds at any frequency. The beams that reached the tag do not, and are in a [`TagBeamTable`].
#[derive(Clone)]
pub struct LinkHistory {
    pub key: TagKey,
    /// The polls in a row that it has missed.
    pub misses: u32,
    was_ever_heard: bool,
    /// Its answered polls, less [`MISS_WEIGHT`] times the missed ones.
    reply_score: i32,
}

impl LinkHistory {
    pub fn new(key: TagKey) -> Self {
        Self { key, misses: 0, was_ever_heard: false, reply_score: 0 }
    }

    pub fn is_reliable(&self) -> bool {
        self.misses == 0 && self.reply_score >= 0
    }

    pub fn was_ever_heard(&self) -> bool {
        self.was_ever_heard
    }

    pub fn record_reply(&mut self, beam: &Beam, beams: &mut TagBeamTable) {
        self.misses = 0;
        self.was_ever_heard = true;
        beams.of_mut(self.key).last_good.clone_from(beam);
    }

    /// Takes the report of Query number `probe` of a poll, which was sent under `beam`.
    pub fn record_poll(
        &mut self,
        probe: usize,
        beam: &Beam,
        report: &Report,
        beams: &mut TagBeamTable,
    ) {
        if probe == 0 {
            self.reply_score = self
                .reply_score
                .saturating_add(if report.answer == Answer::Silent { -MISS_WEIGHT } else { 1 });
        }
        match report.answer {
            Answer::Silent if probe == 0 => {
                self.misses = self.misses.saturating_add(1);
                beams.of_mut(self.key).is_trained = false;
            }
            answer if probe == 0 && answer.has_reply() => self.record_reply(beam, beams),
            _ => {}
        }
        if report.trained.is_some() {
            let own = beams.of_mut(self.key);
            own.snr = report.trained;
            own.is_trained = true;
        }
    }
}
