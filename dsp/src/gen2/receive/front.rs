//! From samples to cells that hold only the tags' modulation and noise.
//!
//! A cell is the mean of a run of samples, so that all later work is the same at any sample rate.

use arrayvec::ArrayVec;

use super::carrier;
use super::wander::WanderFilter;
use crate::leakage::Canceller;
use crate::oscillator::{Oscillators, PhaseNoise};
use crate::whiten::Whitener;
use crate::{Complex, MAX_ANTENNAS, Sample, Samples, Window, kernel, narrow, widen};

/// A chip has between this many cells and twice as many, or else a cell is one sample. Blurring
/// the edges of chips this much costs 0.4 dB.
pub const CELLS_PER_CHIP: usize = 8;
/// Phase noise is removed if the carrier's phase errs this many times as much as its amplitude.
const PHASE_EXCESS: f32 = 4.0;
/// The chips at the start of a window from which the carrier is learned.
const LEAD_CHIPS: f64 = 10.0;
/// The chips given up before the carrier goes, which it may do gradually.
const FADE_CHIPS: f64 = 1.5;
/// What changes little over this many chips is not a reply.
const WANDER_CHIPS: f64 = 16.0;
/// The least energy a cell of a filtered tone that is more than rounding error.
const LEAST_TONE: f32 = 1e-9;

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
    pub cells: Samples,
    /// Samples a cell.
    pub run: usize,
    /// The cells in which the carrier was steady; more than are kept, if it then went off.
    pub steady_len: usize,
    /// What the samples were divided by, so that no square overflows.
    pub scale: f64,
    /// The turn of the carrier that was undone, in radians a cell.
    pub step: f64,
    pub canceller: Canceller,
    /// The cells as they were before phase noise was taken from them; empty if none was.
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
            cells: Samples::new(antennas, capacity),
            run: 1,
            steady_len: 0,
            scale: 1.0,
            step: 0.0,
            canceller: Canceller::new(antennas, 1),
            plain: Samples::new(antennas, capacity),
            phase_noise: PhaseNoise::new(Oscillators::Shared, antennas, capacity),
            white: Whitener::new(antennas, 0),
            tone: vec![Sample::ZERO; capacity],
            ones: vec![Sample::ONE; 2 * CELLS_PER_CHIP * LEAD_CHIPS as usize],
            filter: WanderFilter::new(capacity),
            wander_span: 0,
        }
    }

    /// Replaces the cells. None are left if the samples are too few, or hold nothing.
    pub fn load(&mut self, samples: Window, samples_per_chip: f64, carrier: Carrier) {
        self.run = (samples_per_chip as usize / CELLS_PER_CHIP).max(1);
        let chip = samples_per_chip / self.run as f64;
        self.gather(samples);
        self.plain.set_len(0);
        let len = self.cells.len();
        (self.steady_len, self.wander_span) = (len, (WANDER_CHIPS * chip) as usize);
        let lead = ((LEAD_CHIPS * chip) as usize).max(4);
        let mut dc: ArrayVec<_, MAX_ANTENNAS> = samples.rows().map(|_| Complex::ZERO).collect();
        if let Carrier::Present { floor } = carrier {
            let (cells, stride) = (self.cells.all(), ((chip / 2.0).ceil() as usize).max(1));
            self.steady_len = carrier::steady_len(cells, floor, lead, stride);
            // A shallow gap holds some carrier, and then no offset at all is the better guess.
            let judged = cells.window(0..self.steady_len.saturating_sub(lead).max(lead).min(len));
            if *dc == *floor
                || carrier::unsteadiness(judged, floor) < 4.0 * carrier::unsteadiness(judged, &dc)
            {
                dc.copy_from_slice(floor);
            } else {
                self.steady_len = carrier::steady_len(cells, &dc, lead, stride);
            }
            if self.steady_len < len {
                self.cells.set_len(self.steady_len.saturating_sub((FADE_CHIPS * chip) as usize));
            }
        }
        if self.cells.len() < lead || !self.normalise(&dc) {
            return self.cells.set_len(0);
        }
        self.step = 0.0;
        if matches!(carrier, Carrier::Present { .. }) {
            self.stop_turning();
        }
        self.canceller.forget();
        self.canceller.learn(self.cells.window(0..lead), Window::single(&self.ones[..lead]));
        let all = 0..self.cells.len();
        self.canceller.cancel_carrier(&[Complex::ONE], &mut self.cells, all);
        self.remove_remains(self.wander_span);
        if matches!(carrier, Carrier::Present { .. })
            && self.has_phase_noise(lead, (chip / 2.0).ceil() as usize)
        {
            self.plain.extend(self.cells.all());
            let leakage = self.canceller.leakage();
            self.phase_noise.aim(leakage.as_slice(), leakage, &[Complex::ONE], &self.white);
            self.phase_noise.remove(&mut self.cells);
        }
    }

    /// Judges by the first `lead` cells, in sums of `stride`. One antenna has no dimension to spare.
    fn has_phase_noise(&mut self, lead: usize, stride: usize) -> bool {
        let weights: ArrayVec<_, MAX_ANTENNAS> =
            self.canceller.leakage().iter().map(|leak| narrow(leak.conj())).collect();
        let errors = &mut self.tone[..lead];
        kernel::combine(&weights, self.cells.window(0..lead), errors);
        let sums = errors.chunks_exact(stride).map(kernel::sum);
        let (phase, amplitude) = sums.fold((0.0, 0.0), |(phase, amplitude), sum| {
            (phase + sum.im * sum.im, amplitude + sum.re * sum.re)
        });
        weights.len() > 1 && phase > PHASE_EXCESS * amplitude
    }

    /// Replaces the cells by the plain means of `samples`.
    pub fn gather(&mut self, samples: Window) {
        let len = (samples.len() / self.run).min(self.cells.capacity());
        self.cells.set_len(len);
        for (cells, row) in self.cells.rows_mut().zip(samples.rows()) {
            match self.run {
                1 => cells.copy_from_slice(&row[..len]),
                run => kernel::integrate(&row[..len * run], run, cells),
            }
        }
    }

    /// Does to a combination of gathered cells what the last load did to each antenna's.
    pub fn finish(&mut self, combined: &mut [Sample]) {
        let gain = self.scale.recip() as f32;
        combined.iter_mut().for_each(|cell| *cell *= gain);
        self.filter.apply(combined, self.wander_span);
    }

    /// Subtracts `dc`, scales to a peak near 1, and zeroes cells that are not finite.
    fn normalise(&mut self, dc: &[Complex]) -> bool {
        let mut peak = 0f32;
        for (row, &dc) in self.cells.rows_mut().zip(dc) {
            for cell in row {
                let centred = *cell - narrow(dc);
                let size = centred.l1_norm();
                *cell = if size.is_finite() { centred } else { Sample::ZERO };
                peak = if size.is_finite() && size > peak { size } else { peak };
            }
        }
        self.scale = peak.into();
        let gain = peak.recip();
        self.cells.rows_mut().for_each(|row| row.iter_mut().for_each(|cell| *cell *= gain));
        gain.is_finite()
    }

    /// Brings the carrier to 0 Hz. Only then can a missing cell be taken from its neighbour.
    fn stop_turning(&mut self) {
        let tone = &mut self.tone[..self.cells.len()];
        self.step = carrier::fit(&mut self.cells, tone);
        tone.iter_mut().for_each(|phasor| *phasor = phasor.conj());
        for row in self.cells.rows_mut() {
            let first = row.iter().zip(&*tone).find(|(cell, _)| **cell != Sample::ZERO);
            let mut held = first.map_or(Sample::ZERO, |(cell, phasor)| cell * phasor);
            for (cell, phasor) in row.iter_mut().zip(&*tone) {
                held = if *cell == Sample::ZERO { held } else { *cell * phasor };
                *cell = held;
            }
        }
    }

    /// Removes the carrier's wander, and the tone into which the last of the DC offset has turned.
    fn remove_remains(&mut self, span: usize) {
        self.cells.rows_mut().for_each(|row| self.filter.apply(row, span));
        if self.step == 0.0 {
            return;
        }
        let tone = &mut self.tone[..self.cells.len()];
        self.filter.apply(tone, span);
        let energy = kernel::energy(tone);
        if energy > LEAST_TONE * tone.len() as f32 {
            for row in self.cells.rows_mut() {
                let amplitude = widen(kernel::correlate(row, tone)) / f64::from(energy);
                kernel::add_scaled(narrow(-amplitude), tone, row);
            }
        }
    }
}
