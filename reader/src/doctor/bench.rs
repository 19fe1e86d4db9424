//! Sends a signal and takes what comes back, from one thread.

use std::sync::atomic::{AtomicBool, Ordering};

use scatterbeam_core::{Error, Result};
use scatterbeam_dsp::{Sample, Samples, Window};
use scatterbeam_hal::{RadioInfo, Receive, Received, Streams, Time};

/// The samples in one read or write.
pub const PIECE: usize = 256;
/// The first allowance for the host. It doubles after each spoilt capture.
const MARGIN_S: f64 = 10e-3;
const TRIES: usize = 4;
/// How long the streams must run without a fault before a signal is sent.
const SETTLE_S: f64 = 10e-3;
/// Faults while settling, and empty reads in a row, after which a radio is given up.
const PATIENCE: usize = 50;

/// Reads until samples come, and returns their time.
pub fn read(rx: &mut dyn Receive, samples: &mut Samples, stop: &AtomicBool) -> Result<Time> {
    for _ in 0..PATIENCE {
        if stop.load(Ordering::Relaxed) {
            return Err(Error::failed("interrupted"));
        }
        if let Received::Samples(time) = rx.read(samples)? {
            return Ok(time);
        }
    }
    Err(Error::failed("the radio stopped delivering samples; check its cable"))
}

/// Running streams that carry silence between one signal and the next.
pub struct Bench<'a> {
    pub info: RadioInfo,
    /// A lead at which captures have been clean.
    pub safe_lead: Time,
    streams: Streams,
    stop: &'a AtomicBool,
    /// The time after the last sample written, and after the last one read.
    written: Time,
    heard: Time,
    outgoing: Samples,
    incoming: Samples,
}

impl<'a> Bench<'a> {
    pub fn new(info: RadioInfo, streams: Streams, stop: &'a AtomicBool) -> Self {
        let heard = streams.tx.now();
        let safe_lead = info.least_lead + (MARGIN_S * info.sample_rate_hz) as Time;
        let outgoing = Samples::new(info.tx_antennas, PIECE);
        let incoming = Samples::new(info.rx_antennas, PIECE);
        Self {
            info,
            safe_lead,
            streams,
            stop,
            written: heard + safe_lead,
            heard,
            outgoing,
            incoming,
        }
    }

    /// What is received while `signal` is on the air, with more lead if that is what it takes.
    pub fn capture(&mut self, signal: Window) -> Result<Samples> {
        for _ in 0..TRIES {
            if let Some(heard) = self.try_capture(signal, self.safe_lead)? {
                return Ok(heard);
            }
            self.safe_lead = 2 * self.safe_lead - self.info.least_lead;
        }
        Err(cannot_keep_up())
    }

    /// As [`capture`](Self::capture), writing at most `lead` ahead of the latest sample read.
    /// After any fault there is nothing.
    pub fn try_capture(&mut self, signal: Window, lead: Time) -> Result<Option<Samples>> {
        self.settle()?;
        let start = self.written;
        let mut capture = Samples::new(self.info.rx_antennas, signal.len());
        capture.set_len(0);
        while capture.len() < signal.len() {
            while self.written < self.heard + lead {
                let at = signal.len().min((self.written - start) as usize);
                self.write(Some(signal.window(at..signal.len().min(at + PIECE))))?;
            }
            if !self.read()? {
                return Ok(None);
            }
            let len = self.incoming.len();
            let from = len - len.min(self.heard.saturating_sub(start) as usize);
            capture
                .extend(self.incoming.window(from..len.min(from + signal.len() - capture.len())));
        }
        Ok(Some(capture))
    }

    /// Nobody serves the streams while a capture is studied, so faults now are no news.
    fn settle(&mut self) -> Result<()> {
        let span = self.info.least_lead + (SETTLE_S * self.info.sample_rate_hz) as Time;
        'attempt: for _ in 0..PATIENCE {
            let until = self.written + span;
            while self.heard < until {
                while self.written < self.streams.tx.now() + self.safe_lead {
                    self.write(None)?;
                }
                if !self.read()? {
                    continue 'attempt;
                }
            }
            return Ok(());
        }
        Err(cannot_keep_up())
    }

    fn write(&mut self, piece: Option<Window>) -> Result<()> {
        self.outgoing.fill(Sample::ZERO);
        piece.into_iter().for_each(|piece| self.outgoing.copy_from(0, piece));
        self.streams.tx.write(self.written, self.outgoing.all())?;
        self.written += PIECE as Time;
        Ok(())
    }

    /// Reads one piece, and says whether all is well. If not, the next write begins a new burst.
    fn read(&mut self) -> Result<bool> {
        let time = read(&mut *self.streams.rx, &mut self.incoming, self.stop)?;
        let follows_on = time <= self.heard;
        self.heard = time + self.incoming.len() as Time;
        if std::iter::from_fn(|| self.streams.tx.poll()).count() == 0 {
            return Ok(follows_on);
        }
        self.written = self.written.max(self.streams.tx.now()) + self.safe_lead;
        self.write(None)?;
        Ok(false)
    }
}

fn cannot_keep_up() -> Error {
    Error::failed(
        "the host cannot keep both streams going, so the rate is too high for it; lower \
         radio.sample_rate_hz, use a release build, and close other programs",
    )
}
