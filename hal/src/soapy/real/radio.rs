//! A [`Radio`] on SoapySDR devices.

use std::sync::Arc;

use scatterbeam_dsp::{MAX_ANTENNAS, units};

use super::clock::{Clock, Stamps};
use super::receive::{FullScale, Receiver};
use super::sounding::Sounder;
use super::transmit::Transmitter;
use super::tuning::{Chain, Tuning};
use super::{Devices, Result, failed, refuse, watch};
use crate::soapy::mixer::Mixer;
use crate::soapy::{Permit, Settings};
use crate::{Radio, RadioError, RadioInfo, Receive, Streams, Time};

/// The largest magnitude sent, as a share of full scale. Some converters wrap round at 1.
const HEADROOM: f64 = 0.9;
/// What a receiver's full scale is called when nobody has measured it.
const NOMINAL_RX_FULL_SCALE_W: f64 = 1e-3;
/// How far either way the delay is looked for, beyond the uncertainty of two devices' clocks.
const REACH_S: f64 = 8e-3;
const PROBE_INTERVAL_S: f64 = 1e-3;

/// A real radio. Its streams are stamped so that a sample written for a time is received, as
/// leakage, within a sample of that time.
pub struct SoapyRadio {
    settings: Settings,
    info: RadioInfo,
    clock: Arc<Clock>,
    full_scale: Arc<FullScale>,
    /// Gone while a failed device cannot be reopened.
    open: Option<(Devices, Tuning)>,
    started: bool,
    rx_stamps: Option<Stamps>,
    delay: Option<i64>,
}

impl SoapyRadio {
    /// Applies `settings` to the devices that were opened with them. Nothing is sent yet.
    pub fn new(devices: Devices, settings: Settings) -> Result<Self> {
        check(&settings)?;
        let tuning = Tuning::apply(&devices, &settings)?;
        let clock = Arc::new(Clock::new(tuning.rate_hz));
        let leads =
            devices.units().map(|unit| clock.samples(unit.latency_s()) + unit.quirks.buffered);
        let least_lead = settings.latency_s.map(|seconds| clock.samples(seconds)).or(leads.max());
        let full_scale_w = settings.rx.full_scale_w.unwrap_or(NOMINAL_RX_FULL_SCALE_W);
        let names: Vec<_> = devices.units().map(|unit| unit.name.as_str()).collect();
        let info = RadioInfo {
            name: names.join(" and "),
            tx_antennas: settings.tx.channels.len(),
            rx_antennas: settings.rx.channels.len(),
            sample_rate_hz: tuning.rate_hz,
            frequency_hz: settings.frequency_hz,
            simulated: false,
            calibrated: settings.tx.full_scale_w.and(settings.rx.full_scale_w).is_some(),
            rx_full_scale_w: Some(full_scale_w),
            least_lead: least_lead.unwrap_or(0),
        };
        let open = Some((devices, tuning));
        let full_scale = Arc::new(FullScale::new(full_scale_w));
        Ok(Self {
            settings,
            info,
            clock,
            full_scale,
            open,
            started: false,
            rx_stamps: None,
            delay: None,
        })
    }

    /// Each setting as it was read back, a line for each.
    pub fn applied(&self) -> &[String] {
        self.open.as_ref().map_or(&[], |(_, tuning)| &tuning.report.applied)
    }

    /// What could not be set as asked, but need not stop the reader.
    pub fn caveats(&self) -> &[String] {
        self.open.as_ref().map_or(&[], |(_, tuning)| &tuning.report.caveats)
    }

    /// The samples from transmit to receive that the latest start measured and took out.
    pub fn delay(&self) -> Option<i64> {
        self.delay
    }

    /// The samples that the device has taken and the host has not yet read. Deep buffers hide a
    /// slow host from every other measure.
    pub fn backlog(&self) -> Option<Time> {
        let now_ns = self.open.as_ref()?.1.rx.device.get_hardware_time(None).ok()?;
        Some((self.rx_stamps?.to_time(now_ns).max(0) as Time).saturating_sub(self.clock.newest()))
    }

    /// Starts the receiver alone, which needs no permit.
    pub fn listen(&mut self) -> Result<Box<dyn Receive>> {
        let (_, tuning) = self.opened()?;
        let mut rx = self.receiver(tuning)?;
        self.activate(tuning, &mut rx, None)?;
        self.rx_stamps = Some(rx.stamps);
        Ok(Box::new(rx))
    }

    fn opened(&self) -> Result<&(Devices, Tuning)> {
        self.open.as_ref().ok_or_else(|| RadioError::Device("the radio is gone".into()))
    }

    fn reopen(&mut self) -> Result<()> {
        self.open = None;
        let devices = Devices::open(&self.settings)?;
        let tuning = Tuning::apply(&devices, &self.settings)?;
        tuning.rx.lower_gain(self.full_scale.lowered_db())?;
        self.open = Some((devices, tuning));
        Ok(())
    }

    fn stamps(&self, chain: &Chain) -> Stamps {
        let requested = chain.quirks.stamps_at_requested_rate;
        let rate_hz =
            if requested { self.settings.sample_rate_hz } else { self.info.sample_rate_hz };
        Stamps { rate_hz, origin: 0 }
    }

    fn receiver(&self, tuning: &Tuning) -> Result<Receiver> {
        let (full_scale, clock) = (self.full_scale.clone(), self.clock.clone());
        Receiver::new(&tuning.rx, tuning.offset, full_scale, clock, self.stamps(&tuning.rx))
    }

    fn transmitter(&self, chain: &Chain, offset: f64, permit: Permit) -> Result<Transmitter> {
        let full_scale_w =
            self.settings.tx.full_scale_w.unwrap_or(permit.limit_w / HEADROOM.powi(2));
        let mixer = Mixer::new(offset, full_scale_w.sqrt().recip());
        let limit = (permit.peak_w / full_scale_w).sqrt().min(HEADROOM) as f32;
        Transmitter::new(chain, mixer, limit, self.clock.clone(), self.stamps(chain))
    }

    /// Both streams must exist by now: making one stops the other on a LimeSDR.
    fn activate(
        &self,
        tuning: &Tuning,
        rx: &mut Receiver,
        tx: Option<&mut Transmitter>,
    ) -> Result<()> {
        tuning.rx.recalibrate(tuning.oscillator_hz)?;
        tuning.check_rate_held()?;
        tx.map(Transmitter::activate).transpose()?;
        rx.activate()?;
        tuning.rx.stop_dc_tracking();
        rx.synchronise()
    }
}

impl Radio for SoapyRadio {
    fn info(&self) -> &RadioInfo {
        &self.info
    }

    fn start(&mut self) -> Result<Streams> {
        if std::mem::replace(&mut self.started, true) {
            self.reopen()?;
        }
        let (devices, tuning) = self.opened()?;
        let (Some(permit), Some(chain)) = (self.settings.permit, &tuning.tx) else {
            return refuse("this radio has no permit to transmit");
        };
        let mut rx = self.receiver(tuning)?;
        let mut tx = self.transmitter(chain, tuning.offset, permit)?;
        self.activate(tuning, &mut rx, Some(&mut tx))?;

        let mut reach_s = REACH_S;
        tx.stamps.origin = rx.stamps.origin;
        if devices.second.is_some() {
            let time = |chain: &Chain, stamps: Stamps| {
                let now_ns =
                    chain.device.get_hardware_time(None).map_err(failed("tell the time"))?;
                Ok::<_, RadioError>(stamps.to_time(now_ns))
            };
            tx.stamps.origin += time(chain, tx.stamps)? - time(&tuning.rx, rx.stamps)?;
            reach_s += devices.units().map(|unit| 2.0 * unit.latency_s()).sum::<f64>();
        }
        let power_w = permit.power_w.min(permit.peak_w * self.info.tx_antennas as f64);
        let sounder = Sounder::new((&mut tx, &mut rx), &self.clock, &self.info, reach_s);
        let delay = sounder.measure(power_w, chain.quirks.if_unheard)?;
        tx.take_out(delay.samples);
        if let Some(power_w) = delay.clear_at_w {
            let interval = self.clock.samples(PROBE_INTERVAL_S);
            let (prober, watcher) = watch::new(self.info.rx_antennas, interval, power_w);
            (tx.prober, rx.watcher) = (Some(prober), Some(watcher));
        } else {
            tracing::warn!("the leakage is faint, so an unreported underflow may go unnoticed");
        }
        (self.rx_stamps, self.delay) = (Some(rx.stamps), Some(delay.samples));
        Ok(Streams { tx: Box::new(tx), rx: Box::new(rx) })
    }
}

fn check(settings: &Settings) -> Result<()> {
    if settings.tx.channels.len().max(settings.rx.channels.len()) > MAX_ANTENNAS {
        return refuse(format!("an array has at most {MAX_ANTENNAS} antennas"));
    }
    let most_w = settings.tx.full_scale_w.map(|full_scale_w| full_scale_w * HEADROOM.powi(2));
    match settings.permit.zip(most_w) {
        Some((permit, most_w)) if permit.peak_w > most_w => refuse(format!(
            "one antenna may be asked for {:.1} dBm, but by radio.tx_full_scale_dbm it can send \
             only {:.1} dBm; lower radio.antenna_peak_w, or add an amplifier and calibrate again",
            units::to_dbm(permit.peak_w),
            units::to_dbm(most_w)
        )),
        _ => Ok(()),
    }
}
