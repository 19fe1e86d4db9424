//! The blind front end: from samples to decimated samples that hold only tags and noise.
//!
//! A decimated sample is the mean of `decimation` samples, so that all later work is the same at any
//! sample rate. Nothing is kept from one load to the next, and nothing is known of what was sent.

use super::carrier;
use super::wander::WanderFilter;
use crate::antennas::{self, PerAntenna};
use crate::leakage::Canceller;
use crate::oscillator::detector::CarrierErrors;
use crate::oscillator::{Oscillators, PhaseNoise};
use crate::whiten::Whitener;
use crate::{Complex, Sample, Samples, SamplesView, kernel, narrow, widen};

/// A chip has between this many decimated samples and twice as many, or else a decimated sample is
/// one sample. Blurring the edges of chips this much costs 0.4 dB.
pub const DECIMATED_PER_CHIP: usize = 8;
/// Phase noise is removed if the carrier's phase errs this many times as much as its amplitude, in
/// power. A single measurement of about 20 sums decides, in which circular noise passes with the
/// chance `P(F(20, 20) > 4)`, or 0.2 %.
const PHASE_NOISE_RATIO: f64 = 4.0;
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
    pub canceller: Canceller,
    /// The decimated samples as they were before phase noise was taken from them; empty if none
    /// was.
    pub plain: Samples,
    phase_noise: PhaseNoise,
    white: Whitener,
    tone: Vec<Sample>,
    ones: Vec<Sample>,
    filter: WanderFilter,
    wander_span: usize,
}

impl Front {
    pub fn new(antennas: usize, capacity: usize) -> Self {
        Self {
            decimated: Samples::new(antennas, capacity),
            decimation: 1,
            steady_len: 0,
            scale: 1.0,
            step: 0.0,
            canceller: Canceller::new(antennas, 1),
            plain: Samples::new(antennas, capacity),
            phase_noise: PhaseNoise::new(Oscillators::Shared, antennas, capacity),
            white: Whitener::new(antennas, 0),
            tone: vec![Sample::ZERO; capacity],
            ones: vec![Sample::ONE; 2 * DECIMATED_PER_CHIP * LEAD_CHIPS as usize],
            filter: WanderFilter::new(capacity),
            wander_span: 0,
        }
    }

    /// Replaces the decimated samples. None are left if the samples are too few, or hold nothing.
    pub fn load(&mut self, samples: SamplesView, samples_per_chip: f64, carrier: Carrier) {
        self.decimation = (samples_per_chip as usize / DECIMATED_PER_CHIP).max(1);
        let chip = samples_per_chip / self.decimation as f64;
        self.decimate(samples);
        self.plain.set_len(0);
        let len = self.decimated.len();
        self.steady_len = len;
        self.wander_span = (WANDER_CHIPS * chip) as usize;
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
        self.canceller.forget();
        self.canceller
            .learn(self.decimated.window(0..lead), SamplesView::single(&self.ones[..lead]));
        let all = 0..self.decimated.len();
        self.canceller.cancel_carrier(&[Complex::ONE], &mut self.decimated, all);
        self.remove_residual_carrier(self.wander_span);
        if matches!(carrier, Carrier::Present { .. })
            && self.has_phase_noise(lead, (chip / 2.0).ceil() as usize)
        {
            self.plain.extend(self.decimated.all());
            let leakage = self.canceller.leakage();
            self.phase_noise.set_subspace(
                leakage.as_slice(),
                leakage,
                &[Complex::ONE],
                &self.white,
            );
            self.phase_noise.remove(&mut self.decimated);
        }
    }

    /// Judges by the first `lead` decimated samples, in sums of `stride`. One antenna has no
    /// dimension to spare.
    fn has_phase_noise(&mut self, lead: usize, stride: usize) -> bool {
        let leakage = self.canceller.leakage();
        let errors = &mut self.tone[..lead];
        antennas::combine(
            leakage.iter().map(Complex::conj),
            self.decimated.window(0..lead),
            errors,
        );
        let errors = CarrierErrors::of(errors.chunks_exact(stride).map(kernel::sum));
        leakage.len() > 1 && errors.shows_phase_noise(PHASE_NOISE_RATIO)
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

    /// Does to a combination of freshly decimated samples what the last load did to each
    /// antenna's.
    pub fn finish(&mut self, combined: &mut [Sample]) {
        let gain = self.scale.recip() as f32;
        combined.iter_mut().for_each(|sample| *sample *= gain);
        self.filter.apply(combined, self.wander_span);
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
