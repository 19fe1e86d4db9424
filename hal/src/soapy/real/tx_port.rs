//! The driver's transmit stream: writes, status events, and keeping its channels in step.

use arrayvec::ArrayVec;
use scatterbeam_dsp::{MAX_ANTENNAS, Sample, SamplesView};
use soapysdr::{ErrorCode, TxStream};
use soapysdr_sys::SOAPY_SDR_HAS_TIME;

use super::keep_alive::KeepAlive;
use super::tuning::Chain;
use super::{Result, failed};
use crate::{Fault, RadioError};

/// A write that times out leaves some drivers in an unknown state, so it is given long, and then
/// the device is reopened.
const TIMEOUT_US: i64 = 2_000_000;
/// The zeros that close a burst. Drivers ignore an empty write.
pub const TAIL: usize = 16;

/// An event from the driver's status queue.
pub struct Status {
    /// None for the acknowledgement of a burst.
    pub fault: Option<Fault>,
    pub stamp_ns: Option<i64>,
}

pub struct TxPort {
    stream: TxStream<Sample>,
    channels: usize,
    /// Only where the channels can slip.
    max_gap_s: Option<f64>,
    keep_alive: Option<KeepAlive>,
}

impl TxPort {
    pub fn new(chain: &Chain) -> Result<Self> {
        let channels = &chain.lanes.channels;
        Ok(Self {
            stream: chain.tx_stream()?,
            channels: channels.len(),
            max_gap_s: chain.quirks.max_write_gap_s.filter(|_| channels.len() > 1),
            keep_alive: None,
        })
    }

    pub fn activate(&mut self) -> Result<()> {
        self.stream.activate(None).map_err(failed("start transmitting"))?;
        self.keep_alive = self.max_gap_s.map(KeepAlive::new);
        Ok(())
    }

    /// Queues some of `samples`, and returns how many, or nothing if their time has passed.
    pub fn write(
        &mut self,
        samples: SamplesView,
        stamp_ns: Option<i64>,
        ends_burst: bool,
    ) -> Result<Option<usize>> {
        self.write_rows(
            &samples.rows().collect::<ArrayVec<_, MAX_ANTENNAS>>(),
            stamp_ns,
            ends_burst,
        )
    }

    fn write_rows(
        &mut self,
        rows: &[&[Sample]],
        stamp_ns: Option<i64>,
        ends_burst: bool,
    ) -> Result<Option<usize>> {
        match self.stream.write(rows, stamp_ns, ends_burst, TIMEOUT_US) {
            Ok(0) => Err(RadioError::Device("the radio takes no more samples".into())),
            Ok(count) => {
                self.keep_alive.iter_mut().for_each(KeepAlive::note_write);
                Ok(Some(count))
            }
            Err(error) if error.code == ErrorCode::TimeError => Ok(None),
            Err(error) => Err(failed("go on transmitting")(error)),
        }
    }

    /// The oldest event, if there is one. Never blocks.
    pub fn status(&mut self) -> Option<Status> {
        let (mut channels, mut flags, mut stamp_ns) = (0, 0, 0);
        let status = self.stream.read_status(&mut channels, &mut flags, &mut stamp_ns, 0);
        let fault = match status.map_err(|error| error.code) {
            Ok(_) => None,
            Err(ErrorCode::Underflow | ErrorCode::Corruption) => Some(Fault::Underflow),
            Err(ErrorCode::TimeError) => Some(Fault::Late),
            Err(_) => return None,
        };
        let stamped = flags & SOAPY_SDR_HAS_TIME as i32 != 0;
        Some(Status { fault, stamp_ns: stamped.then_some(stamp_ns) })
    }

    /// Whether the channels may be out of step, so that no burst should begin before a
    /// [`restart`](Self::restart).
    pub fn may_have_slipped(&self) -> bool {
        self.keep_alive.as_ref().is_some_and(KeepAlive::has_lapsed)
    }

    /// Throws away what is queued, and leaves the converter on a zero. It can block for as long as
    /// the driver's thread waits.
    pub fn restart(&mut self) -> Result<()> {
        self.stream.deactivate(None).map_err(failed("restart its transmitter"))?;
        self.activate()?;
        self.write_filler()
    }

    /// Between bursts, gives the driver's queues a packet whenever they need one.
    pub fn fill_silence(&mut self) -> Result<()> {
        let due = self.keep_alive.as_ref().is_some_and(KeepAlive::filler_is_due);
        if due { self.write_filler() } else { Ok(()) }
    }

    /// A burst of a few zeros. It has no stamp, and so cannot be late.
    fn write_filler(&mut self) -> Result<()> {
        let zeros = [Sample::ZERO; TAIL];
        self.write_rows(&[&zeros[..]; MAX_ANTENNAS][..self.channels], None, true).map(drop)
    }
}
