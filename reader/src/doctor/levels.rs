//! The stages about power: leakage, headroom, cancellation and noise.

use scatterbeam_core::Result;
use scatterbeam_dsp::units::{from_db, to_db, to_dbm};
use scatterbeam_hal::RadioInfo;
use scatterbeam_hal::sounding::Duplex;

use super::report::{Finding, Kind, Outcome};
use super::survey::{Signal, Survey};
use crate::config::Config;

/// The ramp starts where the radio's own sounding does, and rises by less than would take a
/// receiver from well under full scale to harm.
const FIRST_STEP_DB: i32 = -40;
const STEP_DB: i32 = 5;
/// Room under full scale for the filters' overshoot.
const HEADROOM_DB: f64 = 3.0;
/// The simulated radio has no `rx_gain_db` to mend, so there the gain is lowered as in a run, by up
/// to this much.
const MAX_SIMULATED_BACKOFF_DB: f64 = 12.0;
/// A radio's own crosstalk is heard without any cable, so dead means this far below the best.
const DEAD_DB: f64 = -25.0;
/// Leakage counts as heard when its power is this many times the estimate's error variance, which
/// noise alone reaches with a probability of e⁻²⁰.
const DETECTION_RATIO: f64 = 20.0;
/// A still bench cancels deeper than this, even with its phase noise left in.
const MIN_DEPTH_DB: f64 = 35.0;
/// A residue this close to the noise is as deep as cancellation can show.
const NEAR_NOISE_DB: f64 = 6.0;
const THERMAL_DBM_PER_HZ: f64 = -174.0;
/// Even a 12-bit receiver turned down for its own leakage is closer to thermal noise than this.
const MAX_EXCESS_NOISE_DB: f64 = 55.0;
/// Receivers of one radio differ by a few decibels; this far over their median is interference.
const MAX_NOISE_SPREAD_DB: f64 = 20.0;
/// The rounding noise of twelve bits. An ADC that hardly moves in silence shows less, by chance, and
/// the other antennas are not held to that.
pub const ROUNDING_NOISE_DBFS: f64 = -74.0;

/// The last step that was safe.
pub struct Ramp {
    pub signal: Signal,
    pub survey: Survey,
    pub power_w: f64,
    full_power_w: f64,
    /// The power at which the receivers now clip, and how far their gain was lowered for that.
    pub full_scale_w: Option<f64>,
    pub lowered_db: f64,
}

impl Ramp {
    /// Raises the power in steps, for as long as the last one shows the next to be safe.
    pub fn climb(duplex: &mut Duplex, config: &Config) -> Result<Self> {
        let antennas = duplex.info().tx_antennas;
        let full_power_w = config.radio.tx_power_w.min(config.radio.peak_w() * antennas as f64);
        let (mut step_db, mut lowered_db) = (FIRST_STEP_DB, 0.0);
        let mut full_scale_w = duplex.info().rx_full_scale_w;
        loop {
            let power_w = full_power_w * from_db(step_db.into());
            let signal = Signal::new(duplex.info(), config, power_w);
            let survey = signal.survey(duplex.capture(signal.samples.all(), 0)?);
            let ramp = Self { signal, survey, power_w, full_power_w, full_scale_w, lowered_db };
            if step_db >= 0 {
                return Ok(ramp);
            }
            if ramp.headroom_db(power_w * from_db(STEP_DB.into())) < HEADROOM_DB {
                // One decibel more, since the leakage moves a little from step to step.
                let backoff_db = (HEADROOM_DB - ramp.headroom_db(full_power_w)).ceil() + 1.0;
                lowered_db += backoff_db;
                if !duplex.info().simulated || lowered_db > MAX_SIMULATED_BACKOFF_DB {
                    return Ok(ramp);
                }
                let Some(now_w) = duplex.lower_gain(backoff_db)? else { return Ok(ramp) };
                full_scale_w = Some(now_w);
            }
            step_db += STEP_DB;
        }
    }

    fn headroom_db(&self, power_w: f64) -> f64 {
        to_db(self.full_scale_w.unwrap_or(f64::INFINITY) / self.survey.worst_peak(power_w).powi(2))
    }

    /// Whether even this step is too much for the receivers.
    pub fn clips(&self) -> bool {
        self.headroom_db(self.power_w) < 0.0
    }

    /// The transmit antenna that the receivers hear best.
    pub fn best_antenna(&self) -> usize {
        let gains = self.survey.leakage.column_iter().map(|column| column.norm()).enumerate();
        gains.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(antenna, _)| antenna)
    }

    pub fn leakage(&self) -> Outcome {
        let Survey { leakage, noise_w, variance_per_w, .. } = &self.survey;
        let gains = leakage.map(|gain| gain.norm_sqr());
        let alive = |(r, m)| {
            gains[(r, m)]
                > (gains.max() * from_db(DEAD_DB))
                    .max(DETECTION_RATIO * noise_w[r] * variance_per_w)
        };
        let (rx, tx) = gains.shape();
        let dead_tx = (0..tx).filter(|&m| !(0..rx).any(|r| alive((r, m))));
        let dead_rx = (0..rx).filter(|&r| !(0..tx).any(|m| alive((r, m))));
        let dead: Vec<_> = (dead_tx.map(|m| format!("transmit antenna {m}")))
            .chain(dead_rx.map(|r| format!("receive antenna {r}")))
            .collect();
        let table: Vec<Vec<f64>> =
            gains.row_iter().map(|row| row.iter().map(|&gain| to_db(gain)).collect()).collect();
        let heading = (0..tx).map(|m| format!("{:>7}", format!("tx {m}")));
        let rows = table.iter().enumerate().map(|(r, row)| {
            format!("rx {r:<2}{}", String::from_iter(row.iter().map(|db| format!("{db:7.1}"))))
        });
        Outcome::pass([format!("dB   {}", String::from_iter(heading))].into_iter().chain(rows))
            .figure("leakage_db", table.clone())
            .unless((!dead.is_empty()).then(|| {
                format!("dead: {}; check the cable, connector, port and amplifier", dead.join(", "))
            }))
    }

    pub fn headroom(&self) -> Outcome {
        if self.full_scale_w.is_none() {
            return Outcome::pass(["these receivers cannot clip".into()]);
        }
        let headroom_db = self.headroom_db(self.full_power_w);
        let reached_db = to_db(self.power_w / self.full_power_w);
        let mut lines = vec![format!("{headroom_db:.1} dB under the worst beam at full power")];
        if reached_db < 0.0 {
            lines
                .push(format!("the power was raised no further than {reached_db:.0} dB from full"));
        }
        if self.lowered_db > 0.0 {
            lines.push(format!(
                "the receive gain was lowered by {:.0} dB, as in a run",
                self.lowered_db
            ));
        }
        let advice = if self.headroom_db(0.0) < HEADROOM_DB {
            "the ADC clips even in silence; lower radio.rx_gain_db, or filter out the strong signal"
                .to_owned()
        } else {
            format!(
                "the ADC would clip; lower radio.rx_gain_db or radio.tx_power_w by at least {:.0} dB, \
                 or move the arrays apart",
                (HEADROOM_DB - headroom_db).ceil()
            )
        };
        Outcome::pass(lines)
            .figure("headroom_db", headroom_db)
            .figure("reached_db", reached_db)
            .unless((headroom_db < HEADROOM_DB).then_some(advice))
    }

    /// `noise_w` is in a symbol, on each antenna.
    pub fn cancellation(&self, noise_w: &[f64], findings: Vec<Finding>) -> Outcome {
        let Survey { received_w, residue_w, .. } = &self.survey;
        let depth_db = to_db(received_w / residue_w);
        // A ballast is no fault of the bench. From round to round it moves by up to twice its size.
        let ballast = findings.iter().find(|finding| finding.kind == Kind::Ballast);
        let ballast_dbc = ballast.and_then(|ballast| ballast.figures.get("level_dbc")?.as_f64());
        let max_share = from_db(-MIN_DEPTH_DB) + 4.0 * ballast_dbc.map_or(0.0, from_db);
        let over_noise_db = to_db(residue_w * noise_w.len() as f64 / noise_w.iter().sum::<f64>());
        Outcome::pass([format!(
            "{depth_db:.1} dB deep, leaving {over_noise_db:.1} dB over the noise before phase noise is removed"
        )])
        .figure("depth_db", depth_db)
        .figure("residue_over_noise_db", over_noise_db)
        .with_findings(findings)
        .unless((residue_w / received_w > max_share && over_noise_db > NEAR_NOISE_DB).then_some(
            "the leakage does not hold still; fix the cables and antennas in place, run the \
             amplifiers further from compression, and put all devices on one reference",
        ))
    }
}

/// Judges the noise in one symbol on each antenna.
pub fn noise_floor(noise_w: &[f64], info: &RadioInfo, samples_per_symbol: usize) -> Outcome {
    let noise_dbm: Vec<_> = noise_w.iter().map(|&noise_w| to_dbm(noise_w)).collect();
    let unit = if info.calibrated { "dBm" } else { "dB (relative)" };
    let thermal_dbm = THERMAL_DBM_PER_HZ + to_db(info.sample_rate_hz / samples_per_symbol as f64);
    let mut ranked: Vec<_> = noise_dbm.iter().copied().filter(|dbm| dbm.is_finite()).collect();
    ranked.sort_by(f64::total_cmp);
    let median_dbm = ranked.get(ranked.len().saturating_sub(1) / 2).unwrap_or(&f64::INFINITY);
    let rounding_w = info.rx_full_scale_w.unwrap_or(0.0) * from_db(ROUNDING_NOISE_DBFS);
    let mut max_dbm =
        median_dbm.max(to_dbm(rounding_w / samples_per_symbol as f64)) + MAX_NOISE_SPREAD_DB;
    if info.calibrated {
        max_dbm = max_dbm.min(thermal_dbm + MAX_EXCESS_NOISE_DB);
    }
    let lines = noise_dbm.iter().enumerate().map(|(r, dbm)| {
        if dbm.is_finite() {
            format!("rx {r}: {dbm:.1} {unit} in a symbol")
        } else {
            format!("rx {r}: under one step of the ADC")
        }
    });
    let noisy = noise_dbm.iter().position(|&dbm| dbm > max_dbm);
    Outcome::pass(lines)
        .figure("noise_dbm", noise_dbm.clone())
        .unless(ranked.is_empty().then_some("no antenna gives any noise; raise radio.rx_gain_db"))
        .unless(noisy.map(|r| {
            format!(
                "receive antenna {r} is noisy; look for another transmitter, or try another \
                 radio.frequency_hz"
            )
        }))
}
