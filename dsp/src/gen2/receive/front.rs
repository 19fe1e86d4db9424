//! The blind front end: from samples to decimated samples that hold only tags and noise.
//!
//! A decimated sample is the mean of `decimation` samples, so that all later work is the same at any
//! sample rate. Nothing is kept from one load to the next, and nothing is known of what was sent.

use super::carrier;
use super::cleaner::Cleaner;
use super::fluctuation::Fluctuation;
use super::steps::Step;
use super::tones::Tones;
use super::wander::WanderFilter;
use crate::antennas::{self, PerAntenna};
use crate::gen2::Uplink;
use crate::{Complex, Sample, Samples, SamplesView, kernel, narrow, widen};

/// A chip has between this many decimated samples and twice as many, or else a decimated sample is
/// one sample. Blurring the edges of chips this much costs 0.4 dB.
pub const DECIMATED_PER_CHIP: usize = 8;
/// The chips at the start of a window from which the carrier is learned.
const LEAD_CHIPS: f64 = 10.0;
/// The chips given up before the carrier goes, which it may do gradually.
const FADE_CHIPS: f64 = 1.5;
/// What changes little over this many chips is not a reply.
const WANDER_CHIPS: f64 = 16.0;
/// The least energy a decimated sample of a filtered tone that is more than rounding error.
const MIN_TONE: f32 = 1e-9;

/// What the samples hold of the reader's own carrier.
#[derive(Clone, Copy, Debug)]
pub enum Carrier<'a> {
    /// The caller has cancelled it, or nearly.
    Cancelled,
    /// It is the strongest thing in them, at any frequency up to about four times the BLF.
    /// Samples from where it goes off are ignored.
    Present {
        /// A rough DC offset for each antenna, such as the samples of a gap in the carrier.
        floor: &'a [Complex],
    },
}

#[derive(Clone, Debug)]
pub struct Front {
    pub decimated: Samples,
    /// The samples averaged into each decimated one.
    pub decimation: usize,
    /// The decimated samples in which the carrier was steady; more than are kept, if it then went
    /// off.
    pub steady_len: usize,
    /// What the samples were divided by, so that no square overflows.
    pub scale: f64,
    /// The turn of the carrier that was undone, in radians a decimated sample.
    pub step: f64,
    /// The carrier that was cancelled, in the scale of the decimated samples.
    pub carrier: PerAntenna,
    /// The decimated samples in a chip.
    pub chip: f64,
    pub fluctuation: Fluctuation,
    pub cleaner: Option<Cleaner>,
    /// Whether the decimated samples have yet to pass the high-pass filter, if there is one.
    lacks_high_pass: bool,
    tone: Vec<Sample>,
    filter: WanderFilter,
}

impl Front {
    pub fn new(antennas: usize, capacity: usize) -> Self {
        Self {
            decimated: Samples::new(antennas, capacity),
            decimation: 1,
            steady_len: 0,
            scale: 1.0,
            step: 0.0,
            carrier: PerAntenna::new(),
            chip: 1.0,
            fluctuation: Fluctuation::new(antennas, capacity),
            cleaner: None,
            lacks_high_pass: false,
            tone: vec![Sample::ZERO; capacity],
            filter: WanderFilter::new(capacity),
        }
    }

    /// From now on, cleans what is loaded for replies on `link`.
    pub fn add_cleaner(&mut self, link: &Uplink, samples_per_chip: f64) {
        self.set_decimation(samples_per_chip);
        let (antennas, capacity) = (self.decimated.row_count(), self.decimated.capacity());
        self.cleaner = Some(Cleaner::new(antennas, link, self.chip, capacity));
    }

    /// The tones that were cancelled in what is loaded, if any were.
    pub fn tones(&self) -> Option<&Tones> {
        self.cleaner.as_ref().map(|cleaner| &cleaner.tones).filter(|tones| tones.are_present())
    }

    /// The steps that were removed from it.
    pub fn steps(&self) -> &[Step] {
        self.cleaner.as_ref().map_or(&[], |cleaner| &cleaner.steps.removed)
    }

    /// The decimated samples that the channel filter spoils at the start, and drops at the end.
    pub fn reach(&self) -> usize {
        self.cleaner.as_ref().map_or(0, |cleaner| cleaner.filter.reach())
    }

    /// The share of chips whose noise is independent.
    pub fn bandwidth(&self) -> f64 {
        self.cleaner.as_ref().map_or(1.0, |cleaner| cleaner.filter.bandwidth)
    }

    /// Replaces the decimated samples. None are left if the samples are too few, or hold nothing.
    pub fn load(&mut self, samples: SamplesView, samples_per_chip: f64, carrier: Carrier) {
        self.set_decimation(samples_per_chip);
        let chip = self.chip;
        self.decimate(samples);
        let len = self.decimated.len();
        self.steady_len = len;
        let lead = ((LEAD_CHIPS * chip) as usize).max(4);
        let mut dc: PerAntenna = samples.rows().map(|_| Complex::ZERO).collect();
        if let Carrier::Present { floor } = carrier {
            let (decimated, stride) = (self.decimated.all(), ((chip / 2.0).ceil() as usize).max(1));
            self.steady_len = carrier::steady_len(decimated, floor, lead, stride);
            // A shallow gap holds some carrier, and then no offset at all is the better guess.
            let judged =
                decimated.window(0..self.steady_len.saturating_sub(lead).max(lead).min(len));
            if *dc == *floor
                || carrier::unsteadiness(judged, floor) < 4.0 * carrier::unsteadiness(judged, &dc)
            {
                dc.copy_from_slice(floor);
            } else {
                self.steady_len = carrier::steady_len(decimated, &dc, lead, stride);
            }
            if self.steady_len < len {
                self.decimated
                    .set_len(self.steady_len.saturating_sub((FADE_CHIPS * chip) as usize));
            }
        }
        if self.decimated.len() < lead {
            return self.decimated.set_len(0);
        }
        let has_signal = self.normalise(&dc);
        if !has_signal {
            return self.decimated.set_len(0);
        }
        self.step = 0.0;
        if matches!(carrier, Carrier::Present { .. }) {
            self.derotate();
        }
        self.carrier = antennas::means(self.decimated.window(0..lead));
        self.cancel_carrier();
        self.clean();
        self.high_pass();
    }

    /// Replaces the decimated samples by more of the same, which have no carrier and are finite.
    /// The high-pass filter is left for later, since it costs less once they are combined.
    pub fn reload(&mut self, samples: SamplesView) {
        self.reload_unfiltered(samples);
        self.clean();
    }

    /// The same with no filter at all, and with tones and steps left in.
    pub fn reload_unfiltered(&mut self, samples: SamplesView) {
        self.decimate(samples);
        assert!(self.decimated.len() >= self.steady_len, "a reload cannot be shorter");
        let gain = self.scale.recip() as f32;
        self.decimated.rows_mut().for_each(|row| row.iter_mut().for_each(|sample| *sample *= gain));
        self.cancel_carrier();
    }

    /// Applies the low-pass filter to a combination of such samples. Returns how much of it is left.
    pub fn low_pass_combined(&mut self, combined: &mut [Sample]) -> usize {
        let len = combined.len();
        self.cleaner.as_mut().map_or(len, |cleaner| cleaner.filter.low_pass.apply_to_row(combined))
    }

    /// The same for the filter that then removes what is slow.
    pub fn high_pass_combined(&mut self, combined: &mut [Sample]) -> usize {
        if self.bandwidth() == 1.0 && combined.len() >= 4 {
            self.filter.apply(combined, (WANDER_CHIPS * self.chip) as usize);
        }
        self.lacks_high_pass = true;
        self.finish(combined)
    }

    /// Applies the high-pass filter to every antenna, if that is still due.
    pub fn high_pass(&mut self) {
        let filter = self.cleaner.as_mut().and_then(|cleaner| cleaner.filter.high_pass.as_mut());
        if let Some(filter) = filter.filter(|_| self.lacks_high_pass) {
            filter.apply(&mut self.decimated);
        }
        self.lacks_high_pass = false;
    }

    /// The same for a combination of the decimated samples. Returns how much of it is left.
    pub fn finish(&mut self, combined: &mut [Sample]) -> usize {
        let filter = self.cleaner.as_mut().and_then(|cleaner| cleaner.filter.high_pass.as_mut());
        let len = combined.len();
        filter.filter(|_| self.lacks_high_pass).map_or(len, |filter| filter.apply_to_row(combined))
    }

    fn set_decimation(&mut self, samples_per_chip: f64) {
        self.decimation = (samples_per_chip as usize / DECIMATED_PER_CHIP).max(1);
        self.chip = samples_per_chip / self.decimation as f64;
    }

    fn cancel_carrier(&mut self) {
        for (row, &carrier) in self.decimated.rows_mut().zip(&self.carrier) {
            kernel::add_constant(narrow(-carrier), row);
        }
    }

    fn clean(&mut self) {
        if let Some(cleaner) = &mut self.cleaner {
            cleaner.clean(&mut self.decimated, self.chip, &mut self.fluctuation);
        }
        self.lacks_high_pass = true;
        let is_high_passed = self.bandwidth() < 1.0;
        if !is_high_passed && self.decimated.len() >= 4 {
            self.remove_residual_carrier((WANDER_CHIPS * self.chip) as usize);
        }
    }

    /// Replaces the decimated samples by the plain means of `samples`.
    pub fn decimate(&mut self, samples: SamplesView) {
        let len = (samples.len() / self.decimation).min(self.decimated.capacity());
        self.decimated.set_len(len);
        for (decimated, row) in self.decimated.rows_mut().zip(samples.rows()) {
            match self.decimation {
                1 => decimated.copy_from_slice(&row[..len]),
                decimation => kernel::integrate(&row[..len * decimation], decimation, decimated),
            }
        }
    }

    /// Subtracts `dc`, scales to a peak near 1, and zeroes decimated samples that are not finite.
    fn normalise(&mut self, dc: &[Complex]) -> bool {
        let mut peak = 0f32;
        for (row, &dc) in self.decimated.rows_mut().zip(dc) {
            for sample in row {
                let centred = *sample - narrow(dc);
                let size = centred.l1_norm();
                *sample = if size.is_finite() { centred } else { Sample::ZERO };
                peak = if size.is_finite() && size > peak { size } else { peak };
            }
        }
        self.scale = peak.into();
        let gain = peak.recip();
        self.decimated.rows_mut().for_each(|row| row.iter_mut().for_each(|sample| *sample *= gain));
        gain.is_finite()
    }

    /// Brings the carrier to 0 Hz. Only then can a missing decimated sample be taken from its
    /// neighbour.
    fn derotate(&mut self) {
        let tone = &mut self.tone[..self.decimated.len()];
        self.step = carrier::fit(&mut self.decimated, tone);
        tone.iter_mut().for_each(|phasor| *phasor = phasor.conj());
        for row in self.decimated.rows_mut() {
            let first = row.iter().zip(&*tone).find(|(sample, _)| **sample != Sample::ZERO);
            let mut held = first.map_or(Sample::ZERO, |(sample, phasor)| sample * phasor);
            for (sample, phasor) in row.iter_mut().zip(&*tone) {
                held = if *sample == Sample::ZERO { held } else { *sample * phasor };
                *sample = held;
            }
        }
    }

    /// Removes the carrier's wander, and the tone into which the last of the DC offset has turned.
    fn remove_residual_carrier(&mut self, span: usize) {
        self.decimated.rows_mut().for_each(|row| self.filter.apply(row, span));
        if self.step == 0.0 {
            return;
        }
        let tone = &mut self.tone[..self.decimated.len()];
        self.filter.apply(tone, span);
        let energy = kernel::energy(tone);
        if energy > MIN_TONE * tone.len() as f32 {
            for row in self.decimated.rows_mut() {
                let amplitude = widen(kernel::correlate(row, tone)) / f64::from(energy);
                kernel::add_scaled(narrow(-amplitude), tone, row);
            }
        }
    }
}
