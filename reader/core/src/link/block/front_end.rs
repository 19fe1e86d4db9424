//! Takes out of a block all that is not a tag: leakage, the oscillators' wander, and interference.

use arrayvec::ArrayVec;
use scatterbeam_dsp::block::Layout;
use scatterbeam_dsp::leakage::Canceller;
use scatterbeam_dsp::oscillator::{CarrierLoop, PhaseNoise};
use scatterbeam_dsp::whiten::Whitener;
use scatterbeam_dsp::{
    Complex, MAX_ANTENNAS, Matrix, Sample, Samples, Window, kernel, narrow, pilots, widen,
};

use super::longest_slot;
use crate::messages::{Burst, Health};
use crate::params::Setup;

/// The share of the phase noise taken from pilots. What is left lets an estimate that is wrong in
/// just those dimensions find its way back.
const PILOT_SHARE: f64 = 0.98;
/// Leakage that changes by this share in one block is learned anew. Tracking would be slow to
/// follow it in the dimensions of the phase noise.
const LEAKAGE_JUMP: f64 = 0.01;
/// Oscillators that have been found steady are looked at in only one block of this many.
const STEADY_EVERY: u32 = 8;
/// The most symbols of each silent slot that the whitener learns from.
const WHITENER_SYMBOLS: usize = 4;

type Column = ArrayVec<Complex, MAX_ANTENNAS>;

pub struct BlockFrontEnd {
    canceller: Canceller,
    carrier: CarrierLoop,
    phase_noise: PhaseNoise,
    whitener: Whitener,
    /// The pilots of the last block, with their power, and the leakage expected of them.
    pilots: Samples,
    pilot_power_w: f64,
    template: Samples,
    matcher: pilots::Matcher,
    /// Whether the canceller knows the leakage of pilots of this length.
    primed: bool,
    blocks: u32,
    /// The start of the last silent slot, if its pilots were the same, and how this one differs.
    last_silence: Matrix,
    has_last_silence: bool,
    difference: Matrix,
    /// The frames' part of the block, once clean.
    pub frame: Samples,
    /// The leakage under its beam.
    carrier_seen: Column,
}

impl BlockFrontEnd {
    pub fn new(setup: &Setup) -> Self {
        let (rx, tx, symbols) =
            (setup.info.rx_antennas, setup.info.tx_antennas, setup.link.block_symbols);
        let silence = Matrix::zeros(rx, tx.min(WHITENER_SYMBOLS));
        Self {
            canceller: Canceller::new(rx, tx),
            carrier: CarrierLoop::new(symbols),
            phase_noise: PhaseNoise::new(setup.receiver.oscillators, rx, symbols),
            whitener: Whitener::new(rx, symbols),
            pilots: Samples::new(tx, longest_slot(setup)),
            pilot_power_w: 0.0,
            template: Samples::new(rx, longest_slot(setup)),
            matcher: pilots::Matcher::new(tx, longest_slot(setup)),
            primed: false,
            blocks: 0,
            last_silence: silence.clone(),
            has_last_silence: false,
            difference: silence,
            frame: Samples::new(rx, symbols),
            carrier_seen: Column::new(),
        }
    }

    pub fn canceller(&self) -> &Canceller {
        &self.canceller
    }

    /// Sets `step` to the least-squares channel of one clean slot, and returns its error variance.
    pub fn measure(&mut self, slot: Window, step: &mut Matrix) -> f64 {
        let per_watt = self.matcher.least_squares(slot, step);
        // What the leakage estimate gets wrong is in every slot too.
        self.canceller.noise_w() * per_watt + self.canceller.error_variance()
    }

    /// The dimensions taken out of the frames, if any were.
    pub fn phase_noise(&self) -> Option<&PhaseNoise> {
        self.carrier.is_noisy().then_some(&self.phase_noise)
    }

    /// The health of the last block, given the power in each sample of its frames, all antennas
    /// together, that no tag explains.
    pub fn health(&self, unexplained_w: f64) -> Health {
        let dropped = self.phase_noise().map_or(0, PhaseNoise::dimensions) as f64 / 2.0;
        let residue_w = unexplained_w / (self.carrier_seen.len() as f64 - dropped);
        Health::new(&self.canceller, &self.carrier_seen, residue_w)
    }

    /// Learns the leakage anew from the next block.
    pub fn forget(&mut self) {
        (self.primed, self.has_last_silence) = (false, false);
    }

    /// Cleans the tags' slots in `symbols`, and copies the frames to [`frame`](Self::frame).
    /// `position` counts symbols on the radio's clock. `expected` gives each slot's channel as
    /// last measured, so that a tag's own reflection is not taken for phase noise.
    pub fn clean<'a>(
        &mut self,
        burst: &Burst,
        position: u64,
        symbols: &mut Samples,
        expected: impl Iterator<Item = (usize, Option<&'a Matrix>)> + Clone,
    ) {
        let layout = burst.layout;
        self.set_pilots(burst);
        if burst.pilots_negated {
            symbols
                .rows_mut()
                .flat_map(|row| &mut row[layout.pilots()])
                .for_each(|symbol| *symbol = -*symbol);
        }
        let is_known = self.derotate(layout, position, symbols);
        if !is_known {
            // Phase noise is judged against the leakage, so that must be learned first.
            self.canceller.forget();
            self.canceller.learn(symbols.window(layout.silent_slot()), self.pilots.all());
            self.canceller.predict(self.pilots.all(), &mut self.template);
        }
        if self.carrier.is_noisy() {
            self.remove_pilot_phase_noise(
                layout,
                symbols,
                expected.map(|(turn, channel)| (turn, channel.filter(|_| is_known))),
            );
        }
        self.learn_interference(layout, symbols);
        if is_known {
            self.canceller.learn(symbols.window(layout.silent_slot()), self.pilots.all());
        }
        self.canceller.predict(self.pilots.all(), &mut self.template);
        for (row, leakage) in symbols.rows_mut().zip(self.template.rows()) {
            for slot in (0..layout.slots()).map(|turn| layout.slot(turn)) {
                row[slot].iter_mut().zip(leakage).for_each(|(symbol, leak)| *symbol -= leak);
            }
        }
        let frame = layout.frame();
        let carrier: Column = symbols
            .rows()
            .map(|row| widen(kernel::sum(&row[frame.clone()])) / frame.len() as f64)
            .collect();
        self.canceller.cancel_carrier(&burst.beam, symbols, frame.clone());
        self.frame.set_len(0);
        self.frame.extend(symbols.window(frame));
        if self.carrier.is_noisy() {
            self.phase_noise.aim(&carrier, self.canceller.leakage(), &burst.beam, &self.whitener);
            self.phase_noise.remove(&mut self.frame);
        }
        self.whitener.apply(&mut self.frame);
        symbols.set_len(layout.pilots().end);
        self.whitener.apply(symbols);
        self.carrier_seen = carrier;
    }

    fn set_pilots(&mut self, burst: &Burst) {
        let len = burst.layout.slot_symbols();
        if len != self.pilots.len() {
            // Other tones meet the radio's filters differently.
            self.forget();
        } else if burst.pilot_power_w == self.pilot_power_w {
            return;
        }
        self.pilots.set_len(len);
        self.template.set_len(len);
        pilots::fill(&mut self.pilots, burst.pilot_power_w);
        self.matcher.set(self.pilots.all());
        self.canceller.predict(self.pilots.all(), &mut self.template);
        (self.pilot_power_w, self.has_last_silence) = (burst.pilot_power_w, false);
    }

    /// Turns the block back by the carrier's phase. Returns whether the leakage is as it was.
    fn derotate(&mut self, layout: Layout, position: u64, symbols: &mut Samples) -> bool {
        let silent = layout.silent_slot();
        let mut is_known = std::mem::replace(&mut self.primed, true);
        self.blocks = self.blocks.wrapping_add(1);
        if is_known && (self.carrier.is_noisy() || self.blocks.is_multiple_of(STEADY_EVERY)) {
            let (at, received) = (position + silent.start as u64, symbols.window(silent));
            let misfit = self.carrier.learn(at, received, self.template.all(), &self.whitener);
            is_known = misfit < LEAKAGE_JUMP || !self.carrier.is_noisy();
        }
        self.carrier.turn_back(position, symbols);
        is_known
    }

    /// Takes the phase noise out of the silent slot and the tags' slots.
    fn remove_pilot_phase_noise<'a>(
        &mut self,
        layout: Layout,
        symbols: &mut Samples,
        expected: impl Iterator<Item = (usize, Option<&'a Matrix>)> + Clone,
    ) {
        for index in 0..layout.slot_symbols() {
            let (sent, leakage) = (column(&self.pilots, index), column(&self.template, index));
            self.phase_noise.aim(&leakage, self.canceller.leakage(), &sent, &self.whitener);
            let mut subtract = |at: usize, channel: Option<&Matrix>| {
                let mut values = column(symbols, at);
                let mut error: Column =
                    values.iter().zip(&leakage).map(|(value, leak)| value - leak).collect();
                for (gains, amplitude) in
                    channel.iter().flat_map(|channel| channel.column_iter()).zip(&sent)
                {
                    error
                        .iter_mut()
                        .zip(gains)
                        .for_each(|(error, gain)| *error -= gain * amplitude);
                }
                self.phase_noise.subtract(&error, PILOT_SHARE, &mut values);
                set_column(symbols, at, &values);
            };
            subtract(layout.silent_slot().start + index, None);
            expected
                .clone()
                .for_each(|(turn, channel)| subtract(layout.slot(turn).start + index, channel));
        }
    }

    /// Teaches the whitener how the silent slot differs from the last, and then keeps whatever it
    /// turns down from disturbing the canceller.
    fn learn_interference(&mut self, layout: Layout, symbols: &mut Samples) {
        let start = layout.silent_slot().start;
        for (index, (mut last, mut difference)) in
            self.last_silence.column_iter_mut().zip(self.difference.column_iter_mut()).enumerate()
        {
            for (antenna, value) in symbols.rows().map(|row| widen(row[start + index])).enumerate()
            {
                difference[antenna] = value - std::mem::replace(&mut last[antenna], value);
            }
        }
        if std::mem::replace(&mut self.has_last_silence, true) {
            self.whitener.learn(&self.difference);
        }
        for index in (0..layout.slot_symbols()).filter(|_| self.whitener.is_active()) {
            let leakage = column(&self.template, index);
            let mut values = column(symbols, start + index);
            values.iter_mut().zip(&leakage).for_each(|(value, leak)| *value -= leak);
            self.whitener.apply_to_vector(&mut values);
            values.iter_mut().zip(&leakage).for_each(|(value, leak)| *value += leak);
            set_column(symbols, start + index, &values);
        }
    }
}

fn column(samples: &Samples, index: usize) -> Column {
    samples.rows().map(|row| widen(row[index])).collect()
}

fn set_column(samples: &mut Samples, index: usize, values: &[Complex]) {
    samples
        .rows_mut()
        .zip(values)
        .for_each(|(row, &value): (&mut [Sample], _)| row[index] = narrow(value));
}
