//! `[link]`

use scatterbeam_dsp::block::{Layout, LayoutError};
use serde::{Deserialize, Serialize};

use super::Setup;
use super::check::{Problem, within};

const MAX_BLOCK_SAMPLES: usize = 1 << 16;

/// The links that the reader speaks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Protocol {
    /// The paper's link, for tags that you program.
    #[default]
    Block,
    /// EPC Gen2 (ISO 18000-63).
    Gen2,
}

/// Which link to run, and the shape of a block.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LinkParams {
    /// The link.
    pub protocol: Protocol,
    /// T: the symbols in a block.
    pub block_symbols: usize,
    /// The radio's samples in one of them.
    pub samples_per_symbol: usize,
    /// α: the tags' slots together. Left out, the planner chooses.
    pub pilot_symbols: Option<usize>,
    /// On each antenna. Left out, the planner chooses.
    pub pilot_power_w: Option<f64>,
}

impl Default for LinkParams {
    fn default() -> Self {
        Self {
            protocol: Protocol::Block,
            block_symbols: 200,
            samples_per_symbol: 8,
            pilot_symbols: None,
            pilot_power_w: None,
        }
    }
}

#[doc(hidden)]
impl LinkParams {
    pub fn block_samples(&self) -> usize {
        self.block_symbols * self.samples_per_symbol
    }
}

impl Setup {
    /// The block with the configured pilots, or else the shortest that will do.
    ///
    /// This and [`check_pilot_power`](Self::check_pilot_power) bind only a link that goes on the
    /// air. The paper's formulas, which `plan` evaluates, know neither markers nor peak power.
    pub fn layout(&self) -> Result<Layout, Problem> {
        let (slots, antennas) = (self.slots(), self.info.tx_antennas);
        let pilot_symbols = self.link.pilot_symbols.unwrap_or(slots * antennas);
        if !pilot_symbols.is_multiple_of(slots) || pilot_symbols < slots * antennas {
            let nearest = pilot_symbols.next_multiple_of(slots).max(slots * antennas);
            let message = format!(
                "{pilot_symbols} symbols cannot give each of {slots} tag slots an equal turn of \
                 at least {antennas}, one for each transmit antenna; use {nearest}"
            );
            return Err(Problem::new("link.pilot_symbols", message));
        }
        Layout::new(self.link.block_symbols, slots, pilot_symbols / slots).map_err(|error| match error {
            LayoutError::TooShort { .. } => Problem::new(
                "link.block_symbols",
                format!("{error}; lengthen the block, or use fewer pilot symbols, tags or transmit antennas"),
            ),
            LayoutError::TooLong(_) => Problem::new("link.block_symbols", error),
            _ => Problem::new("link.pilot_symbols", error),
        })
    }

    /// Refuses pilots that one antenna may not send, or that leave no energy for the beam.
    pub fn check_pilot_power(&self, layout: Layout) -> Result<(), Problem> {
        let Some(power_w) = self.link.pilot_power_w else { return Ok(()) };
        let peak_w = self.radio.peak_w();
        let antenna_symbols = (self.info.tx_antennas * layout.pilots().len()) as f64;
        let whole_block_w = self.radio.tx_power_w * layout.block_symbols() as f64 / antenna_symbols;
        let message = if power_w > peak_w {
            format!(
                "{power_w} W is over the {peak_w} W that one antenna may send; lower it, or raise radio.antenna_peak_w"
            )
        } else if power_w >= whole_block_w {
            format!(
                "pilots at {power_w} W would use up all of radio.tx_power_w; stay under {whole_block_w:.3} W"
            )
        } else {
            return Ok(());
        };
        Err(Problem::new("link.pilot_power_w", message))
    }

    pub(super) fn check_link(&self) -> Result<(), Problem> {
        within("link.block_symbols", self.link.block_symbols, 2..=Layout::MAX_BLOCK_SYMBOLS)?;
        within("link.samples_per_symbol", self.link.samples_per_symbol, 2..=256)?;
        if self.link.block_samples() > MAX_BLOCK_SAMPLES {
            let message = format!(
                "a block may have at most {MAX_BLOCK_SAMPLES} samples; shorten it or its symbols"
            );
            return Err(Problem::new("link.samples_per_symbol", message));
        }
        within("link.pilot_power_w", self.link.pilot_power_w, 1e-12..=1e3)?;
        match self.link.pilot_symbols {
            Some(0) => Err(Problem::new(
                "link.pilot_symbols",
                "there must be pilots; leave the key out to have them chosen",
            )),
            Some(symbols) if symbols >= self.link.block_symbols => Err(Problem::new(
                "link.pilot_symbols",
                format!(
                    "{symbols} pilot symbols do not fit a block of {}; use fewer, or raise link.block_symbols",
                    self.link.block_symbols
                ),
            )),
            _ => Ok(()),
        }
    }
}
