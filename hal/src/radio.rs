//! What every radio offers: coherent, time-stamped streams in both directions at once.

use scatterbeam_dsp::{Samples, SamplesView};
use serde::{Deserialize, Serialize};

/// A count of samples on the radio's clock, which both directions share.
pub type Time = u64;

/// A full-duplex radio with M transmit and R receive antennas on one clock.
///
/// Samples are amplitudes in √W at the antenna ports, with the carrier at 0 Hz. Converter scales
/// and frequency offsets are the radio's own business.
///
/// # Example
///
/// A radio whose one transmitter is wired to its one receiver through a 40 dB attenuator. Its clock
/// moves only as samples are read.
///
/// ```
/// use std::collections::BTreeMap;
/// use std::sync::{Arc, Mutex};
///
/// use scatterbeam_dsp::{Sample, Samples, SamplesView};
/// use scatterbeam_hal::{
///     Fault, Radio, RadioError, RadioInfo, Receive, Received, Streams, Time, Transmit,
/// };
///
/// #[derive(Default)]
/// struct Cable {
///     now: Time,
///     queued: BTreeMap<Time, Sample>,
///     fault: Option<Fault>,
/// }
///
/// struct Loopback(RadioInfo, Arc<Mutex<Cable>>);
/// struct Tx(Arc<Mutex<Cable>>);
/// struct Rx(Arc<Mutex<Cable>>);
///
/// impl Radio for Loopback {
///     fn info(&self) -> &RadioInfo {
///         &self.0
///     }
///
///     fn start(&mut self) -> Result<Streams, RadioError> {
///         Ok(Streams { tx: Box::new(Tx(self.1.clone())), rx: Box::new(Rx(self.1.clone())) })
///     }
/// }
///
/// impl Transmit for Tx {
///     fn now(&self) -> Time {
///         self.0.lock().unwrap().now
///     }
///
///     fn write(&mut self, time: Time, samples: SamplesView) -> Result<(), RadioError> {
///         let mut cable = self.0.lock().unwrap();
///         if time < cable.now {
///             // The streams survive this, so it is a fault and not an error.
///             cable.fault = Some(Fault::Late);
///         } else {
///             cable.queued.extend((time..).zip(samples.row(0).iter().copied()));
///         }
///         Ok(())
///     }
///
///     fn poll(&mut self) -> Option<Fault> {
///         self.0.lock().unwrap().fault.take()
///     }
/// }
///
/// impl Drop for Tx {
///     fn drop(&mut self) {
///         self.0.lock().unwrap().queued.clear();
///     }
/// }
///
/// impl Receive for Rx {
///     fn read(&mut self, samples: &mut Samples) -> Result<Received, RadioError> {
///         let mut cable = self.0.lock().unwrap();
///         let first = cable.now;
///         samples.set_len(samples.capacity());
///         for (time, sample) in (first..).zip(samples.row_mut(0)) {
///             *sample = 0.01 * cable.queued.remove(&time).unwrap_or_default();
///         }
///         cable.now += samples.len() as Time;
///         Ok(Received::Samples(first))
///     }
/// }
///
/// let info = RadioInfo {
///     name: "loopback".into(),
///     tx_antennas: 1,
///     rx_antennas: 1,
///     sample_rate_hz: 2e6,
///     frequency_hz: 915e6,
///     simulated: true,
///     calibrated: true,
///     rx_full_scale_w: None,
///     least_lead: 0,
/// };
/// let Streams { mut tx, mut rx } = Loopback(info, Arc::default()).start()?;
///
/// // A sample stamped for time 2 is received at time 2, with silence around it.
/// tx.write(2, SamplesView::single(&[Sample::ONE]))?;
/// let mut received = Samples::new(1, 4);
/// assert_eq!(rx.read(&mut received)?, Received::Samples(0));
/// assert_eq!(received.row(0), [0.0, 0.0, 0.01, 0.0].map(Sample::from));
///
/// // By now that time has passed.
/// tx.write(2, SamplesView::single(&[Sample::ONE]))?;
/// assert_eq!(tx.poll(), Some(Fault::Late));
/// # Ok::<(), RadioError>(())
/// ```
pub trait Radio: Send {
    /// What the radio is and how it is set.
    fn info(&self) -> &RadioInfo;

    /// Starts both streams. After they are dropped it may be called again, and then reopens the
    /// device if need be. Time never runs backwards from one start to the next.
    fn start(&mut self) -> Result<Streams, RadioError>;

    /// As [`start`](Self::start), for a radio that takes a while over it, or transmits to measure its
    /// delay. As soon as it sees that it `is_cancelled`, it falls silent and fails.
    fn start_unless(&mut self, is_cancelled: &dyn Fn() -> bool) -> Result<Streams, RadioError> {
        let _ = is_cancelled;
        self.start()
    }

    /// The furthest ahead of [`Transmit::now`] that written samples can wait, if the transmit
    /// queue sets a limit. Beyond it a write blocks, or samples are lost.
    fn max_lead(&self) -> Option<Time> {
        None
    }
}

/// The fixed facts of an opened radio.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RadioInfo {
    /// A name for people.
    pub name: String,
    /// M.
    pub tx_antennas: usize,
    /// R.
    pub rx_antennas: usize,
    /// The rate that the radio really runs at.
    pub sample_rate_hz: f64,
    /// The carrier's frequency on the air.
    pub frequency_hz: f64,
    /// Whether the samples come from a model.
    pub simulated: bool,
    /// Whether watts are real. If not, levels are only relative to one another.
    pub calibrated: bool,
    /// The power at which a receiver clips, if it can.
    pub rx_full_scale_w: Option<f64>,
    /// How far ahead of [`Transmit::now`] a write must be stamped, with no allowance for the host.
    pub least_lead: Time,
}

/// The two halves of a running radio, each to be used from its own thread.
pub struct Streams {
    /// Dropping it silences the transmitter.
    pub tx: Box<dyn Transmit>,
    /// Dropping it stops the receiver.
    pub rx: Box<dyn Receive>,
}

/// The transmit half.
pub trait Transmit: Send {
    /// The time of the newest sample that a host which kept up could have received by now.
    fn now(&self) -> Time;

    /// Queues M rows to go on the air from `time` on. Writes come in order of time. One that does
    /// not follow on from the last begins a new burst, with silence between. If it is empty, it
    /// only ends the last.
    fn write(&mut self, time: Time, samples: SamplesView) -> Result<(), RadioError>;

    /// The oldest [underflow](Fault::Underflow) or [late burst](Fault::Late) not yet reported.
    /// Never blocks. After one, the caller should begin a new burst further ahead.
    fn poll(&mut self) -> Option<Fault>;
}

/// The receive half.
pub trait Receive: Send {
    /// Reads up to `samples.capacity()` samples into its R rows, and sets its length to the count.
    /// It blocks for at most about 100 ms beyond the length of those samples.
    fn read(&mut self, samples: &mut Samples) -> Result<Received, RadioError>;

    /// Lowers the receivers' gain by about `db`, and returns the power at which they now clip, or
    /// `None` if the gain can go no lower. Samples stay in √W.
    fn lower_gain(&mut self, db: f64) -> Result<Option<f64>, RadioError> {
        let _ = db;
        Ok(None)
    }

    /// Gives back up to `db` of what [`lower_gain`](Self::lower_gain) took, and returns the power at
    /// which the receivers now clip. It never goes over the gain that the radio was opened with, and
    /// returns `None` if it cannot go up by that little.
    fn raise_gain(&mut self, db: f64) -> Result<Option<f64>, RadioError> {
        let _ = db;
        Ok(None)
    }
}

/// What a read gave.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Received {
    /// At least one sample, the first taken at this time.
    Samples(Time),
    /// No samples, but word that some were lost. Some radios only leave a gap in the times.
    Overflow,
    /// Nothing came in time.
    Timeout,
    /// There will be no more, as at the end of a recording.
    End,
}

/// A loss that the streams survive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Fault {
    /// The host read too slowly, and received samples were lost.
    Overflow,
    /// The host wrote too slowly, and the transmitter ran dry within a burst.
    Underflow,
    /// A burst reached the radio after its time.
    Late,
}

/// A failure that ends the streams, or keeps them from starting.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RadioError {
    /// The radio cannot work as asked. The text names the cause and the mend.
    #[error("{0}")]
    Settings(String),
    /// The device failed or went away. Starting again may bring it back.
    #[error("{0}")]
    Device(String),
}
