//! Takes each block through the receiver's stages, and reports what they found.

use scatterbeam_dsp::front_end::FrontEnd;
use scatterbeam_dsp::{Window, kernel};
use scatterbeam_hal::Time;

use super::assemble::{Assembled, BlockAssembler};
use super::beam_symbols;
use super::front_end::BlockStage;
use super::separate::Separator;
use super::timing::MarkerTiming;
use super::track::TagTrack;
use crate::channel_state::ChannelState;
use crate::link::{self};
use crate::messages::{Burst, Outcome, Reading, Scope, Telemetry, TxRecord, scope};
use crate::params::Setup;
use crate::tags::Presence;

/// A silent tag's last channel is served for this long, and for no fewer than this many blocks.
const GONE_AFTER_S: f64 = 0.05;
const GONE_AFTER_BLOCKS: f64 = 16.0;
const HEALTH_PERIOD_S: f64 = 0.01;
/// The beam cannot use news more often than this.
const CSI_PERIOD_S: f64 = 0.2e-3;

pub struct BlockReceiver {
    assembler: BlockAssembler,
    timing: MarkerTiming,
    front_end: FrontEnd,
    stage: BlockStage,
    separator: Separator,
    /// The block that every note must fit: T, the slots, and M.
    shape: (usize, usize, usize),
    samples_per_symbol: Time,
    /// For each tag, the blocks since it was heard.
    silences: Vec<u64>,
    gone_after_blocks: u64,
    blocks: u64,
    /// How often, in blocks, each kind of report is made.
    periods: Periods,
    csi: triple_buffer::Input<ChannelState>,
    scope: triple_buffer::Input<Scope>,
    symbol_rate_hz: f64,
}

struct Periods {
    health: u64,
    csi: u64,
    scope: u64,
}

impl BlockReceiver {
    pub fn new(
        setup: &Setup,
        csi: triple_buffer::Input<ChannelState>,
        scope: triple_buffer::Input<Scope>,
    ) -> Self {
        let link = &setup.link;
        let blocks = |seconds: f64| {
            (seconds * setup.info.sample_rate_hz / link.block_samples() as f64).ceil()
        };
        Self {
            assembler: BlockAssembler::new(
                setup.info.rx_antennas,
                link.block_symbols,
                link.samples_per_symbol,
            ),
            timing: MarkerTiming::new(link.block_samples(), link.samples_per_symbol),
            front_end: BlockStage::new_front_end(setup),
            stage: BlockStage::new(setup),
            separator: Separator::new(setup),
            shape: (link.block_symbols, setup.slots(), setup.info.tx_antennas),
            samples_per_symbol: link.samples_per_symbol as Time,
            silences: vec![u64::MAX; setup.tags.len()],
            gone_after_blocks: blocks(GONE_AFTER_S).max(GONE_AFTER_BLOCKS) as u64,
            blocks: 0,
            periods: Periods {
                health: blocks(HEALTH_PERIOD_S) as u64,
                csi: blocks(CSI_PERIOD_S) as u64,
                scope: blocks(scope::PERIOD_S) as u64,
            },

            csi,
            scope,
            symbol_rate_hz: setup.info.sample_rate_hz / link.samples_per_symbol as f64,
        }
    }

    fn receive(&mut self, burst: &Burst, emit: &mut dyn FnMut(Telemetry)) {
        let delay = self.timing.delay();
        let is_sound = self.assembler.symbols.rows().all(|row| kernel::energy(row).is_finite())
            && self.timing.check(burst.layout, &self.assembler.marker_powers);
        if !is_sound || self.timing.delay() != delay {
            return emit(Telemetry::Discarded { time: burst.start });
        }
        self.blocks += 1;
        let traced = self.blocks.is_multiple_of(self.periods.scope);
        let symbols = &mut self.assembler.symbols;
        if traced {
            self.scope.input_buffer_mut().before =
                scope::trace(symbols.row(0)[burst.layout.frame()].iter().copied());
        }
        let expected = self.separator.tracks.iter().map(|track| (track.slot, track.pilot_step()));
        let position = burst.start / self.samples_per_symbol;
        self.stage.clean(&mut self.front_end, burst, position, symbols, expected);
        self.separator.separate(burst, symbols, &mut self.stage, &self.front_end, traced);

        if self.blocks.is_multiple_of(self.periods.health) {
            let unexplained_w = self.separator.unexplained_w(&self.stage.frame);
            emit(Telemetry::Health(self.stage.health(&self.front_end, unexplained_w)));
        }
        let beam_symbols = beam_symbols(burst.layout);
        (0..self.silences.len())
            .for_each(|tag| emit(Telemetry::Reading(self.reading(tag, burst, beam_symbols))));
        if self.blocks.is_multiple_of(self.periods.csi) {
            self.publish_csi();
        }
        if traced {
            self.publish_scope(burst);
        }
    }

    fn presence(&self, tag: usize) -> Presence {
        match self.silences[tag] {
            0 => Presence::Heard,
            blocks if blocks <= self.gone_after_blocks => Presence::Missing,
            _ => Presence::Gone,
        }
    }

    fn reading(&mut self, tag: usize, burst: &Burst, beam_symbols: f64) -> Reading {
        let track = &mut self.separator.tracks[tag];
        let outcome = match track.result.payload.take() {
            Some(payload) => Outcome::Good(payload),
            None if track.answered => Outcome::Bad,
            None => Outcome::Silent,
        };
        let heard = outcome != Outcome::Silent;
        self.silences[tag] = if heard { 0 } else { self.silences[tag].saturating_add(1) };
        if heard {
            track.last_heard.clone_from(track.estimator.channel());
        } else if self.silences[tag] > self.gone_after_blocks {
            track.restart_path_loss();
        }
        let (sinr, rssi_w, harvest_w) = if heard {
            (track.result.sinr, track.result.rssi_w, harvest_w(track, burst, beam_symbols))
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

    fn publish_csi(&mut self) {
        for (tag, track) in self.separator.tracks.iter().enumerate() {
            let presence = self.presence(tag);
            let known = &mut self.csi.input_buffer_mut().tags[tag];
            known.presence = presence;
            known.channel.clone_from(&track.last_heard);
        }
        let csi = self.csi.input_buffer_mut();
        csi.noise_w = self.front_end.noise_w();
        csi.leakage.copy_from(self.front_end.leakage());
        self.csi.publish();
    }

    fn publish_scope(&mut self, burst: &Burst) {
        let scope = self.scope.input_buffer_mut();
        (scope.time, scope.rate_hz) = (burst.start, self.symbol_rate_hz);
        // The slicers take out the frame's own mean, and with it the last of the carrier.
        let frame = self.stage.frame.row(0);
        let mean = kernel::sum(frame) / frame.len() as f32;
        scope.after = scope::trace(frame.iter().map(|symbol| symbol - mean));
        let shown = |(track, &silence): (&TagTrack, &u64)| {
            if silence == 0 { track.constellation.clone() } else { scope::Trace::new() }
        };
        scope.constellations =
            self.separator.tracks.iter().zip(&self.silences).map(shown).collect();
        scope.beam.clone_from(&burst.beam);
        self.scope.publish();
    }
}

/// The mean over the block. Pilots reach a tag as one antenna's power would if it all pointed at it.
fn harvest_w(track: &TagTrack, burst: &Burst, beam_symbols: f64) -> f64 {
    let (channel, layout) = (track.estimator.channel(), burst.layout);
    let under = |focus_w, symbols: f64| symbols * track.model.harvest_w(channel, focus_w);
    let energy = under(channel.focus(&burst.beam), beam_symbols)
        + under(burst.pilot_power_w, layout.pilots().len() as f64);
    energy / layout.block_symbols() as f64
}

impl link::Receiver for BlockReceiver {
    fn expect(&mut self, record: &TxRecord) {
        // A recording's notes are input like any other, and may not fit its config.
        if let TxRecord::Block(burst) = record
            && (burst.layout.block_symbols(), burst.layout.slots(), burst.beam.len()) == self.shape
            && burst.layout.slot_symbols() >= burst.beam.len()
            && burst.pilot_power_w > 0.0
        {
            self.assembler.expect(burst);
        }
    }

    fn process(&mut self, mut time: Time, mut samples: Window, emit: &mut dyn FnMut(Telemetry)) {
        let mut delay = self.timing.delay();
        self.timing.search(time, samples);
        loop {
            if std::mem::replace(&mut delay, self.timing.delay()) != delay {
                self.front_end.forget_leakage();
                emit(Telemetry::Aligned { time, delay_samples: delay });
            }
            match self.assembler.assemble(delay, &mut time, &mut samples) {
                Some(Assembled::Whole(burst)) => self.receive(&burst, emit),
                Some(Assembled::Broken(time)) => emit(Telemetry::Discarded { time }),
                None => return,
            }
        }
    }
}
