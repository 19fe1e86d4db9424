//! Builds a reader, and runs it.

use std::sync::atomic::{AtomicBool, Ordering};

use scatterbeam_hal::Radio;

use crate::beam::BeamPolicy;
use crate::control::{self, Controller};
use crate::error::Result;
use crate::handle::Handle;
use crate::link::Link;
use crate::messages::TxControl;
use crate::pace::Pace;
use crate::params::{BeamMode, Params, Setup};
use crate::pipeline::Pipeline;
use crate::recording::Recording;
use crate::settings::Settings;
use crate::sink::EventSink;
use crate::summary::Summary;

/// How long a run is.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Limit {
    /// This much signal, lost samples included.
    Seconds(f64),
    /// The signal of this many blocks of the block link.
    Blocks(u64),
    /// Until it is [stopped](Handle::stop).
    UntilStopped,
}

/// The choices that are made before there is a [`Reader`].
#[must_use]
pub struct ReaderBuilder {
    params: Params,
    pace: Pace,
    seed: u64,
    policy: Option<Box<dyn BeamPolicy>>,
}

/// A reader on a radio, ready to run.
pub struct Reader<'radio> {
    radio: &'radio mut dyn Radio,
    pub(crate) pipeline: Pipeline,
    pub(crate) controller: Controller,
}

impl ReaderBuilder {
    /// What drives the reader. The default is real time.
    pub fn pace(self, pace: Pace) -> Self {
        Self { pace, ..self }
    }

    /// Fixes the reader's random beams and pilot signs. The default is 1.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Gives the reader a beam policy of its own, and has it start in [`BeamMode::Policy`].
    pub fn beam_policy(mut self, policy: impl BeamPolicy + 'static) -> Self {
        self.params.beam.mode = BeamMode::Policy;
        self.policy = Some(Box::new(policy));
        self
    }

    /// Checks the parameters against `radio`, which is not started yet.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) names the first parameter that cannot work, and the mend.
    pub fn build(self, radio: &mut dyn Radio) -> Result<Reader<'_>> {
        let setup = Setup::with_policy(self.params, radio.info(), self.policy.is_some())?;
        let link = Link::new(&setup, self.seed, self.policy)?;
        let control = TxControl::new(Settings::new(&setup), control::first_pilots(&setup));
        let (pipeline, endpoints) = Pipeline::new(&setup, radio, link, &control, self.pace);
        let controller = Controller::new(setup, endpoints, control, self.pace)?;
        Ok(Reader { radio, pipeline, controller })
    }
}

impl Reader<'_> {
    /// Begins to build a reader.
    pub fn builder(params: Params) -> ReaderBuilder {
        ReaderBuilder { params, pace: Pace::default(), seed: 1, policy: None }
    }

    /// A handle for other threads, and for sinks.
    pub fn handle(&self) -> Handle {
        Handle(self.controller.port.clone())
    }

    /// Has every event of the run given to `sink`.
    pub fn add_sink(&mut self, sink: impl EventSink + 'static) {
        self.controller.monitor.log.sinks.push(Box::new(sink));
    }

    /// Starts the radio, which then transmits, and runs until the `limit` or until it is stopped.
    /// However it ends, the radio is silent when this returns.
    ///
    /// A real radio transmits in order to start, so it waits for that while the transmitter is off.
    ///
    /// A run that began always ends with its summary, whose [`failures`](Summary::failures) say if it
    /// was cut short.
    ///
    /// # Errors
    /// If the radio does not start.
    pub fn run(self, limit: Limit) -> Result<Summary> {
        self.run_until(limit, &AtomicBool::new(false))
    }

    /// As [`run`](Self::run), but it also ends when `stop` is set, as a signal handler may do.
    pub fn run_until(self, limit: Limit, stop: &AtomicBool) -> Result<Summary> {
        let Self { radio, mut pipeline, mut controller } = self;
        let port = controller.port.clone();
        let limit = match limit {
            Limit::Seconds(seconds) => {
                Some((seconds * port.setup.info.sample_rate_hz).round() as u64)
            }
            Limit::Blocks(blocks) => {
                Some(blocks.saturating_mul(port.setup.link.block_samples() as u64))
            }
            Limit::UntilStopped => None,
        };
        let is_stopped = || stop.load(Ordering::Relaxed) || port.is_stopped.load(Ordering::Relaxed);
        let outcome = match pipeline.start(radio, &is_stopped, &mut controller) {
            Ok(Some(streams)) => {
                controller.begin();
                pipeline.run(radio, streams, limit, &is_stopped, &mut controller)
            }
            unstarted => {
                drop(pipeline);
                controller.abandon();
                unstarted?;
                Ok(())
            }
        };
        let mut summary = controller.finish();
        summary.failures.splice(..0, outcome.err().map(|error| error.to_string()));
        Ok(summary)
    }

    /// Records the run from its start.
    #[doc(hidden)]
    pub fn record(&mut self, recording: Recording) {
        self.controller.record(recording);
    }
}
