//! A [`Radio`] on SoapySDR devices.

use std::sync::Arc;

use scatterbeam_dsp::{MAX_ANTENNAS, units};

use super::clock::{Clock, Stamps};
use super::delay::DelaySearch;
use super::drift::Drift;
use super::receive::Receiver;
use super::rx_gain::{AskedBackoff, RxGain};
use super::transmit::Transmitter;
use super::tuning::{Chain, Tuning};
use super::watch::{self, Scorer};
use super::{Devices, Result, failed, refuse};
use crate::soapy::mixer::Mixer;
use crate::soapy::{Permit, Settings};
use crate::sounding::{Duplex, check_cancelled};
use crate::{Radio, RadioError, RadioInfo, Receive, Streams, Time};

/// The largest magnitude sent, as a share of full scale. Some converters wrap round at 1.
const HEADROOM: f64 = 0.9;
/// What a receiver's full scale is called when nobody has measured it.
const NOMINAL_RX_FULL_SCALE_W: f64 = 1e-3;
/// How far either way the delay is looked for, beyond the uncertainty of two devices' clocks.
const REACH_S: f64 = 8e-3;
/// About once a block, so that a slip that the driver does not report costs only a few.
const PROBE_INTERVAL_S: f64 = 1e-3;
const NO_PERMIT: &str = "this radio has no permit to transmit";

/// A real radio. Its streams are stamped so that a sample written for a time is received, as
/// leakage, within a sample of that time. Where the receiver has a clock of its own, its samples
/// are interpolated onto the transmitter's.
pub struct SoapyRadio {
    settings: Settings,
    info: RadioInfo,
    max_lead: Option<Time>,
    applied: Vec<String>,
    clock: Arc<Clock>,
    backoff: Arc<AskedBackoff>,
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
            tuning.chains().map(|chain| clock.samples(chain.latency_s) + chain.buffering.held);
        let configured_lead = settings.latency_s.map(|seconds| clock.samples(seconds));
        let least_lead = configured_lead.or(leads.max()).unwrap_or(0);
        let queue = tuning.tx.as_ref().and_then(|chain| chain.buffering.queue);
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
            least_lead,
        };
        let applied = tuning.report.applied.clone();
        let open = Some((devices, tuning));
        Ok(Self {
            settings,
            info,
            // Samples on their way count towards the least lead, and take no room in the queue.
            max_lead: queue.map(|queue| queue.max(least_lead)),
            applied,
            clock,
            backoff: Arc::default(),
            open,
            started: false,
            rx_stamps: None,
            delay: None,
        })
    }

    /// Each setting as it was read back, a line for each. The gains join them once their
    /// stream has started, since not every radio can tell them before.
    pub fn applied(&self) -> &[String] {
        &self.applied
    }

    /// What could not be set as asked, but need not stop the reader.
    pub fn caveats(&self) -> &[String] {
        self.open.as_ref().map_or(&[], |(_, tuning)| &tuning.report.caveats)
    }

    /// The samples from transmit to receive that the latest start measured and took out.
    pub fn delay(&self) -> Option<i64> {
        self.delay
    }

    /// The most samples that the driver hands over at once. It is 0 without a permit.
    pub fn transfer_len(&self) -> Time {
        self.open.as_ref().map_or(0, |(_, tuning)| tuning.rx.buffering.transfer)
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
        self.applied = self.activate(tuning, &mut rx, None, &|| false)?;
        self.rx_stamps = Some(rx.stamps);
        Ok(Box::new(rx))
    }

    fn opened(&self) -> Result<&(Devices, Tuning)> {
        self.open.as_ref().ok_or_else(|| RadioError::Device("the radio is gone".into()))
    }

    fn reopen(&mut self) -> Result<()> {
        self.open = None;
        self.rx_stamps = None;
        self.delay = None;
        let devices = Devices::open(&self.settings)?;
        let tuning = Tuning::apply(&devices, &self.settings)?;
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
        let full_scale_w = self.settings.rx.full_scale_w.unwrap_or(NOMINAL_RX_FULL_SCALE_W);
        let gain = RxGain::new(&tuning.rx, full_scale_w, self.backoff.clone());
        Receiver::new(&tuning.rx, tuning.offset, gain, self.clock.clone(), self.stamps(&tuning.rx))
    }

    fn transmitter(&self, chain: &Chain, offset: f64, permit: Permit) -> Result<Transmitter> {
        let full_scale_w =
            self.settings.tx.full_scale_w.unwrap_or(permit.limit_w / HEADROOM.powi(2));
        let mixer = Mixer::new(offset, full_scale_w.sqrt().recip());
        let limit = (permit.peak_w / full_scale_w).sqrt().min(HEADROOM) as f32;
        Transmitter::new(chain, mixer, limit, self.clock.clone(), self.stamps(chain))
    }

    /// Starts the streams and only then sets the gains, and returns all that was read back. Both
    /// streams must exist by now: making one stops the other on a LimeSDR.
    fn activate(
        &self,
        tuning: &Tuning,
        rx: &mut Receiver,
        tx: Option<(&Chain, &mut Transmitter)>,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<Vec<String>> {
        let (tx_chain, tx) = tx.unzip();
        tuning.rx.recalibrate(tuning.oscillator_hz)?;
        tuning.confirm_held()?;
        check_cancelled(is_cancelled)?;
        tx.map(Transmitter::activate).transpose()?;
        rx.activate()?;
        tuning.rx.stop_dc_tracking();
        let mut applied = tuning.report.applied.clone();
        applied.extend(rx.start_gain()?);
        rx.synchronise(is_cancelled)?;
        if let Some(chain) = tx_chain {
            check_cancelled(is_cancelled)?;
            chain.set_gain(0.0)?;
            applied.extend(chain.confirm_gain()?);
        }
        Ok(applied)
    }
}

impl Radio for SoapyRadio {
    fn info(&self) -> &RadioInfo {
        &self.info
    }

    fn max_lead(&self) -> Option<Time> {
        self.max_lead
    }

    fn start(&mut self) -> Result<Streams> {
        self.start_unless(&|| false)
    }

    fn start_unless(&mut self, is_cancelled: &dyn Fn() -> bool) -> Result<Streams> {
        let Some(permit) = self.settings.permit else { return refuse(NO_PERMIT) };
        check_cancelled(is_cancelled)?;
        if self.started {
            self.reopen()?;
            check_cancelled(is_cancelled)?;
        }
        self.started = true;
        let (devices, tuning) = self.opened()?;
        let Some(chain) = &tuning.tx else { return refuse(NO_PERMIT) };
        let mut rx = self.receiver(tuning)?;
        let mut tx = self.transmitter(chain, tuning.offset, permit)?;
        let applied = self.activate(tuning, &mut rx, Some((chain, &mut tx)), is_cancelled)?;

        let mut reach_s = REACH_S;
        tx.stamps.origin = rx.stamps.origin;
        if devices.second.is_some() {
            tx.stamps.origin +=
                device_time(chain, tx.stamps)? - device_time(&tuning.rx, rx.stamps)?;
            reach_s += devices.units().map(|unit| 2.0 * unit.latency_s()).sum::<f64>();
        }
        let power_w = permit.power_w.min(permit.peak_w * self.info.tx_antennas as f64);
        let mixer = rx.mixer.clone();
        let transfer = self.transfer_len();
        let duplex =
            Duplex::new(&mut tx, &mut rx, &self.info, self.max_lead, transfer, is_cancelled);
        let search = DelaySearch::new(duplex, mixer, reach_s);
        let delay = search.measure(power_w, chain.quirks.if_unheard)?;
        check_cancelled(is_cancelled)?;
        tx.take_out(delay.samples);
        if let Some(power_w) = delay.clear_at_w {
            let interval = self.clock.samples(PROBE_INTERVAL_S);
            let drift = Drift::new(self.info.sample_rate_hz, delay.time, delay.drift);
            let scorer = Scorer::new(delay.cycles, -tuning.offset);
            let (prober, watcher) =
                watch::new(self.info.rx_antennas, interval, power_w, scorer, drift);
            tx.prober = Some(prober);
            rx.watcher = Some(watcher);
        } else {
            tracing::warn!(
                "the leakage is faint, so an unreported underflow or a drifting clock may go \
                 unnoticed"
            );
        }
        self.applied = applied;
        self.rx_stamps = Some(rx.stamps);
        self.delay = Some(delay.samples);
        Ok(Streams { tx: Box::new(tx), rx: Box::new(rx) })
    }
}

fn device_time(chain: &Chain, stamps: Stamps) -> Result<i64> {
    Ok(stamps.to_time(chain.device.get_hardware_time(None).map_err(failed("tell the time"))?))
}

fn check(settings: &Settings) -> Result<()> {
    if settings.tx.channels.len().max(settings.rx.channels.len()) > MAX_ANTENNAS {
        return refuse(format!("an array has at most {MAX_ANTENNAS} antennas"));
    }
    let max_w = settings.tx.full_scale_w.map(|full_scale_w| full_scale_w * HEADROOM.powi(2));
    match settings.permit.zip(max_w) {
        Some((permit, max_w)) if permit.peak_w > max_w => refuse(format!(
            "one antenna may be asked for {:.1} dBm, but by radio.tx_full_scale_dbm it can send \
             only {:.1} dBm; lower radio.antenna_peak_w, or add an amplifier and calibrate again",
            units::to_dbm(permit.peak_w),
            units::to_dbm(max_w)
        )),
        _ => Ok(()),
    }
}
