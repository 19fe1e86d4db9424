//! Takes each block through the receiver's stages, and reports what they found.

use scatterbeam_dsp::block::MatchedFilter;
use scatterbeam_dsp::estimate::Channel;
use scatterbeam_dsp::{SamplesView, kernel};
use scatterbeam_hal::Time;

use super::assemble::{Assembled, BlockAssembler};
use super::beam_symbols;
use super::front_end::BlockStage;
use super::learned::Learned;
use super::separate::Separator;
use super::timing::MarkerTiming;
use super::track::TagTrack;
use crate::channel_state::ChannelState;
use crate::link;
use crate::messages::{Burst, Scope, Telemetry, TxRecord, scope};
use crate::observations::Observations;
use crate::params::Setup;
use crate::tags::{Frame, Presence, TagIndex, TagTable};

/// How often the levels of leakage, noise and residue are reported.
const HEALTH_PERIOD_S: f64 = 0.01;
/// The channel state is published no more often than this, which spares short blocks the copying.
/// It is a quarter of the period of the adaptive beam.
const CSI_PERIOD_S: f64 = 0.2e-3;

pub struct BlockReceiver {
    assembler: BlockAssembler,
    timing: MarkerTiming,
    learned: Learned,
    stage: BlockStage,
    separator: Separator,
    /// The block that every record must fit: T, the slots, and M.
    shape: (usize, usize, usize),
    samples_per_symbol: Time,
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
        // The radio's DC offset lies here, in cycles per sample, and its mirror image twice as far.
        let dc_offset = -setup.carrier_cycles();
        Self {
            assembler: BlockAssembler::new(
                setup.info.rx_antennas,
                link.block_symbols,
                MatchedFilter::new(link.samples_per_symbol, &[dc_offset, 2.0 * dc_offset]),
            ),
            timing: MarkerTiming::new(
                setup.info.rx_antennas,
                link.block_samples(),
                link.samples_per_symbol,
            ),
            learned: Learned::new(setup),
            stage: BlockStage::new(setup),
            separator: Separator::new(setup),
            shape: (link.block_symbols, setup.slots(), setup.info.tx_antennas),
            samples_per_symbol: link.samples_per_symbol as Time,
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

    fn receive(&mut self, burst: &Burst, out: &mut Observations) {
        let is_finite = self.assembler.symbols.rows().all(|row| kernel::energy(row).is_finite());
        if !is_finite {
            return out.report(burst.start, Telemetry::Discarded);
        }
        let has_marker = self.timing.check(burst.layout, self.assembler.marker.all());
        if !has_marker {
            return out.report(burst.start, Telemetry::Discarded);
        }
        self.blocks += 1;
        let traced = self.blocks.is_multiple_of(self.periods.scope);
        let symbols = &mut self.assembler.symbols;
        if traced {
            self.scope.input_buffer_mut().before =
                scope::trace(symbols.row(0)[burst.layout.frame()].iter().copied());
        }
        let position = burst.start / self.samples_per_symbol;
        let Learned { state, tracks } = &mut self.learned;
        self.stage.clean(&mut state.front_end, burst, position, symbols, tracks);
        self.separator.separate(burst, symbols, &mut self.stage, &mut self.learned, traced);

        self.learn_residual(burst, out);
        let beam_symbols = beam_symbols(burst.layout);
        out.observe(burst.start);
        (0..self.learned.state.channels.len())
            .for_each(|tag| self.report(tag, burst, beam_symbols, out));
        if self.blocks.is_multiple_of(self.periods.csi) {
            self.learned.state.describe(&out.tags, 1.0, self.csi.input_buffer_mut());
            self.csi.publish();
        }
        if traced {
            self.publish_scope(burst, &out.tags);
        }
    }

    /// Trains the front end on what the tags leave of the frames, and reports the receivers' health.
    fn learn_residual(&mut self, burst: &Burst, out: &mut Observations) {
        let (front_end, stage) = (&mut self.learned.state.front_end, &self.stage);
        let is_due = self.blocks.is_multiple_of(self.periods.health);
        if !is_due && !front_end.needs_residual() {
            return;
        }
        if is_due && front_end.has_phase_noise() {
            let residual = self.separator.residual(&stage.plain, &self.learned.tracks);
            front_end.learn_oscillators(&burst.beam, stage.carrier(), residual);
        }
        let residual = self.separator.residual(&stage.plain, &self.learned.tracks);
        let residue_w = front_end.learn_residual(&burst.beam, stage.carrier(), residual);
        if is_due {
            out.health(stage.health(front_end, residue_w));
        }
    }

    fn report(&mut self, tag: TagIndex, burst: &Burst, beam_symbols: f64, out: &mut Observations) {
        let (track, channel) =
            (&mut self.learned.tracks[tag], &mut self.learned.state.channels[tag]);
        track.was_decoded = track.result.payload.is_some();
        if !track.is_heard() {
            out.missed(tag, burst.start);
            if out.tags.entries()[tag].slot.is_none() {
                track.mark_gone();
                channel.restart_path_loss(&track.model);
            }
            return out.frame(tag, burst.start, None);
        }
        track.mark_heard();
        out.heard(tag, burst.start);
        let entry = out.tags.entry_mut(tag);
        entry.mean_gain = channel.estimator.mean_gain();
        if track.bears_out_channel() {
            channel.confirm(entry.visit);
        }
        let frame = Frame {
            payload: track.result.payload.take(),
            sinr: track.result.sinr,
            rssi_w: track.result.rssi_w,
            harvest_w: harvest_w(track, channel.estimator.channel(), burst, beam_symbols),
        };
        out.frame(tag, burst.start, Some(frame));
    }

    fn publish_scope(&mut self, burst: &Burst, tags: &TagTable) {
        let scope = self.scope.input_buffer_mut();
        scope.time = burst.start;
        scope.rate_hz = self.symbol_rate_hz;
        // The slicers take out the frame's own mean, and with it the last of the carrier.
        let frame = self.stage.frame.row(0);
        let mean = kernel::sum(frame) / frame.len() as f32;
        scope.after = scope::trace(frame.iter().map(|symbol| symbol - mean));
        let tracks = self.learned.tracks.iter().enumerate();
        let heard = tracks.filter(|(tag, _)| tags.entries()[*tag].presence == Presence::Heard);
        scope.constellations =
            heard.map(|(tag, track)| (tag, track.constellation.clone())).collect();
        scope.beam.clone_from(&burst.beam);
        self.scope.publish();
    }
}

/// The mean over the block. Pilots reach a tag as one antenna's power would if it all pointed at it.
///
/// The harvest goes with the size of the channel, which a frame shows better than pilots do.
fn harvest_w(track: &TagTrack, channel: &Channel, burst: &Burst, beam_symbols: f64) -> f64 {
    let layout = burst.layout;
    let under = |focus_w, symbols: f64| symbols * track.model.harvest_w(channel, focus_w);
    let energy = under(channel.focus(&burst.beam) * track.result.gain.unwrap_or(1.0), beam_symbols)
        + under(burst.pilot_power_w, layout.pilots().len() as f64);
    energy / layout.block_symbols() as f64
}

impl link::Receiver for BlockReceiver {
    fn expect(&mut self, record: &TxRecord) {
        // A recording's bursts are input like any other, and may not fit its config.
        if let TxRecord::Block(burst) = record
            && (burst.layout.block_symbols(), burst.layout.slots(), burst.beam.len()) == self.shape
            && burst.layout.slot_symbols() >= burst.beam.len()
            && burst.pilot_power_w > 0.0
        {
            self.assembler.expect(burst);
        }
    }

    fn describe_channels(&self, tags: &TagTable, csi: &mut ChannelState) {
        self.learned.state.describe(tags, 1.0, csi);
    }

    fn process(&mut self, mut time: Time, mut samples: SamplesView, out: &mut Observations) {
        let mut delay = self.timing.delay();
        self.timing.search(time, samples);
        loop {
            if self.timing.delay() != delay {
                delay = self.timing.delay();
                self.learned.state.front_end.forget_leakage();
                out.report(time, Telemetry::Aligned { delay_samples: delay });
            }
            match self.assembler.assemble(delay, &mut time, &mut samples) {
                Some(Assembled::Whole(burst)) => self.receive(&burst, out),
                Some(Assembled::Broken(time)) => out.report(time, Telemetry::Discarded),
                None => return,
            }
        }
    }
}
