//! Takes each block through the receiver's stages, and reports what they found.

use scatterbeam_dsp::{Window, kernel};
use scatterbeam_hal::{RadioInfo, Time};

use super::cancel::Cleaner;
use super::gather::{Gathered, Gatherer};
use super::separate::Separator;
use super::timing::Timing;
use super::track::Track;
use super::{Burst, beam_symbols};
use crate::config::Config;
use crate::link::knowledge::Knowledge;
use crate::link::{self, Event, Note, Outcome, Presence, Reading, Scope, scope};

/// A silent tag's last channel is served for this long, and for no fewer than this many blocks.
const PATIENCE_S: f64 = 0.05;
const PATIENCE_BLOCKS: f64 = 16.0;
const HEALTH_PERIOD_S: f64 = 0.01;
/// The beam cannot use news more often than this.
const KNOWLEDGE_PERIOD_S: f64 = 0.2e-3;

pub struct Receiver {
    gatherer: Gatherer,
    timing: Timing,
    cleaner: Cleaner,
    separator: Separator,
    /// The block that every note must fit: T, the slots, and M.
    shape: (usize, usize, usize),
    samples_per_symbol: Time,
    /// For each tag, the blocks since it was heard.
    silences: Vec<u64>,
    patience_blocks: u64,
    blocks: u64,
    /// How often, in blocks, each kind of report is made.
    periods: Periods,
    knowledge: triple_buffer::Input<Knowledge>,
    scope: triple_buffer::Input<Scope>,
    symbol_rate_hz: f64,
}

struct Periods {
    health: u64,
    knowledge: u64,
    scope: u64,
}

impl Receiver {
    pub fn new(
        config: &Config,
        radio: &RadioInfo,
        knowledge: triple_buffer::Input<Knowledge>,
        scope: triple_buffer::Input<Scope>,
    ) -> Self {
        let link = &config.link;
        let blocks =
            |seconds: f64| (seconds * radio.sample_rate_hz / link.block_samples() as f64).ceil();
        Self {
            gatherer: Gatherer::new(radio.rx_antennas, link.block_symbols, link.samples_per_symbol),
            timing: Timing::new(link.block_samples(), link.samples_per_symbol),
            cleaner: Cleaner::new(config),
            separator: Separator::new(config),
            shape: (link.block_symbols, config.slots(), radio.tx_antennas),
            samples_per_symbol: link.samples_per_symbol as Time,
            silences: vec![u64::MAX; config.tags.len()],
            patience_blocks: blocks(PATIENCE_S).max(PATIENCE_BLOCKS) as u64,
            blocks: 0,
            periods: Periods {
                health: blocks(HEALTH_PERIOD_S) as u64,
                knowledge: blocks(KNOWLEDGE_PERIOD_S) as u64,
                scope: blocks(scope::PERIOD_S) as u64,
            },

            knowledge,
            scope,
            symbol_rate_hz: radio.sample_rate_hz / link.samples_per_symbol as f64,
        }
    }

    fn receive(&mut self, burst: &Burst, emit: &mut dyn FnMut(Event)) {
        let delay = self.timing.delay();
        let is_sound = self.gatherer.symbols.rows().all(|row| kernel::energy(row).is_finite())
            && self.timing.check(burst.layout, &self.gatherer.marker_powers);
        if !is_sound || self.timing.delay() != delay {
            return emit(Event::Discarded { time: burst.start });
        }
        self.blocks += 1;
        let traced = self.blocks.is_multiple_of(self.periods.scope);
        let symbols = &mut self.gatherer.symbols;
        if traced {
            self.scope.input_buffer_mut().before =
                scope::trace(symbols.row(0)[burst.layout.frame()].iter().copied());
        }
        let expected = self.separator.tracks.iter().map(|track| (track.slot, track.pilot_step()));
        self.cleaner.clean(burst, burst.start / self.samples_per_symbol, symbols, expected);
        self.separator.separate(burst, symbols, &mut self.cleaner, traced);

        if self.blocks.is_multiple_of(self.periods.health) {
            let unexplained_w = self.separator.unexplained_w(&self.cleaner.frame);
            emit(Event::Health(self.cleaner.health(burst.start, unexplained_w)));
        }
        let beam_symbols = beam_symbols(burst.layout);
        (0..self.silences.len())
            .for_each(|tag| emit(Event::Reading(self.reading(tag, burst, beam_symbols))));
        if self.blocks.is_multiple_of(self.periods.knowledge) {
            self.share_knowledge();
        }
        if traced {
            self.share_scope(burst);
        }
    }

    fn presence(&self, tag: usize) -> Presence {
        match self.silences[tag] {
            0 => Presence::Heard,
            blocks if blocks <= self.patience_blocks => Presence::Missing,
            _ => Presence::Gone,
        }
    }

    fn reading(&mut self, tag: usize, burst: &Burst, beam_symbols: f64) -> Reading {
        let track = &mut self.separator.tracks[tag];
        let outcome = match track.verdict.payload.take() {
            Some(payload) => Outcome::Good(payload),
            None if track.answered => Outcome::Bad,
            None => Outcome::Silent,
        };
        let heard = outcome != Outcome::Silent;
        self.silences[tag] = if heard { 0 } else { self.silences[tag].saturating_add(1) };
        if heard {
            track.last_heard.clone_from(track.estimator.channel());
        } else if self.silences[tag] > self.patience_blocks {
            track.restart_path_loss();
        }
        let (sinr, rssi_w, harvest_w) = if heard {
            (track.verdict.sinr, track.verdict.rssi_w, harvest_w(track, burst, beam_symbols))
        } else {
            (0.0, 0.0, 0.0)
        };
        let mean_gain = track.estimator.mean_gain();
        Reading {
            tag,
            time: burst.start,
            outcome,
            presence: self.presence(tag),
            sinr,
            rssi_w,
            harvest_w,
            mean_gain,
        }
    }

    fn share_knowledge(&mut self) {
        for (tag, track) in self.separator.tracks.iter().enumerate() {
            let presence = self.presence(tag);
            let known = &mut self.knowledge.input_buffer_mut().tags[tag];
            known.presence = presence;
            known.channel.clone_from(&track.last_heard);
        }
        let knowledge = self.knowledge.input_buffer_mut();
        knowledge.noise_w = self.cleaner.canceller().noise_w();
        knowledge.leakage.copy_from(self.cleaner.canceller().leakage());
        self.knowledge.publish();
    }

    fn share_scope(&mut self, burst: &Burst) {
        let scope = self.scope.input_buffer_mut();
        (scope.time, scope.rate_hz) = (burst.start, self.symbol_rate_hz);
        // The slicers take out the frame's own mean, and with it the last of the carrier.
        let frame = self.cleaner.frame.row(0);
        let mean = kernel::sum(frame) / frame.len() as f32;
        scope.after = scope::trace(frame.iter().map(|symbol| symbol - mean));
        let shown = |(track, &silence): (&Track, &u64)| {
            if silence == 0 { track.constellation.clone() } else { scope::Trace::new() }
        };
        scope.constellations =
            self.separator.tracks.iter().zip(&self.silences).map(shown).collect();
        scope.beam.clone_from(&burst.beam);
        self.scope.publish();
    }
}

/// The mean over the block. Pilots reach a tag as one antenna's power would if it all pointed at it.
fn harvest_w(track: &Track, burst: &Burst, beam_symbols: f64) -> f64 {
    let (channel, layout) = (track.estimator.channel(), burst.layout);
    let under = |focus_w, symbols: f64| symbols * track.model.harvest_w(channel, focus_w);
    let energy = under(channel.focus(&burst.beam), beam_symbols)
        + under(burst.pilot_power_w, layout.pilots().len() as f64);
    energy / layout.block_symbols() as f64
}

impl link::Receiver for Receiver {
    fn expect(&mut self, note: &Note) {
        // A recording's notes are input like any other, and may not fit its config.
        if let Note::Block(burst) = note
            && (burst.layout.block_symbols(), burst.layout.slots(), burst.beam.len()) == self.shape
            && burst.layout.slot_symbols() >= burst.beam.len()
            && burst.pilot_power_w > 0.0
        {
            self.gatherer.expect(burst);
        }
    }

    fn process(&mut self, mut time: Time, mut samples: Window, emit: &mut dyn FnMut(Event)) {
        let mut delay = self.timing.delay();
        self.timing.search(time, samples);
        loop {
            if std::mem::replace(&mut delay, self.timing.delay()) != delay {
                self.cleaner.forget();
                emit(Event::Aligned { time, delay_samples: delay });
            }
            match self.gatherer.gather(delay, &mut time, &mut samples) {
                Some(Gathered::Whole(burst)) => self.receive(&burst, emit),
                Some(Gathered::Broken(time)) => emit(Event::Discarded { time }),
                None => return,
            }
        }
    }
}
