//! Takes a block through the [`FrontEnd`]: trains that on the silent slot, and cleans the tags'
//! pilot slots and frames.

use scatterbeam_dsp::antennas::{self, PerAntenna};
use scatterbeam_dsp::block::Layout;
use scatterbeam_dsp::front_end::{FrontEnd, FrontEndParams, Projection};
use scatterbeam_dsp::{Complex, Matrix, Samples, SamplesView, pilots};

use super::longest_slot;
use crate::messages::{Burst, Health};
use crate::params::Setup;

/// The share of the phase noise that is subtracted from pilots. It is measured against the present
/// estimates, so with all of it gone an error of theirs in those dimensions would never be seen. The
/// 2 % that is left corrects such an error in some 50 blocks, and keeps phase noise 34 dB down. The
/// balance is empirical, on the `realistic` profile.
const PILOT_PROJECTION_SHARE: f64 = 0.98;
/// To save time, oscillators that were found steady are tested in only one block of this many.
const STEADY_TEST_PERIOD: u64 = 8;
/// The most symbols of a silent slot that the whitener learns from, each at a cost of R².
const MAX_WHITENER_SNAPSHOTS: usize = 4;
/// Only silent slots of neighbouring blocks measure the frequency. The lock range is half a turn a
/// block: 625 Hz by default.
const MAX_CARRIER_INTERVAL_BLOCKS: f64 = 1.5;

/// The block link's buffers around a [`FrontEnd`]. It learns nothing, and so serves any frequency.
pub struct BlockStage {
    /// The pilots of the latest block, their power, and their predicted leakage.
    pilots: Samples,
    pilot_power_w: f64,
    pilot_leakage: Samples,
    matcher: pilots::Matcher,
    /// The frames' part of the block, once clean.
    pub frame: Samples,
    /// The leakage that was measured under its beam.
    carrier: PerAntenna,
}

impl BlockStage {
    pub fn new(setup: &Setup) -> Self {
        let (rx, tx) = (setup.info.rx_antennas, setup.info.tx_antennas);
        Self {
            pilots: Samples::new(tx, longest_slot(setup)),
            pilot_power_w: 0.0,
            pilot_leakage: Samples::new(rx, longest_slot(setup)),
            matcher: pilots::Matcher::new(tx, longest_slot(setup)),
            frame: Samples::new(rx, setup.link.block_symbols),
            carrier: PerAntenna::new(),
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
    /// `position` counts symbols on the radio's clock. `expected` gives each slot's channel as
    /// last measured, so that a tag's own reflection is not taken for phase noise.
    pub fn clean<'a>(
        &mut self,
        front_end: &mut FrontEnd,
        burst: &Burst,
        position: u64,
        symbols: &mut Samples,
        expected: impl Iterator<Item = (usize, Option<&'a Matrix>)> + Clone,
    ) {
        let layout = burst.layout;
        self.set_pilots(burst);
        front_end.expect_pilots(layout.slot_symbols(), burst.pilot_power_w);
        if burst.pilots_negated {
            let pilots = symbols.rows_mut().flat_map(|row| &mut row[layout.pilots()]);
            pilots.for_each(|symbol| *symbol = -*symbol);
        }
        self.track_carrier(front_end, layout, position, symbols.all());
        front_end.derotate(position, symbols, 0);
        self.train(front_end, layout, symbols, expected);
        self.clean_frames(front_end, burst, symbols);
        self.clean_slots(front_end, layout, symbols);
    }

    /// Sets `step` to the least-squares channel of one clean slot, and returns its error variance.
    pub fn measure(&mut self, front_end: &FrontEnd, slot: SamplesView, step: &mut Matrix) -> f64 {
        let per_watt = self.matcher.least_squares(slot, step);
        // The error of the leakage estimate is in every slot too.
        front_end.noise_w() * per_watt + front_end.canceller().error_variance()
    }

    /// The health of the last block, given the power in each sample of its frames, all antennas
    /// together, that no tag explains.
    pub fn health(&self, front_end: &FrontEnd, unexplained_w: f64) -> Health {
        let residue_w = unexplained_w / front_end.remaining_dimensions();
        Health::of(front_end.leakage(), &self.carrier, front_end.noise_w(), residue_w)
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
    ) {
        let block = position / layout.block_symbols() as u64;
        let is_steady = front_end.knows_leakage() && !front_end.has_phase_noise();
        if is_steady && !block.is_multiple_of(STEADY_TEST_PERIOD) {
            return;
        }
        self.predict_leakage(front_end);
        let silent = layout.silent_slot();
        let start = position + silent.start as u64;
        front_end.track_pilots(start, symbols.window(silent), self.pilot_leakage.all());
    }

    /// Trains the front end on the silent slot. Phase noise and interference would disturb the
    /// leakage estimate, so they are taken out first, against the leakage as last learned.
    fn train<'a>(
        &mut self,
        front_end: &mut FrontEnd,
        layout: Layout,
        symbols: &mut Samples,
        expected: impl Iterator<Item = (usize, Option<&'a Matrix>)> + Clone,
    ) {
        let silent = layout.silent_slot();
        let knew_leakage = front_end.knows_leakage();
        if !knew_leakage {
            front_end.learn_leakage(symbols.window(silent.clone()), self.pilots.all());
            self.predict_leakage(front_end);
        }
        if front_end.has_phase_noise() {
            // Whatever moved the leakage has probably moved the tags' channels too.
            let tag_slots = expected
                .map(|(turn, channel)| (layout.slot(turn).start, channel.filter(|_| knew_leakage)));
            let slots = std::iter::once((silent.start, None)).chain(tag_slots);
            self.subtract_phase_noise(front_end, symbols, slots);
        }
        front_end.learn_interference(symbols.window(silent.clone()));
        if knew_leakage {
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
            for (start, channel) in slots.clone() {
                let mut values = antennas::snapshot(symbols.all(), start + index);
                let mut error = difference(&values, &leakage);
                let columns = channel.map_or(&[][..], Matrix::as_slice).chunks_exact(error.len());
                for (gains, amplitude) in columns.zip(&sent) {
                    error
                        .iter_mut()
                        .zip(gains)
                        .for_each(|(error, gain)| *error -= gain * amplitude);
                }
                phase_noise.subtract(&error, PILOT_PROJECTION_SHARE, &mut values);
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
        front_end.clean(&predicted, Projection::Apply, symbols, frame, &mut self.frame);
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

fn difference(a: &[Complex], b: &[Complex]) -> PerAntenna {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}
