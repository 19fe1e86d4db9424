//! The covariance of all that changes from one chip to the next: tags, interference and noise.
//!
//! It needs no timing, and so serves the stages that come before a reply is found.

use super::combiner;
use crate::antennas::PerAntenna;
use crate::widely_linear::{Covariance, RealRows};
use crate::{Complex, Sample, Samples, SamplesView, kernel};

/// The diagonal loading, in noise floors: enough to steady the smallest eigenvalues.
const LOADING_FLOORS: f64 = 0.25;
/// What the search adds to that for each further antenna. Whitening lowers a tag as it does
/// interference, and so raises against it the dimensions that hold only noise. With four antennas
/// and an Eb/N0 of 11 dB, this keeps that to 2 dB.
const FLOORS_PER_ANTENNA: f64 = 2.0;
/// And what it adds while no dimension stands out, so that there is nothing to whiten but a weak tag.
/// With one antenna that falls to a quarter of a floor where one dimension has 20 times the other's.
const EVEN_FLOORS: f64 = 8.0;
/// A spur far above the band may fall in a null of the differences, and yet meet a harmonic of the
/// search's square wave. The ninth takes in this share of its power.
const RIPPLE_SHARE: f64 = 1.0 / 81.0;

#[derive(Clone, Debug)]
pub struct Fluctuation {
    /// The means of about half a chip each, and how many samples that is.
    pub cells: Samples,
    pub cell_len: usize,
    /// Half the difference between a chip and the next, at every cell.
    pub differences: Samples,
    ripple: Samples,
    rows: RealRows,
    covariance: Covariance,
    floor: f64,
}

impl Fluctuation {
    /// For up to `capacity` samples.
    pub fn new(antennas: usize, capacity: usize) -> Self {
        Self {
            cells: Samples::new(antennas, capacity / 2),
            cell_len: 2,
            differences: Samples::new(antennas, capacity / 2),
            ripple: Samples::new(antennas, capacity / 2),
            rows: RealRows::new(antennas, capacity / 2),
            covariance: Covariance::new(antennas),
            floor: 0.0,
        }
    }

    /// Measures `samples`, of which `chip` make a chip.
    pub fn measure(&mut self, samples: SamplesView, chip: f64) {
        self.cell_len = ((chip / 2.0).round() as usize).max(2);
        let count = samples.len() / self.cell_len;
        self.cells.set_len(count);
        self.differences.set_len(count.saturating_sub(3));
        let outputs = self.cells.rows_mut().zip(self.differences.rows_mut());
        for ((cells, differences), row) in outputs.zip(samples.rows()) {
            kernel::integrate(&row[..count * self.cell_len], self.cell_len, cells);
            for (difference, four) in differences.iter_mut().zip(cells.windows(4)) {
                *difference = (four[0] + four[1] - four[2] - four[3]) * 0.25;
            }
        }
        self.rows.load(self.differences.all());
        self.covariance.measure(&self.rows);
        let chips = count as f64 / 2.0;
        self.floor = combiner::noise_floor(&mut self.covariance, samples.row_count(), chips);
        self.covariance.factorise(LOADING_FLOORS * self.floor);
    }

    /// Readies the covariance for the search in `samples`, which were the last to be measured.
    pub fn prepare_search(&mut self, samples: SamplesView) {
        // One sample of each cell, at a place that moves, stands for all that the cells average out.
        self.ripple.set_len(self.cells.len());
        for ((ripple, cells), row) in
            self.ripple.rows_mut().zip(self.cells.rows()).zip(samples.rows())
        {
            for (index, (value, mean)) in ripple.iter_mut().zip(cells).enumerate() {
                *value = row[index * self.cell_len + index % self.cell_len] - mean;
            }
        }
        self.rows.load(self.ripple.all());
        self.covariance.average_in(&self.rows, RIPPLE_SHARE);
        let further = (self.cells.row_count() - 1) as f64;
        let mean = self.covariance.power_w() / (2 * self.cells.row_count()) as f64;
        let evenness = (self.floor / mean.max(f64::MIN_POSITIVE)).min(1.0);
        let floors = LOADING_FLOORS + FLOORS_PER_ANTENNA * further + EVEN_FLOORS * evenness.powi(2);
        self.covariance.factorise(floors * self.floor);
    }

    /// The covariance, ready to solve.
    pub fn covariance(&self) -> &Covariance {
        &self.covariance
    }

    /// Sets `output` to two of the real dimensions of `samples` after whitening: those of `index`,
    /// which counts as antennas do. Each then has the [power](Covariance::power_w) that all had.
    pub fn whiten(&self, index: usize, samples: SamplesView, output: &mut [Sample]) {
        // That scale keeps the weights within an `f32`.
        let scale = Complex::from(self.covariance.power_w().sqrt());
        let [first, second] = [2 * index, 2 * index + 1].map(|row| -> PerAntenna {
            self.covariance.whitening_row(row).iter().map(|weight| weight * scale).collect()
        });
        combiner::combine(&first, &second, samples, output);
    }
}
