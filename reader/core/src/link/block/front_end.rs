//! Takes a block through the [`FrontEnd`]: trains that on the silent slot, and cleans the tags'
//! pilot slots and frames.

use std::f64::consts::TAU;

use scatterbeam_dsp::antennas::{self, PerAntenna, power_w};
use scatterbeam_dsp::block::Layout;
use scatterbeam_dsp::front_end::{FrontEnd, FrontEndParams, Projection};
use scatterbeam_dsp::{Complex, Matrix, Samples, SamplesView, pilots};

use super::longest_slot;
use super::track::TagTrack;
use crate::messages::{Burst, Health};
use crate::params::Setup;

/// The most of the phase noise that is subtracted from pilots. It is measured against the present
/// estimates, so with all of it gone an error of theirs in those dimensions would never be seen. The
/// 2 % that is left corrects such an error in some 50 blocks, and keeps phase noise 34 dB down. The
/// balance is empirical, on the `realistic` profile.
const MAX_PROJECTION_SHARE: f64 = 0.98;
/// How far a tag's pilots may be from the last block's, as a share of their power: the turn of 0.03
/// rad that a tag makes at 1 m/s. Phase noise that is weaker than that is better left in.
const PILOT_CHANGE_SHARE: f64 = 1e-3;
/// To save time, oscillators that were found steady are tested in only one block of this many.
/// While no frame is good, the frequency is searched for as often, and whenever the leakage is new.
const STEADY_TEST_PERIOD: u64 = 8;
/// The most symbols of a silent slot that the whitener learns from, each at a cost of R².
const MAX_WHITENER_SNAPSHOTS: usize = 4;
/// Only silent slots of neighbouring blocks measure the frequency. They follow it within half a
/// turn a block, 625 Hz by default, of what a frame has shown.
const MAX_CARRIER_INTERVAL_BLOCKS: f64 = 1.5;
/// The search for the frequency spans this either way: 13 ppm at 915 MHz, where two TCXOs make 5.
const MAX_FREQUENCY_OFFSET_HZ: f64 = 12e3;
/// It uses no more of a frame than this, since its cost goes with the square of the length.
const MAX_SEARCH_SYMBOLS: usize = 512;

/// The block link's buffers around a [`FrontEnd`]. It learns nothing, and so serves any frequency.
pub struct BlockStage {
    /// The pilots of the latest block, their power, and their predicted leakage.
    pilots: Samples,
    pilot_power_w: f64,
    pilot_leakage: Samples,
    matcher: pilots::Matcher,
    /// The frames' part of the block: without its leakage, and once clean.
    pub plain: Samples,
    pub frame: Samples,
    /// The leakage that was measured under its beam.
    carrier: PerAntenna,
    /// The span of the search for the frequency, in radians a symbol.
    search_range: f64,
}

impl BlockStage {
    pub fn new(setup: &Setup) -> Self {
        let (rx, tx) = (setup.info.rx_antennas, setup.info.tx_antennas);
        let symbol_s = setup.link.samples_per_symbol as f64 / setup.info.sample_rate_hz;
        Self {
            pilots: Samples::new(tx, longest_slot(setup)),
            pilot_power_w: 0.0,
            pilot_leakage: Samples::new(rx, longest_slot(setup)),
            matcher: pilots::Matcher::new(tx, longest_slot(setup)),
            plain: Samples::new(rx, setup.link.block_symbols),
            frame: Samples::new(rx, setup.link.block_symbols),
            carrier: PerAntenna::new(),
            search_range: TAU * MAX_FREQUENCY_OFFSET_HZ * symbol_s,
        }
    }

    /// An untrained front end for this link, whose samples are symbols.
    pub fn new_front_end(setup: &Setup) -> FrontEnd {
        FrontEnd::new(FrontEndParams {
            rx_antennas: setup.info.rx_antennas,
            tx_antennas: setup.info.tx_antennas,
            oscillators: setup.receiver.oscillators,
            max_len: setup.link.block_symbols,
            snapshots: setup.info.tx_antennas.min(MAX_WHITENER_SNAPSHOTS),
            max_carrier_interval: MAX_CARRIER_INTERVAL_BLOCKS * setup.link.block_symbols as f64,
        })
    }

    /// Cleans the tags' slots in `symbols`, and copies the frames to [`frame`](Self::frame).
    /// `position` counts symbols on the radio's clock. `tracks` give each slot's channel as
    /// last measured, so that a tag's own reflection is not taken for phase noise.
    pub fn clean(
        &mut self,
        front_end: &mut FrontEnd,
        burst: &Burst,
        position: u64,
        symbols: &mut Samples,
        tracks: &[TagTrack],
    ) {
        let layout = burst.layout;
        self.set_pilots(burst);
        front_end.expect_pilots(layout.slot_symbols(), burst.pilot_power_w);
        if burst.pilots_negated {
            let pilots = symbols.rows_mut().flat_map(|row| &mut row[layout.pilots()]);
            pilots.for_each(|symbol| *symbol = -*symbol);
        }
        let is_locked = tracks.iter().any(|track| track.was_decoded);
        self.track_carrier(front_end, layout, position, symbols.all(), is_locked);
        front_end.derotate(position, symbols, 0);
        self.train(front_end, layout, symbols, tracks);
        self.clean_frames(front_end, burst, symbols);
        self.clean_slots(front_end, layout, symbols);
    }

    /// Sets `step` to the least-squares channel of one clean slot, and returns its error variance.
    pub fn measure(&mut self, front_end: &FrontEnd, slot: SamplesView, step: &mut Matrix) -> f64 {
        let per_watt = self.matcher.least_squares(slot, step);
        // The error of the leakage estimate is in every slot too.
        front_end.noise_w() * per_watt + front_end.canceller().error_variance()
    }

    /// The leakage under the last block's beam.
    pub fn carrier(&self) -> &[Complex] {
        &self.carrier
    }

    /// The health of the last block, whose frames left this residue.
    pub fn health(&self, front_end: &FrontEnd, residue_w: f64) -> Health {
        Health::of(front_end, &self.carrier, front_end.noise_w(), residue_w)
    }

    fn set_pilots(&mut self, burst: &Burst) {
        let len = burst.layout.slot_symbols();
        if len == self.pilots.len() && burst.pilot_power_w == self.pilot_power_w {
            return;
        }
        self.pilots.set_len(len);
        self.pilot_leakage.set_len(len);
        self.pilot_power_w = burst.pilot_power_w;
        pilots::fill(&mut self.pilots, burst.pilot_power_w);
        self.matcher.set(self.pilots.all());
    }

    fn predict_leakage(&mut self, front_end: &FrontEnd) {
        front_end.canceller().predict(self.pilots.all(), &mut self.pilot_leakage);
    }

    /// Whenever there is phase noise, this leaves the pilots' leakage predicted.
    fn track_carrier(
        &mut self,
        front_end: &mut FrontEnd,
        layout: Layout,
        position: u64,
        symbols: SamplesView,
        is_locked: bool,
    ) {
        let block = position / layout.block_symbols() as u64;
        let is_due = block.is_multiple_of(STEADY_TEST_PERIOD) || !front_end.knows_leakage();
        let frame = symbols.window(layout.frame());
        let searched = frame.window(0..frame.len().min(MAX_SEARCH_SYMBOLS));
        if is_due && !is_locked && front_end.search_frequency(searched, self.search_range) {
            front_end.forget_leakage();
        }
        if front_end.is_carrier_steady() && !is_due {
            return;
        }
        self.predict_leakage(front_end);
        let silent = layout.silent_slot();
        let start = position + silent.start as u64;
        front_end.track_pilots(start, symbols.window(silent), self.pilot_leakage.all());
    }

    /// Trains the front end on the silent slot. Phase noise and interference would disturb an
    /// average of the leakage, so they are taken out first, against the leakage as last learned.
    /// Leakage that is new, or that moves, is not averaged: the slot is taken as it stands.
    fn train(
        &mut self,
        front_end: &mut FrontEnd,
        layout: Layout,
        symbols: &mut Samples,
        tracks: &[TagTrack],
    ) {
        let silent = layout.silent_slot();
        let is_averaged = front_end.knows_leakage() && !front_end.has_moving_clutter();
        if !is_averaged {
            front_end.learn_leakage(symbols.window(silent.clone()), self.pilots.all());
            self.predict_leakage(front_end);
        }
        if front_end.has_phase_noise() {
            let tag_slots =
                tracks.iter().map(|track| (layout.slot(track.slot).start, track.pilot_step()));
            let slots = is_averaged.then_some((silent.start, None)).into_iter().chain(tag_slots);
            self.subtract_phase_noise(front_end, symbols, slots);
        }
        front_end.learn_interference(symbols.window(silent.clone()));
        if is_averaged {
            if front_end.whitener().is_active() {
                self.whiten_silent_slot(front_end, symbols, silent.start);
            }
            front_end.learn_leakage(symbols.window(silent), self.pilots.all());
        }
    }

    /// Takes phase noise out of `slots`, each given by its start and its tag's channel. Every pilot
    /// symbol is another beam, and so has its phase noise in other dimensions.
    fn subtract_phase_noise<'a>(
        &self,
        front_end: &mut FrontEnd,
        symbols: &mut Samples,
        slots: impl Iterator<Item = (usize, Option<&'a Matrix>)> + Clone,
    ) {
        for index in 0..self.pilots.len() {
            let sent = antennas::snapshot(self.pilots.all(), index);
            let leakage = antennas::snapshot(self.pilot_leakage.all(), index);
            front_end.set_beam(&sent, &leakage);
            let Some(phase_noise) = front_end.phase_noise() else { return };
            let phase_noise_w = front_end.phase_variance() * power_w(&leakage);
            for (start, channel) in slots.clone() {
                let mut values = antennas::snapshot(symbols.all(), start + index);
                let mut error = difference(&values, &leakage);
                let share = projection_share(phase_noise_w, power_w(&error));
                let columns = channel.map_or(&[][..], Matrix::as_slice).chunks_exact(error.len());
                for (gains, amplitude) in columns.zip(&sent) {
                    error
                        .iter_mut()
                        .zip(gains)
                        .for_each(|(error, gain)| *error -= gain * amplitude);
                }
                phase_noise.subtract(&error, share, &mut values);
                antennas::set_snapshot(symbols, start + index, &values);
            }
        }
    }

    /// Whitens what the silent slot holds beside its predicted leakage.
    fn whiten_silent_slot(&mut self, front_end: &FrontEnd, symbols: &mut Samples, start: usize) {
        self.predict_leakage(front_end);
        for index in 0..self.pilots.len() {
            let leakage = antennas::snapshot(self.pilot_leakage.all(), index);
            let mut values =
                difference(&antennas::snapshot(symbols.all(), start + index), &leakage);
            front_end.whitener().apply_to_vector(&mut values);
            values.iter_mut().zip(&leakage).for_each(|(value, leak)| *value += leak);
            antennas::set_snapshot(symbols, start + index, &values);
        }
    }

    /// Phase noise lies along the leakage as it arrives, with what filters and echoes add to the
    /// prediction, so the frames' own mean places it.
    fn clean_frames(&mut self, front_end: &mut FrontEnd, burst: &Burst, symbols: &mut Samples) {
        let frame = burst.layout.frame();
        self.carrier = antennas::means(symbols.window(frame.clone()));
        front_end.set_beam(&burst.beam, &self.carrier);
        let predicted: PerAntenna = (0..symbols.row_count())
            .map(|antenna| front_end.canceller().carrier(antenna, &burst.beam))
            .collect();
        front_end.clean(&predicted, Projection::Apply, symbols, frame.clone(), &mut self.frame);
        self.plain.set_len(0);
        self.plain.extend(symbols.window(frame));
    }

    /// Cancels and whitens the tags' slots, and cuts `symbols` off after them.
    fn clean_slots(&mut self, front_end: &mut FrontEnd, layout: Layout, symbols: &mut Samples) {
        self.predict_leakage(front_end);
        for (row, leakage) in symbols.rows_mut().zip(self.pilot_leakage.rows()) {
            for slot in (0..layout.slots()).map(|turn| layout.slot(turn)) {
                row[slot].iter_mut().zip(leakage).for_each(|(symbol, leak)| *symbol -= leak);
            }
        }
        symbols.set_len(layout.pilots().end);
        front_end.whiten(symbols);
    }
}

/// The Wiener share of a pilot symbol's error that is phase noise, and not a change of its tag. Until
/// the phase noise has been measured, it is the most.
fn projection_share(phase_noise_w: f64, reflected_w: f64) -> f64 {
    let share = phase_noise_w / (phase_noise_w + PILOT_CHANGE_SHARE * reflected_w);
    if share > 0.0 { share.min(MAX_PROJECTION_SHARE) } else { MAX_PROJECTION_SHARE }
}

fn difference(a: &[Complex], b: &[Complex]) -> PerAntenna {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}
