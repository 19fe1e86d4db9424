//! What pilots cost in each model, and which ones the planner may choose.

use std::ops::RangeInclusive;

use scatterbeam_dsp::block::Layout;
use scatterbeam_dsp::estimate::Method;

use super::Scenario;
use crate::params::Problem;

/// The most of a block's energy that chosen pilots may take.
const MAX_ENERGY: f64 = 0.99;
/// The least power of chosen pilots, as a share of the most.
const MIN_POWER: f64 = 1e-9;
/// The paper's rates do not vanish with the pilots, so on a weak link its optimum is to send none.
/// Physical plans keep this SNR in every tag's estimate, or else the mean transmit power.
const MIN_ESTIMATE_SNR: f64 = 10.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pilots {
    /// α: the tags' slots together.
    pub symbols: usize,
    /// On each antenna.
    pub power_w: f64,
}

impl Scenario {
    /// The shortest pilots, at the mean transmit power, so that the beam has that power too.
    pub fn even_pilots(&self) -> Pilots {
        let power_w = (self.tx_power_w / self.tx_antennas as f64).min(self.antenna_peak_w);
        Pilots { symbols: self.slots * self.tx_antennas, power_w }
    }

    /// p: the power that these pilots leave for the beam.
    pub fn beam_power_w(&self, pilots: Pilots) -> f64 {
        let left = self.block_energy() - self.pilot_cost(pilots.symbols) * pilots.power_w;
        let symbols = self.block_symbols.saturating_sub(self.sent_pilots(pilots.symbols)).max(1);
        let power_w = (left / symbols as f64).max(0.0);
        let peak_w = self.tx_antennas as f64 * self.antenna_peak_w;
        if self.is_physical() { power_w.min(peak_w) } else { power_w }
    }

    /// Refuses pilots that leave the formulas no time or no energy for the beam.
    pub fn check_pilots(&self) -> Result<(), Problem> {
        let symbols = self.pilot_symbols.unwrap_or(self.slots * self.tx_antennas);
        if symbols >= self.block_symbols {
            let message = format!(
                "the pilots need {symbols} symbols, and the block has {}; lengthen it",
                self.block_symbols
            );
            return Err(Problem::new("link.block_symbols", message));
        }
        let max_w = self.block_energy() / self.pilot_cost(symbols);
        if let Some(power_w) = self.pilot_power_w.filter(|&power_w| power_w >= max_w) {
            let other_model = if self.is_physical() { ", or set plan.model=paper" } else { "" };
            let message = format!(
                "pilots at {power_w} W would use up all of radio.tx_power_w; \
                 stay under {max_w:.3} W{other_model}"
            );
            return Err(Problem::new("link.pilot_power_w", message));
        }
        Ok(())
    }

    /// Whether every antenna can have its pilot in every slot.
    pub(super) fn has_room_for_pilots(&self) -> bool {
        let symbols = self.pilot_lengths()[0];
        let fits = !self.is_physical() || self.layout(symbols).is_some();
        fits && symbols >= self.slots * self.tx_antennas && self.check_pilots().is_ok()
    }

    /// The values that α may take, rising. If the link can send none, it is the shortest alone.
    pub(super) fn pilot_lengths(&self) -> Vec<usize> {
        if let Some(symbols) = self.pilot_symbols {
            return vec![symbols];
        }
        if self.tracks_channels() {
            return vec![self.even_pilots().symbols];
        }
        let affordable = |&symbols: &usize| {
            self.pilot_power_w.is_none_or(|power_w| power_w < self.exhausting_power_w(symbols))
        };
        let mut lengths: Vec<_> = (self.tx_antennas..=Layout::MAX_SLOT_SYMBOLS)
            .map(|slot_symbols| slot_symbols * self.slots)
            .take_while(|&symbols| self.is_physical() && self.layout(symbols).is_some())
            .take_while(affordable)
            .collect();
        if self.link_overhead {
            // Payloads are whole bytes, so the longest pilots that leave each payload are free.
            lengths.reverse();
            lengths.dedup_by_key(|symbols| self.layout(*symbols).map(Layout::payload_bytes));
            lengths.reverse();
        }
        if lengths.is_empty() { vec![self.slots * self.tx_antennas] } else { lengths }
    }

    /// The powers that pilots of this length may have.
    pub(super) fn pilot_powers_w(&self, symbols: usize) -> RangeInclusive<f64> {
        if let Some(power_w) = self.pilot_power_w {
            return power_w..=power_w;
        }
        if self.tracks_channels() {
            return self.even_pilots().power_w..=self.even_pilots().power_w;
        }
        if !self.is_physical() {
            let max_w = MAX_ENERGY * self.block_energy() / symbols as f64;
            return MIN_POWER * max_w..=max_w;
        }
        let max_w = (MAX_ENERGY * self.exhausting_power_w(symbols)).min(self.antenna_peak_w);
        let gains = self.tags.iter().map(|tag| tag.path.round_trip_gain());
        let snr_per_w =
            gains.fold(f64::INFINITY, f64::min) * self.slot_symbols(symbols) / self.noise_w;
        let even_w = self.tx_power_w / self.tx_antennas as f64;
        // A running reader must also hear tags that it does not know of yet.
        let min_w = if self.link_overhead {
            even_w * self.even_pilots().symbols as f64 / symbols as f64
        } else {
            (MIN_ESTIMATE_SNR / snr_per_w).min(even_w)
        };
        min_w.max(MIN_POWER * max_w).min(max_w)..=max_w
    }

    /// D, which is not whole if the paper's formulas are asked for such an α.
    pub(super) fn slot_symbols(&self, symbols: usize) -> f64 {
        symbols as f64 / self.slots as f64
    }

    /// The share of the block that a rate counts.
    pub fn data_share(&self, symbols: usize) -> f64 {
        let data_symbols = match self.layout(symbols) {
            Some(layout) if self.link_overhead => 8 * layout.payload_bytes(),
            _ if self.is_physical() => self.block_symbols.saturating_sub(symbols),
            _ => self.block_symbols,
        };
        data_symbols as f64 / self.block_symbols as f64
    }

    /// The incident power that `tag` lives on, given what the beam brings it.
    pub(super) fn sustaining_w(&self, pilots: Pilots, tag: usize, under_beam_w: f64) -> f64 {
        if !self.link_overhead {
            return under_beam_w;
        }
        let share = (self.sent_pilots(pilots.symbols) as f64 / self.block_symbols as f64).min(1.0);
        let pilots_w = self.tx_antennas as f64 * pilots.power_w * self.tags[tag].path.forward_gain;
        share * pilots_w + (1.0 - share) * under_beam_w
    }

    /// Whether a running reader averages its pilots over many blocks. The paper's bounds know
    /// nothing of that, and would starve the beam to pay for pilots that it does not need.
    fn tracks_channels(&self) -> bool {
        self.link_overhead && self.estimator == Method::Rank1
    }

    fn block_energy(&self) -> f64 {
        self.tx_power_w * self.block_symbols as f64
    }

    fn layout(&self, symbols: usize) -> Option<Layout> {
        Layout::new(self.block_symbols, self.slots, symbols / self.slots).ok()
    }

    /// The symbols in which the link really sends pilots: the silent slot and guards too.
    fn on_air_pilots(&self, symbols: usize) -> usize {
        self.layout(symbols).map_or(symbols, |layout| layout.pilots().len())
    }

    /// The symbols that the model counts as pilots.
    fn sent_pilots(&self, symbols: usize) -> usize {
        if self.link_overhead { self.on_air_pilots(symbols) } else { symbols }
    }

    /// The energy that the model counts for each watt of pilot power.
    fn pilot_cost(&self, symbols: usize) -> f64 {
        let antennas = if self.is_physical() { self.tx_antennas } else { 1 };
        (antennas * self.sent_pilots(symbols)) as f64
    }

    /// The pilot power at which the real link would have nothing left for the beam.
    fn exhausting_power_w(&self, symbols: usize) -> f64 {
        self.block_energy() / (self.tx_antennas * self.on_air_pilots(symbols)) as f64
    }
}
