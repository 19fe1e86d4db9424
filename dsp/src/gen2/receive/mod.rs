//! The receiver of tags' replies.

mod acquire;
mod carrier;
mod channel_filter;
mod cleaner;
mod clock;
mod combiner;
mod filtered;
mod fluctuation;
mod front;
mod integral;
mod pattern;
mod presence;
mod read;
mod search;
mod shortcut;
mod steps;
mod sureness;
mod tones;
mod track;
mod trellis;
mod wander;

use std::ops::RangeInclusive;

pub use self::acquire::Preamble;
use self::combiner::Combiner;
pub use self::front::Carrier;
use self::front::{DECIMATED_PER_CHIP, Front};
use self::integral::Integral;
use self::pattern::{MAX_PREAMBLE_SYMBOLS, Pattern};
pub use self::read::{DecodeFailure, Decoded, Reception};
use self::search::Search;
use self::track::Symbol;
use self::trellis::Trellis;
use super::line_code::MAX_PREAMBLE_CHIPS;
use super::{Format, Uplink};
use crate::antennas::power_w;
use crate::widely_linear::Covariance;
use crate::{Complex, Matrix, Sample, Samples, SamplesView};

/// Finds, measures and decodes one tag's reply in the samples that follow a command.
///
/// The stages are [`load`](Self::load), [`find`](Self::find), [`estimate`](Self::estimate) and
/// [`read`](Self::read); [`receive`](Self::receive) runs the last three. To decode tags that reply
/// at once, separate them with a [`Detector`](crate::detect::Detector) and load each stream into a receiver of one antenna.
///
/// Times count from the start of the first sample loaded.
#[derive(Clone, Debug)]
pub struct Receiver {
    sample_rate_hz: f64,
    link: Uplink,
    pattern: Pattern,
    front: Front,
    /// Each antenna's samples, and the same once whitened for the search.
    rows: Vec<Integral>,
    whitened: Vec<Integral>,
    /// What the channel filter leaves of a preamble's amplitude.
    filter_gain: f64,
    search: Search,
    /// The chips of a preamble and of the silence before it, on each antenna and combined.
    chips: Samples,
    combined_chips: Vec<Sample>,
    measured: Matrix,
    /// The error covariance of `measured`, against the covariance of the combiner's errors.
    error_share: f64,
    combiner: Combiner,
    signature: Vec<Complex>,
    error: Covariance,
    combined: Vec<Sample>,
    stream: Integral,
    symbols: Vec<Symbol>,
    /// Those of `symbols` that the latest decoding used.
    decoded: usize,
    doubt: f64,
    values: Vec<f32>,
    trellis: Trellis,
}

impl Receiver {
    /// The share of empty windows that [`receive`](Self::receive) may take for a reply.
    pub const FALSE_ALARMS: f64 = 5e-5;

    /// A receiver with room for `most_chips` nominal chips, on `link` or any later one.
    pub fn new(antennas: usize, sample_rate_hz: f64, link: Uplink, most_chips: usize) -> Self {
        let decimated = 2 * DECIMATED_PER_CHIP * most_chips;
        let chips = acquire::SILENCE_CHIPS + MAX_PREAMBLE_CHIPS;
        let symbols = most_chips + MAX_PREAMBLE_SYMBOLS;
        Self {
            sample_rate_hz,
            link,
            pattern: Pattern::new(&link),
            front: Front::new(antennas, decimated),
            rows: (0..antennas).map(|_| Integral::new(decimated)).collect(),
            whitened: (0..antennas).map(|_| Integral::new(decimated)).collect(),
            filter_gain: 1.0,
            search: Search::new(),
            chips: Samples::new(antennas, chips),
            combined_chips: vec![Sample::ZERO; chips],
            measured: Matrix::zeros(antennas, 1),
            error_share: 0.0,
            combiner: Combiner::new(antennas, chips),
            signature: vec![Complex::ZERO; antennas],
            error: Covariance::new(antennas),
            combined: vec![Sample::ZERO; decimated],
            stream: Integral::new(decimated),
            symbols: vec![Symbol::default(); symbols],
            decoded: 0,
            doubt: 0.0,
            values: Vec::with_capacity(symbols),
            trellis: Trellis::new(symbols),
        }
    }

    /// The link that replies are expected on.
    pub fn link(&self) -> &Uplink {
        &self.link
    }

    /// Changes the link. What is loaded stays good only if the BLF is the same.
    pub fn set_link(&mut self, link: Uplink) {
        (self.link, self.pattern) = (link, Pattern::new(&link));
    }

    /// Takes in samples that begin once the carrier has settled after a command, and cancels the
    /// carrier. A chip should last four samples or more. Samples that are not finite are bridged.
    pub fn load(&mut self, samples: SamplesView, carrier: Carrier) {
        self.front.load(samples, self.link.chip_s() * self.sample_rate_hz, carrier);
        self.integrate_rows();
        let Front { decimated, fluctuation, chip, .. } = &mut self.front;
        fluctuation.measure(decimated.all(), *chip);
        fluctuation.prepare_search(decimated.all());
        let whitened = &mut self.combined[..decimated.len()];
        for (index, row) in self.whitened.iter_mut().enumerate() {
            fluctuation.whiten(index, decimated.all(), whitened);
            row.set(whitened);
        }
    }

    /// Takes in more of the reply that was last [estimated](Self::estimate), without preparing for
    /// a search. `samples` begin where those loaded did, are finite, and have no carrier.
    ///
    /// To answer quickly, load, search and estimate as soon as the preamble is in, then reload when
    /// the reply has ended, and go on with the [`Preamble`] already found.
    ///
    /// # Panics
    /// If they are fewer than those loaded.
    #[doc(hidden)]
    pub fn reload(&mut self, samples: SamplesView) {
        self.front.reload(samples);
        self.combine();
    }

    /// The loaded reply that begins within `starts_s`, if one does.
    pub fn receive(&mut self, starts_s: RangeInclusive<f64>, format: Format) -> Option<Reception> {
        let preamble = self.find(starts_s, Self::FALSE_ALARMS)?;
        self.estimate(&preamble);
        Some(self.read(&preamble, format))
    }

    /// How much of what was loaded came before the carrier went off.
    #[doc(hidden)]
    pub fn steady_s(&self) -> f64 {
        self.front.steady_len as f64 * self.decimated_period_s()
    }

    /// The frequency of the loaded carrier.
    pub fn carrier_offset_hz(&self) -> f64 {
        self.front.step / std::f64::consts::TAU / self.decimated_period_s()
    }

    /// The power of the loaded carrier, summed over the antennas.
    pub fn carrier_w(&self) -> f64 {
        power_w(&self.front.carrier) * self.front.scale.powi(2)
    }

    /// The latest result of [`estimate`](Self::estimate).
    pub fn signature(&self) -> &[Complex] {
        &self.signature
    }

    fn integrate_rows(&mut self) {
        self.rows
            .iter_mut()
            .zip(self.front.decimated.rows())
            .for_each(|(row, decimated)| row.set(decimated));
    }

    fn combine(&mut self) {
        let combined = &mut self.combined[..self.front.decimated.len()];
        self.combiner.apply(self.front.decimated.all(), combined);
        let len = self.front.finish(combined);
        self.stream.set(&combined[..len]);
    }

    fn decimated_period_s(&self) -> f64 {
        self.front.decimation as f64 / self.sample_rate_hz
    }
}
