//! Feeds a recording to the receiver, each record at the sample where the live run had it.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use scatterbeam_dsp::{Samples, detect, estimate};
use scatterbeam_hal::sigmf::{self, FileError, Reader};
use scatterbeam_hal::{RadioInfo, Received, Time};

use super::VERSION;
use crate::error::{Error, Result};
use crate::link::Link;
use crate::messages::TxRecord;
use crate::monitor::Monitor;
use crate::params::Setup;
use crate::pipeline::Delivery;
use crate::sink::EventSink;
use crate::summary::Summary;

/// A recording that a run made.
pub struct RecordedRun {
    path: PathBuf,
    reader: Reader,
    /// The run's config.
    pub config_toml: String,
    /// Set, these overrule how the run received.
    pub estimator: Option<estimate::Method>,
    pub detector: Option<detect::Kind>,
}

impl RecordedRun {
    pub fn open(path: &Path) -> Result<Self> {
        let reader = Reader::open(path).map_err(Error::input)?;
        if reader.cut_off_bytes() > 0 {
            tracing::warn!("the recording's last sample is cut off, and is left out");
        }
        let text = |name| field(&reader, name).and_then(|value| value.as_str());
        let Some((version, config)) = text("version").zip(text("config")) else {
            let why = "it does not say what was transmitted, as one made by `run --record` does; for \
                       any Gen2 recording, use `decode`";
            return Err(refusal(path, why));
        };
        if version.split('.').next() != VERSION.split('.').next() {
            let why =
                format!("its format {version} needs a newer scatterbeam; this one reads {VERSION}");
            return Err(refusal(path, &why));
        }
        let config_toml = config.to_owned();
        Ok(Self { path: path.into(), reader, config_toml, estimator: None, detector: None })
    }

    /// The radio that it was made with, which must fit its samples and the `configured` one.
    pub fn radio(&self, configured: &RadioInfo) -> Result<RadioInfo> {
        let radio = field(&self.reader, "radio")
            .and_then(|radio| serde_json::from_value(radio.clone()).ok());
        let fits = |radio: &RadioInfo| {
            radio.tx_antennas == configured.tx_antennas
                && radio.rx_antennas == configured.rx_antennas
                && radio.rx_antennas == self.reader.channels()
                && radio.sample_rate_hz == self.reader.sample_rate_hz()
        };
        let why = "its radio, config and samples do not agree; was it edited?";
        radio.filter(fits).ok_or_else(|| refusal(&self.path, why))
    }

    pub fn replay(
        self,
        setup: &Setup,
        sinks: Vec<Box<dyn EventSink>>,
        stop: &AtomicBool,
    ) -> Result<Summary> {
        let link = Link::new(setup, 0, None)?;
        let (delivery, output) = Delivery::new(setup, link.receiver, link.presence_rule);
        let mut player = Player {
            samples: Samples::new(setup.info.rx_antennas, link.buffer_len),
            reader: self.reader,
            position: 0,
            span: None,
            delivery,
            monitor: Monitor::new(setup, output),
            stop,
        };
        player.monitor.log.sinks = sinks;
        player.monitor.log.begin();

        let mut outcome = Ok(true);
        sigmf::read_notes(&self.path, |position, mut record: TxRecord| {
            outcome = player.play_until(position);
            record.receive_with(self.estimator, self.detector);
            player.span.get_or_insert((record.time(), record.time()));
            player.delivery.record(record);
            if matches!(outcome, Ok(true)) {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        })
        .and(outcome)
        .and_then(|_| player.play_until(u64::MAX))
        .map_err(Error::input)?;
        player.delivery.publish();
        let signal_samples = player.span.map_or(0, |(first, last)| last.saturating_sub(first));
        Ok(player.monitor.finish(signal_samples, 0))
    }
}

fn field<'a>(reader: &'a Reader, name: &str) -> Option<&'a serde_json::Value> {
    reader.meta().global.other.get(&format!("scatterbeam:{name}"))
}

fn refusal(path: &Path, why: &str) -> Error {
    Error::input(format_args!("{}: {why}", path.display()))
}

struct Player<'a> {
    reader: Reader,
    samples: Samples,
    /// How many samples have been played.
    position: u64,
    /// From the first note to the last sample played.
    span: Option<(Time, Time)>,
    delivery: Delivery,
    monitor: Monitor,
    stop: &'a AtomicBool,
}

impl Player<'_> {
    /// Returns whether it got there.
    fn play_until(&mut self, position: u64) -> std::result::Result<bool, FileError> {
        loop {
            self.monitor.update();
            if self.stop.load(Ordering::Relaxed) {
                return Ok(false);
            }
            if self.position >= position {
                return Ok(true);
            }
            let most = usize::try_from(position - self.position).unwrap_or(usize::MAX);
            let Received::Samples(time) = self.reader.read_at_most(most, &mut self.samples)? else {
                return Ok(false);
            };
            self.delivery.samples(time, self.samples.all());
            self.position += self.samples.len() as u64;
            self.span = self.span.map(|(first, _)| (first, time + self.samples.len() as Time));
        }
    }
}
