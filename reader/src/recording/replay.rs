//! Feeds a recording to the receiver, each note at the sample where the live run had it.

use std::ops::ControlFlow;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use scatterbeam_dsp::Samples;
use scatterbeam_hal::sigmf::{self, FileError, Reader};
use scatterbeam_hal::{RadioInfo, Received, Time};

use super::VERSION;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::link::{Link, Note};
use crate::outputs::Outputs;
use crate::pipeline::{self, Delivery, Events, Pace};
use crate::session::{Observer, Summary};

/// What was transmitted cannot be changed afterwards.
const CHANGEABLE: [&str; 2] = ["receiver.", "tags."];

pub fn replay(
    path: &Path,
    changes: &[String],
    events: Option<&Path>,
    stop: &AtomicBool,
) -> Result<Summary> {
    let reader = Reader::open(path).map_err(Error::input)?;
    if reader.cut_off_bytes() > 0 {
        tracing::warn!("the recording's last sample is cut off, and is left out");
    }
    let (config, radio) = recorded_run(path, &reader, changes)?;
    let link = Link::new(&config, &radio, 0)?;
    let (sink, queue) = pipeline::events();
    let mut outputs = Outputs::open(events, Pace::LockStep, &Default::default())?;
    outputs.begin(&radio);
    let mut player = Player {
        samples: Samples::new(radio.rx_antennas, link.stride),
        reader,
        position: 0,
        span: None,
        delivery: Delivery::new(link.receiver, sink),
        queue,
        observer: Observer::new(&config, &radio, None, outputs),
        stop,
    };
    let is_set = |key: &str| changes.iter().any(|change| change.trim_start().starts_with(key));
    let estimator = is_set("receiver.estimator").then_some(config.receiver.estimator);
    let detector = is_set("receiver.detector").then_some(config.receiver.detector);

    let mut outcome = Ok(true);
    sigmf::read_notes(path, |position, mut note: Note| {
        outcome = player.play_until(position);
        note.receive_with(estimator, detector);
        player.span.get_or_insert((note.time(), note.time()));
        player.delivery.note(note);
        if matches!(outcome, Ok(true)) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    })
    .and(outcome)
    .and_then(|_| player.play_until(u64::MAX))
    .map_err(Error::input)?;
    let signal_samples = player.span.map_or(0, |(first, last)| last.saturating_sub(first));
    Ok(player.observer.finish(signal_samples, player.queue.dropped()))
}

/// The config, with `changes`, and the radio of the run that made a recording.
fn recorded_run(path: &Path, reader: &Reader, changes: &[String]) -> Result<(Config, RadioInfo)> {
    let refuse = |why: &str| Error::input(format_args!("{}: {why}", path.display()));
    let field = |name: &str| reader.meta().global.other.get(&format!("scatterbeam:{name}"));
    let text = |name| field(name).and_then(|value| value.as_str());
    let Some((version, config)) = text("version").zip(text("config")) else {
        return Err(refuse(
            "it does not say what was transmitted, as one made by `run --record` does; for any Gen2 recording, use `decode`",
        ));
    };
    if version.split('.').next() != VERSION.split('.').next() {
        return Err(refuse(&format!(
            "its format {version} needs a newer scatterbeam; this one reads {VERSION}"
        )));
    }
    if let Some(change) = changes
        .iter()
        .find(|change| !CHANGEABLE.iter().any(|section| change.trim_start().starts_with(section)))
    {
        return Err(Error::input(format_args!(
            "--set {change}: what was transmitted is fixed; a replay can change only receiver.* and tags.*"
        )));
    }
    let parse = |changes| Config::parse("the recording's config", config, changes);
    let config = parse(changes)?;
    if config.slots() != parse(&[])?.slots() {
        return Err(Error::input(
            "--set: the number of tag slots is fixed by what was transmitted",
        ));
    }
    let radio =
        field("radio").and_then(|radio| serde_json::from_value::<RadioInfo>(radio.clone()).ok());
    let fits = |radio: &RadioInfo| {
        (radio.tx_antennas, radio.rx_antennas)
            == (config.radio.tx_antennas, config.radio.rx_antennas)
            && (radio.rx_antennas, radio.sample_rate_hz)
                == (reader.channels(), reader.sample_rate_hz())
    };
    let radio = radio
        .filter(fits)
        .ok_or_else(|| refuse("its radio, config and samples do not agree; was it edited?"))?;
    Ok((config, radio))
}

struct Player<'a> {
    reader: Reader,
    samples: Samples,
    /// How many samples have been played.
    position: u64,
    /// From the first note to the last sample played.
    span: Option<(Time, Time)>,
    delivery: Delivery,
    queue: Events,
    observer: Observer,
    stop: &'a AtomicBool,
}

impl Player<'_> {
    /// Returns whether it got there.
    fn play_until(&mut self, position: u64) -> std::result::Result<bool, FileError> {
        loop {
            std::iter::from_fn(|| self.queue.next()).for_each(|event| self.observer.observe(event));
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
