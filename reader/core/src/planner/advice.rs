//! What would make an infeasible scenario feasible.

use scatterbeam_dsp::MAX_ANTENNAS;
use serde::Serialize;

use super::Scenario;
use super::feeding::Feeding;

/// No advice is given for more than this many times the power.
const MAX_FACTOR: f64 = 1e12;
const BISECTIONS: usize = 16;

/// Changes of which either alone would feed every tag. One that cannot help is left out.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Advice {
    /// The least mean power, to three figures, if the antennas' peak power rises in step.
    pub tx_power_w: Option<f64>,
    /// The fewest transmit antennas.
    pub tx_antennas: Option<usize>,
}

/// Finds the least power, and the fewest antennas, with which a plan could feed every tag.
pub fn advise(scenario: &Scenario, held_weights: Option<&[f64]>) -> Advice {
    let is_feasible = |changed: &Scenario| {
        Feeding::of_all(changed, held_weights).is_possible(&changed.pilot_lengths())
    };
    let suffices = |factor: f64| {
        is_feasible(&Scenario {
            tx_power_w: scenario.tx_power_w * factor,
            antenna_peak_w: scenario.antenna_peak_w * factor,
            ..scenario.clone()
        })
    };
    let tx_power_w = suffices(MAX_FACTOR).then(|| {
        let (_, enough) = (0..BISECTIONS).fold((1.0, MAX_FACTOR), |(short, enough), _| {
            let middle = f64::sqrt(short * enough);
            if suffices(middle) { (short, middle) } else { (middle, enough) }
        });
        round_up(scenario.tx_power_w * enough)
    });
    let tx_antennas = (scenario.tx_antennas + 1..=MAX_ANTENNAS).find(|&tx_antennas| {
        let changed = Scenario { tx_antennas, ..scenario.clone() };
        changed.has_room_for_pilots() && is_feasible(&changed)
    });
    Advice { tx_power_w, tx_antennas }
}

/// The next number of three significant figures.
fn round_up(value: f64) -> f64 {
    let exponent = value.log10().floor() as i32 - 2;
    let (figures, scale) = ((value / 10f64.powi(exponent)).ceil(), 10f64.powi(exponent.abs()));
    if exponent < 0 { figures / scale } else { figures * scale }
}
