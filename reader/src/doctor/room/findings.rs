//! Which measurements are worth naming, what each means for a run, and what to do about it.

use scatterbeam_dsp::units::{from_db, to_db, to_dbm};
use scatterbeam_hal::RadioInfo;

use super::super::report::{Finding, Kind};
use super::compression::{Compression, STEPS_DB};
use super::interference::Transmitter;
use super::spectrum::Line;

const LIGHT_SPEED_MPS: f64 = 299_792_458.0;
/// Synthesisers on one reference round differently by a few hertz.
const MIN_OFFSET_HZ: f64 = 30.0;
/// The largest offset at which the links are tested.
const MAX_OFFSET_HZ: f64 = 5e3;
/// The weakest paths that are named: about that of a tag at 2 m for motion, which tags make too,
/// and of one at 6 m for flicker.
const MIN_MOTION_DB: f64 = -78.0;
const MIN_FLICKER_DB: f64 = -100.0;
/// Without calibration a path is known only against the leakage, which is then taken to be this.
const USUAL_LEAKAGE_DB: f64 = -40.0;
/// A receiver just under full scale compresses by up to 0.15 dB itself.
const MIN_COMPRESSION_DB: f64 = 0.2;
/// The standard errors by which a compression must exceed zero.
const MIN_SIGMAS: f64 = 4.0;

pub fn frequency_offset(offset_hz: f64, info: &RadioInfo) -> Option<Finding> {
    let share = offset_hz / info.frequency_hz;
    let (ppm, slip_ms) = (1e6 * share, 1e3 / (share.abs() * info.sample_rate_hz));
    let verdict = if offset_hz.abs() <= 1.01 * MAX_OFFSET_HZ {
        "The reader follows both"
    } else {
        "That is over the 5 kHz that the links are made for, so frames may be lost"
    };
    let finding = Finding::new(
        Kind::FrequencyOffset,
        format!(
            "a frequency offset of {offset_hz:.0} Hz ({ppm:.2} ppm) from receiver to transmitter"
        ),
        format!(
            "The leakage turns, and on separate references the sample clocks slip by a sample \
             every {slip_ms:.0} ms. {verdict}."
        ),
        "To be rid of it, give all devices one 10 MHz reference and set radio.clock_source. On one \
         device, try another radio.frequency_hz.",
    );
    (offset_hz.abs() >= MIN_OFFSET_HZ)
        .then(|| finding.figure("offset_hz", offset_hz).figure("offset_ppm", ppm))
}

pub fn transmitter(found: &Transmitter, info: &RadioInfo) -> Finding {
    let (offset_hz, level_dbm) = (found.carrier.hz, to_dbm(found.carrier.power));
    let unit = if info.calibrated { "dBm" } else { "dB (relative)" };
    let (kind, what) = if found.is_modulated {
        (Kind::ForeignReader, "another reader, or some transmitter that modulates,")
    } else {
        (Kind::ForeignCarrier, "a foreign carrier")
    };
    Finding::new(
        kind,
        format!("{what} at {:+.1} kHz and {level_dbm:.0} {unit}", offset_hz / 1e3),
        "It is there while this reader is silent. Within a tag's band it hides weaker tags, or \
         takes an antenna to cancel, and a strong one can keep tags from hearing commands.",
        "Switch it off, turn the antennas away from it, or move radio.frequency_hz further from it.",
    )
    .figure("offset_hz", offset_hz)
    .figure("level_dbm", level_dbm)
}

pub fn compression(measured: &Compression, antenna: usize, power_w: f64) -> Option<Finding> {
    let Compression { loss_db, error_db, turn_deg } = *measured;
    let (linear_db, _) =
        STEPS_DB.into_iter().zip(loss_db).find(|(_, loss_db)| *loss_db < MIN_COMPRESSION_DB)?;
    let linear_w = power_w * from_db(linear_db);
    let finding = Finding::new(
        Kind::Compression,
        format!(
            "an amplifier in compression on transmit antenna {antenna}: {:.1} dB and {turn_deg:.0} \
             degrees at {power_w:.3} W",
            loss_db[0]
        ),
        "A beam that leans on this antenna is weaker than planned and its leakage cancels less \
         well. Gen2 pulses come out narrower, and the spectrum wider.",
        format!(
            "Set radio.antenna_peak_w to {linear_w:.3} or less, or fit a larger amplifier. If a \
             lower radio.rx_gain_db ends it, it was the receiver."
        ),
    );
    (loss_db[0] >= MIN_COMPRESSION_DB.max(MIN_SIGMAS * error_db)).then(|| {
        (finding.figure("antenna", antenna).figure("compression_db", loss_db[0]))
            .figure("turn_deg", turn_deg)
            .figure("power_w", power_w)
            .figure("linear_w", linear_w)
    })
}

/// What the power of a reflection is set against.
pub struct Scale<'a> {
    pub sent_w: f64,
    pub leakage_w: f64,
    pub info: &'a RadioInfo,
}

impl Scale<'_> {
    pub fn motion(&self, line: Line) -> Option<Finding> {
        // Straight towards the antennas or away, a path changes by twice the distance walked.
        let speed_mps = line.hz * LIGHT_SPEED_MPS / self.info.frequency_hz / 2.0;
        let finding = Finding::new(
            Kind::Motion,
            format!(
                "motion with {:.1} Hz of Doppler (at least {speed_mps:.1} m/s): {}",
                line.hz,
                self.describe(line.power)
            ),
            "A person, a fan or a near tag is moving. The reader tracks that, but channels go stale \
             sooner, and tags fade when their path is crossed.",
            "If frames are lost, keep people out of the antennas' main lobes and fix loose cables.",
        );
        (self.assumed_path_db(line.power) >= MIN_MOTION_DB)
            .then(|| self.with_levels(finding, line.power).figure("doppler_hz", line.hz))
    }

    pub fn flicker(&self, line: Line) -> Option<Finding> {
        let finding = Finding::new(
            Kind::MainsFlicker,
            format!("mains flicker at {:.0} Hz: {}", line.hz, self.describe(line.power)),
            "A discharge lamp reflects only while it conducts, so the leakage steps with the mains. \
             A frame of a weak tag that meets a step can be lost.",
            "Switch fluorescent lamps off to compare, or point the antennas away from them.",
        );
        (self.assumed_path_db(line.power) >= MIN_FLICKER_DB)
            .then(|| self.with_levels(finding, line.power).figure("frequency_hz", line.hz))
    }

    pub fn ballast(&self, pairs: &[Line]) -> Option<Finding> {
        let power_w = pairs.iter().map(|pair| pair.power).sum();
        let each = pairs.iter().map(|pair| format!("±{:.1}", pair.hz / 1e3));
        let finding = Finding::new(
            Kind::Ballast,
            format!(
                "sidebands at {} kHz, as from a lamp's electronic ballast: {}",
                each.collect::<Vec<_>>().join(", "),
                self.describe(power_w)
            ),
            "They are this reader's own carrier, reflected like a tag's reply, so neither more power \
             nor another radio.frequency_hz helps. Weaker tags in their band suffer.",
            "Switch the lamps off or point the antennas away. For Gen2, choose a Miller gen2.encoding \
             and a gen2.blf_hz well above them.",
        );
        let list = |figure: &dyn Fn(&Line) -> f64| pairs.iter().map(figure).collect::<Vec<_>>();
        (!pairs.is_empty()).then(|| {
            self.with_levels(finding, power_w)
                .figure("offsets_hz", list(&|pair| pair.hz))
                .figure("levels_dbc", list(&|pair| to_db(pair.power / self.leakage_w)))
        })
    }

    fn assumed_path_db(&self, power_w: f64) -> f64 {
        if self.info.calibrated {
            to_db(power_w / self.sent_w)
        } else {
            to_db(power_w / self.leakage_w) + USUAL_LEAKAGE_DB
        }
    }

    fn describe(&self, power_w: f64) -> String {
        let against_leakage =
            format!("{:.0} dB against the leakage", to_db(power_w / self.leakage_w));
        if self.info.calibrated {
            format!("a path of {:.0} dB, {against_leakage}", to_db(power_w / self.sent_w))
        } else {
            against_leakage
        }
    }

    fn with_levels(&self, finding: Finding, power_w: f64) -> Finding {
        finding
            .figure("path_db", to_db(power_w / self.sent_w))
            .figure("level_dbc", to_db(power_w / self.leakage_w))
    }
}
