//! Runs the matched filter over samples as they come, and assembles each
//! block's symbols.

use std::collections::VecDeque;

use scatterbeam_dsp::block::{MatchedFilter, marker};
use scatterbeam_dsp::{Samples, SamplesView};
use scatterbeam_hal::Time;

use crate::messages::Burst;

/// Room for the blocks announced but not yet begun: 51 ms of the default link. Past it the oldest
/// is dropped.
const PENDING: usize = 64;

pub struct BlockAssembler {
    filter: MatchedFilter,
    pending: VecDeque<Burst>,
    /// The block under way, and the time of the next sample that it needs.
    open: Option<(Burst, Time)>,
    /// Its symbols, and the samples of an unfinished one.
    pub symbols: Samples,
    partial: Samples,
    /// The samples of its marker.
    pub marker: Samples,
}

#[allow(clippy::large_enum_variant, reason = "a box would allocate on the sample path")]
pub enum Assembled {
    Whole(Burst),
    /// Some of the block that began at this time never arrived.
    Broken(Time),
}

impl BlockAssembler {
    pub fn new(rx_antennas: usize, block_symbols: usize, filter: MatchedFilter) -> Self {
        let samples_per_symbol = filter.samples_per_symbol();
        Self {
            filter,
            pending: VecDeque::with_capacity(PENDING),
            open: None,
            symbols: Samples::new(rx_antennas, block_symbols),
            partial: Samples::new(rx_antennas, samples_per_symbol),
            marker: Samples::new(rx_antennas, marker::SYMBOLS * samples_per_symbol),
        }
    }

    pub fn expect(&mut self, burst: &Burst) {
        // Blocks still due after this one were announced before the clock jumped back.
        self.pending.retain(|earlier| earlier.start < burst.start);
        if self.pending.len() == PENDING {
            self.pending.pop_front();
        }
        self.pending.push_back(burst.clone());
    }

    /// Takes samples off the front of `samples`, moving `time` on, until a block ends or they do.
    pub fn assemble(
        &mut self,
        delay: i64,
        time: &mut Time,
        samples: &mut SamplesView,
    ) -> Option<Assembled> {
        let (burst, due) = match self.open.take() {
            Some(open) => open,
            None => self.begin(delay, time, samples)?,
        };
        if due != *time {
            return Some(Assembled::Broken(burst.start));
        }
        let have = self.symbols.len() * self.filter.samples_per_symbol() + self.partial.len();
        let lacking = burst.layout.frame().end * self.filter.samples_per_symbol() - have;
        let taken = split_off(time, samples, lacking.min(samples.len()));
        let room = self.marker.capacity() - self.marker.len();
        self.marker.extend(taken.window(0..room.min(taken.len())));
        self.integrate(taken);
        if taken.len() == lacking {
            return Some(Assembled::Whole(burst));
        }
        self.open = Some((burst, *time));
        None
    }

    /// Skips to the next block, if it begins no later than these samples.
    fn begin(
        &mut self,
        delay: i64,
        time: &mut Time,
        samples: &mut SamplesView,
    ) -> Option<(Burst, Time)> {
        let due = self.pending.front()?.start.saturating_add_signed(delay);
        let wait =
            usize::try_from(due.saturating_sub(*time)).ok().filter(|&wait| wait < samples.len())?;
        split_off(time, samples, wait);
        self.symbols.set_len(0);
        self.partial.set_len(0);
        self.marker.set_len(0);
        Some((self.pending.pop_front()?, due))
    }

    fn integrate(&mut self, mut samples: SamplesView) {
        let decimation = self.filter.samples_per_symbol();
        if !self.partial.is_empty() {
            let head = samples.len().min(decimation - self.partial.len());
            self.partial.extend(samples.window(0..head));
            if self.partial.len() < decimation {
                return;
            }
            append_symbols(self.partial.all(), &self.filter, &mut self.symbols);
            samples = samples.window(head..samples.len());
        }
        let whole = samples.len() - samples.len() % decimation;
        append_symbols(samples.window(0..whole), &self.filter, &mut self.symbols);
        self.partial.set_len(0);
        self.partial.extend(samples.window(whole..samples.len()));
    }
}

fn append_symbols(samples: SamplesView, filter: &MatchedFilter, symbols: &mut Samples) {
    let have = symbols.len();
    symbols.set_len(have + samples.len() / filter.samples_per_symbol());
    samples
        .rows()
        .zip(symbols.rows_mut())
        .for_each(|(row, symbols)| filter.apply(row, &mut symbols[have..]));
}

fn split_off<'a>(time: &mut Time, samples: &mut SamplesView<'a>, count: usize) -> SamplesView<'a> {
    let front = samples.window(0..count);
    *time += count as Time;
    *samples = samples.window(count..samples.len());
    front
}

#[cfg(test)]
mod tests;
