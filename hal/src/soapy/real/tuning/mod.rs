//! Sets the hardware, and reads every setting back: a setter that a driver lacks succeeds silently.

mod chain;
mod gain;
mod lanes;
mod sources;

use soapysdr::Direction::{Rx, Tx};

pub use chain::{Chain, transfer_len};
use lanes::Lanes;

use super::{Devices, Result, refuse};
use crate::Time;
use crate::soapy::{Settings, carrier_cycles};

/// Rates and frequencies this close, as a share, are the same.
const EQUAL_WITHIN: f64 = 1e-9;
/// A tag follows the reader's markers, and tolerates a rate this far from its own.
const RATE_TOLERANCE: f64 = 0.01;

/// What was read back, for people.
#[derive(Clone, Debug, Default)]
pub struct Report {
    pub applied: Vec<String>,
    pub caveats: Vec<String>,
}

/// A radio as it is really set.
pub struct Tuning {
    /// Only with a permit.
    pub tx: Option<Chain>,
    pub rx: Chain,
    pub rate_hz: f64,
    /// The carrier's distance above the oscillator, in cycles per sample.
    pub offset: f64,
    pub oscillator_hz: f64,
    pub report: Report,
}

impl Tuning {
    /// A setter can undo an earlier one, even of the other direction and unseen by the getters: an
    /// N310 forgets both frequencies, all gains and the time when a filter changes. So each step is
    /// done for both directions before the next, from the most disruptive to the least. The
    /// transmitter is kept at its lowest gain, since drivers calibrate with tones of their own, and
    /// is put back there after each step that may reset it.
    pub fn apply(devices: &Devices, settings: &Settings) -> Result<Self> {
        let mut report = Report::default();
        let (tx_lanes, rx_lanes) = Lanes::choose(devices, settings)?;
        let rx = Chain::new(devices.rx(), Rx, rx_lanes, settings)?;
        let tx = tx_lanes.map(|lanes| Chain::new(&devices.tx, Tx, lanes, settings)).transpose()?;
        let chains = || tx.iter().chain([&rx]);
        let mute = || tx.iter().try_for_each(Chain::mute);

        mute()?;
        sources::select(devices, settings, &mut report)?;
        chains().try_for_each(|chain| chain.set_rate(settings.sample_rate_hz))?;
        mute()?;
        let rate_hz = agreed_rate_hz(chains())?;
        check_rate(rate_hz, settings.sample_rate_hz, &mut report)?;

        let offset = carrier_cycles(settings.carrier_offset_hz, rate_hz);
        let oscillator_hz = settings.frequency_hz - offset * rate_hz;
        check_band(settings, offset * rate_hz)?;
        for chain in chains() {
            chain.set_bandwidth(settings.bandwidth_hz, rate_hz, &mut report)?;
        }
        mute()?;
        sources::align_clocks(devices, settings)?;
        chains().try_for_each(|chain| chain.tune(oscillator_hz))?;
        chains().try_for_each(|chain| chain.set_port(&mut report))?;
        chains().try_for_each(|chain| chain.confirm_frequency(oscillator_hz))?;
        rx.stop_agc()?;
        rx.set_gain(0.0)?;
        if let Some(tx) = &tx {
            tx.check_gain_range()?;
            let apart_hz = tx.frequency_hz()? - rx.frequency_hz()?;
            if apart_hz.abs() > EQUAL_WITHIN * oscillator_hz {
                report.caveats.push(format!(
                    "the transmitter is tuned {apart_hz:.1} Hz from the receiver, so the leakage \
                     will turn; try another radio.frequency_hz"
                ));
            }
        }
        report.applied.push(format!(
            "carrier {:.6} MHz, {:.1} kHz from the oscillator",
            settings.frequency_hz / 1e6,
            offset * rate_hz / 1e3
        ));
        report
            .caveats
            .extend(devices.units().filter_map(|unit| unit.quirks.caveat).map(Into::into));
        report.caveats.dedup();
        let mut this = Self { tx, rx, rate_hz, offset, oscillator_hz, report };
        this.allow_for_transfers()?;
        Ok(this)
    }

    /// A sample waits for its transfer to fill, each way. Only a stream can tell that size, so one
    /// is made and closed without being started. A known driver is not asked for a transmit stream,
    /// which would switch a bladeRF's transmitter on.
    fn allow_for_transfers(&mut self) -> Result<()> {
        let Some(tx) = &mut self.tx else { return Ok(()) };
        let rx_len = transfer_len(self.rx.rx_stream()?.mtu())? as Time;
        let mut tx_len = 0;
        if tx.quirks.may_pad_transfers {
            tx_len = transfer_len(tx.tx_stream()?.mtu())? as Time;
            tx.buffering.pause = tx.buffering.pause.max(tx_len);
        }
        self.rx.buffering.transfer = rx_len;
        let held = &mut self.rx.buffering.held;
        *held = (*held).max(rx_len + tx_len.max(tx.buffering.held / 2));
        Ok(())
    }

    pub fn chains(&self) -> impl Iterator<Item = &Chain> {
        self.tx.iter().chain([&self.rx])
    }

    /// Making a stream retunes a bladeRF, and can move a B210's master clock and so its rate.
    pub fn confirm_held(&self) -> Result<()> {
        self.chains().try_for_each(|chain| chain.confirm_frequency(self.oscillator_hz))?;
        let now_hz = agreed_rate_hz(self.chains())?;
        if (now_hz / self.rate_hz - 1.0).abs() > EQUAL_WITHIN {
            return refuse(format!(
                "the sample rate moved from {} to {now_hz} Hz when the streams were made; \
                 pin master_clock_rate= in radio.args",
                self.rate_hz
            ));
        }
        Ok(())
    }
}

fn agreed_rate_hz<'a>(chains: impl Iterator<Item = &'a Chain>) -> Result<f64> {
    let rates = chains.map(Chain::rates_hz).collect::<Result<Vec<_>>>()?.concat();
    match rates.iter().find(|rate| (*rate - rates[0]).abs() > EQUAL_WITHIN * rates[0]) {
        Some(other) => refuse(format!(
            "one channel runs at {} Hz and another at {other} Hz; choose a \
             radio.sample_rate_hz that divides the master clock of every device",
            rates[0]
        )),
        None => Ok(rates[0]),
    }
}

fn check_rate(rate_hz: f64, asked_hz: f64, report: &mut Report) -> Result<()> {
    let error = rate_hz / asked_hz - 1.0;
    if error.abs() > RATE_TOLERANCE || error.is_nan() {
        let verdict = if error < -0.2 { "is too high for" } else { "cannot be made by" };
        return refuse(format!(
            "a sample rate of {asked_hz} Hz {verdict} this radio, which chose {rate_hz} Hz; \
             set radio.sample_rate_hz to that, or to another rate that divides the master clock"
        ));
    }
    if error.abs() > 1e-6 {
        report.caveats.push(format!("the radio rounded {asked_hz} samples/s to {rate_hz:.1}"));
    }
    report.applied.push(format!("{:.6} MS/s", rate_hz / 1e6));
    Ok(())
}

/// The oscillator leaks, and the mirror image lies as far again beyond it.
fn check_band(settings: &Settings, offset_hz: f64) -> Result<()> {
    let Some([low_hz, high_hz]) = settings.permit.map(|permit| permit.band_hz) else {
        return Ok(());
    };
    let image_hz = settings.frequency_hz - 2.0 * offset_hz;
    for (what, hz) in [("carrier", settings.frequency_hz), ("carrier's mirror image", image_hz)] {
        if !(low_hz..=high_hz).contains(&hz) {
            return refuse(format!(
                "the {what} at {} MHz would lie outside radio.band_hz, {} to {} MHz; \
                 move radio.frequency_hz, or change radio.carrier_offset_hz",
                hz / 1e6,
                low_hz / 1e6,
                high_hz / 1e6
            ));
        }
    }
    Ok(())
}
