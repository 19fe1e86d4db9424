//! Hands the link what the radio received, and what was sent meanwhile.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use scatterbeam_dsp::{Samples, Window};
use scatterbeam_hal::sigmf::Tap;
use scatterbeam_hal::{Fault, RadioError, RadioInfo, Receive, Received, Time};

use super::gain::GainControl;
use super::queue::{EventSink, Notes};
use crate::link::{Event, Health, Note, Receiver};

/// Reads in a row that may bring no samples before the radio counts as stalled.
const TIMEOUTS: u32 = 10;

/// What the slow side may ask of the receive thread.
pub enum Command {
    /// Records through this tap from now on, or stops recording.
    Record(Option<Tap<Note>>),
}

/// Counters that any thread may read.
#[derive(Default)]
pub struct Progress {
    /// The samples of signal since the first transmission, lost ones included.
    pub signal: AtomicU64,
    /// The radio's time at the end of the last read.
    pub time: AtomicU64,
    /// The transmit lead, in samples.
    pub lead: AtomicU64,
    /// The time spent in the link's receiver.
    pub busy_ns: AtomicU64,
    /// The bits of an `f64`, or zero for no limit.
    leakage_limit_w: AtomicU64,
}

impl Progress {
    /// The most that leakage may bring to one receive antenna.
    pub fn leakage_limit_w(&self) -> Option<f64> {
        Some(f64::from_bits(self.leakage_limit_w.load(Ordering::Relaxed))).filter(|&w| w > 0.0)
    }

    fn set_leakage_limit(&self, limit_w: Option<f64>) {
        self.leakage_limit_w.store(limit_w.unwrap_or(0.0).to_bits(), Ordering::Relaxed);
    }
}

/// The last step into a receiver, which live runs and replays share.
pub struct Delivery {
    receiver: Box<dyn Receiver>,
    events: EventSink,
    tap: Option<Tap<Note>>,
    /// The power on the air, and the latest report that the gain control has not had.
    tx_power_w: f64,
    health: Option<Health>,
}

impl Delivery {
    pub fn new(receiver: Box<dyn Receiver>, events: EventSink) -> Self {
        Self { receiver, events, tap: None, tx_power_w: 0.0, health: None }
    }

    pub fn note(&mut self, note: Note) {
        match &note {
            &Note::Fault { time, fault } => self.events.send(Event::Fault { time, fault }),
            Note::Settings { time, settings } => {
                self.tx_power_w = settings.tx_power_w;
                self.events.send(Event::Settings { time: *time, settings: settings.clone() })
            }
            sent => self.receiver.expect(sent),
        }
        if let Some(tap) = &mut self.tap {
            tap.note(note);
        }
    }

    pub fn samples(&mut self, time: Time, samples: Window) {
        self.receiver.process(time, samples, &mut |event| {
            if let Event::Health(health) = event {
                self.health = Some(health);
            }
            self.events.send(event);
        });
        if let Some(tap) = &mut self.tap {
            tap.samples(time, samples);
        }
    }
}

pub struct RxStage {
    delivery: Delivery,
    notes: Notes,
    commands: crossbeam_channel::Receiver<Command>,
    progress: Arc<Progress>,
    samples: Samples,
    /// The time that would follow on from the last read.
    next: Option<Time>,
    /// Whether the coming gap has been reported already.
    gap_explained: bool,
    timeouts: u32,
    clock: SignalClock,
    gain: GainControl,
    /// How many samples have been read, and when the latest were.
    pub received: u64,
    pub last_read: Instant,
}

impl RxStage {
    pub fn new(
        radio: &RadioInfo,
        stride: usize,
        delivery: Delivery,
        notes: Notes,
        commands: crossbeam_channel::Receiver<Command>,
        progress: Arc<Progress>,
    ) -> Self {
        let samples = Samples::new(radio.rx_antennas, stride);
        let gain = GainControl::new(radio);
        progress.set_leakage_limit(gain.leakage_limit_w());
        Self {
            delivery,
            notes,
            commands,
            progress,
            samples,
            next: None,
            gap_explained: false,
            timeouts: 0,
            clock: SignalClock::default(),
            gain,
            received: 0,
            last_read: Instant::now(),
        }
    }

    /// Counts signal from `origin` on, and ends after `limit` samples of it.
    pub fn measure_from(&mut self, origin: Time, limit: Option<u64>) {
        self.clock = SignalClock { reached: origin, limit, ..SignalClock::default() };
    }

    /// Readies for new streams: what the old ones were still to send never went out.
    pub fn forget_notes(&mut self) {
        while let Some(note) = self.notes.next_before(Time::MAX) {
            if matches!(note, Note::Fault { .. } | Note::Settings { .. }) {
                self.delivery.note(note);
            }
        }
        (self.next, self.timeouts) = (None, 0);
    }

    /// Reads once. Returns whether there is more to do.
    pub fn step(&mut self, radio: &mut dyn Receive) -> Result<bool, RadioError> {
        self.obey();
        self.timeouts += 1;
        match radio.read(&mut self.samples)? {
            Received::Samples(time) => self.take(time)?,
            Received::Overflow => self.report_loss(),
            Received::End => return Ok(false),
            _ => {}
        }
        if self.timeouts == TIMEOUTS {
            return Err(RadioError::Device("it has stopped delivering samples".into()));
        }
        self.control_gain(radio)?;
        Ok(!self.clock.is_over())
    }

    /// Reads and discards until samples come, for at most `limit` of them. This is how a stepped
    /// clock is made to pause. Returns how many have passed.
    pub fn idle(&mut self, radio: &mut dyn Receive, limit: u64) -> u64 {
        let stride = self.samples.capacity() as u64;
        let is_dumb = |_: &u64| radio.read(&mut self.samples) == Ok(Received::Timeout);
        (0..limit / stride).take_while(is_dumb).count() as u64 * stride
    }

    pub fn obey(&mut self) {
        while let Ok(Command::Record(tap)) = self.commands.try_recv() {
            self.delivery.tap = tap;
        }
    }

    fn control_gain(&mut self, radio: &mut dyn Receive) -> Result<(), RadioError> {
        let Some(health) = self.delivery.health.take() else { return Ok(()) };
        let mean_leakage_w = health.leakage_gain * self.delivery.tx_power_w;
        let lead = self.progress.lead.load(Ordering::Relaxed);
        if let Some(step) = self.gain.adjust(radio, self.next.unwrap_or(0), mean_leakage_w, lead)? {
            self.delivery.events.send(step);
        }
        self.progress.set_leakage_limit(self.gain.leakage_limit_w());
        Ok(())
    }

    fn report_loss(&mut self) {
        if !std::mem::replace(&mut self.gap_explained, true) {
            self.delivery
                .note(Note::Fault { time: self.next.unwrap_or(0), fault: Fault::Overflow });
        }
    }

    fn take(&mut self, time: Time) -> Result<(), RadioError> {
        match self.next {
            Some(next) if time < next => {
                self.clock.step_back(time);
                return Err(RadioError::Device("its time stamps ran backwards".into()));
            }
            Some(next) if time > next => self.report_loss(),
            _ => {}
        }
        let end = time + self.samples.len() as Time;
        (self.next, self.gap_explained, self.timeouts) = (Some(end), false, 0);
        let wanted = self.clock.advance(time, self.samples.len());
        let began = Instant::now();
        self.received += self.samples.len() as u64;
        self.last_read = began;
        while let Some(note) = self.notes.next_before(end + self.samples.capacity() as Time) {
            self.delivery.note(note);
        }
        self.delivery.samples(time, self.samples.window(0..wanted));
        self.progress.busy_ns.fetch_add(began.elapsed().as_nanos() as u64, Ordering::Relaxed);
        self.progress.signal.store(self.clock.elapsed, Ordering::Relaxed);
        self.progress.time.store(end, Ordering::Relaxed);
        Ok(())
    }
}

/// Counts the signal that has passed. A gap counts only once a later read bears it out, so that
/// one wild time stamp cannot end a run.
#[derive(Default)]
struct SignalClock {
    reached: Time,
    elapsed: u64,
    unconfirmed: u64,
    limit: Option<u64>,
}

impl SignalClock {
    /// Counts `len` samples from `time` on, and returns how many of them come before the limit.
    fn advance(&mut self, time: Time, len: usize) -> usize {
        let limit = self.limit.unwrap_or(u64::MAX);
        let gap = time.saturating_sub(self.reached);
        let fresh = (time + len as Time).saturating_sub(self.reached) - gap;
        let total = self.elapsed + std::mem::replace(&mut self.unconfirmed, gap) + fresh;
        (self.reached, self.elapsed) = (self.reached + gap + fresh, total.min(limit));
        len.saturating_sub((total - self.elapsed) as usize)
    }

    fn step_back(&mut self, time: Time) {
        (self.reached, self.unconfirmed) = (time, 0);
    }

    fn is_over(&self) -> bool {
        Some(self.elapsed) == self.limit
    }
}
