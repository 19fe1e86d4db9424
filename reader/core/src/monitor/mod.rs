//! Turns what the receive thread publishes into events and a summary, for a run or a replay.

mod log;
mod readings;

use std::time::Instant;

use scatterbeam_dsp::kernel;
use scatterbeam_dsp::units::to_dbm;
use scatterbeam_hal::{RadioError, Time};

pub use log::EventLog;

use crate::event::EventKind;
use crate::params::Setup;
use crate::pipeline::{RxOutput, RxState};
use crate::summary::{Gen2Summary, ModeSummary, PlanSummary, Summary, TagSummary};
use crate::tags::TagEntry;

pub struct Monitor {
    setup: Setup,
    rx: RxOutput,
    pub log: EventLog,
    plan: Option<PlanSummary>,
    restarts: u64,
    began: Instant,
    is_start_due: bool,
}

impl Monitor {
    pub fn new(setup: &Setup, rx: RxOutput) -> Self {
        let log = EventLog::new(setup);
        Self {
            setup: setup.clone(),
            rx,
            log,
            plan: None,
            restarts: 0,
            began: Instant::now(),
            is_start_due: false,
        }
    }

    /// The run has begun. The next update logs that, by when a sink that blocks can no longer keep
    /// the radio on.
    pub fn begin(&mut self) {
        self.is_start_due = true;
    }

    /// Takes the latest state, and the telemetry that is waiting. It takes no more than that, so
    /// that a busy receiver cannot hold it here.
    pub fn update(&mut self) {
        if std::mem::take(&mut self.is_start_due) {
            self.log.begin();
        }
        self.rx.state.update();
        for _ in 0..self.rx.telemetry.slots() {
            let Ok((time, telemetry)) = self.rx.telemetry.pop() else { break };
            self.log.telemetry(time, telemetry);
        }
    }

    /// As of the last update.
    pub fn state(&self) -> &RxState {
        self.rx.state.output_buffer()
    }

    pub fn radio_lost(&mut self, time: Time, cause: &RadioError) {
        self.restarts += 1;
        log::warn_sparingly(
            self.restarts,
            format_args!("the radio failed, and will be started again: {cause}"),
        );
        self.log.send(time, |_| EventKind::RadioLost { cause: cause.to_string() });
    }

    pub fn planned(&mut self, time: Time, plan: PlanSummary) {
        self.log.send(time, |_| EventKind::Plan(plan.clone()));
        self.plan = Some(plan);
    }

    /// The run so far, in which the transmitter has lost this many records.
    pub fn summary(&self, signal_samples: u64, lost_records: u64) -> Summary {
        let (radio, RxState { tags, counts, .. }) = (&self.setup.info, self.state());
        let signal_seconds = signal_samples as f64 / radio.sample_rate_hz;
        let tag = |tag: &TagEntry| TagSummary::new(&self.setup, tag, tag.totals, signal_seconds);
        let gen2 = |choice| Gen2Summary { mode: ModeSummary::new(choice), counters: counts.gen2 };
        Summary {
            signal_seconds,
            wall_seconds: self.began.elapsed().as_secs_f64(),
            simd: kernel::simd_name(),
            simulated: radio.simulated,
            calibrated: radio.calibrated,
            overflows: counts.overflows,
            underflows: counts.underflows,
            late: counts.late,
            restarts: self.restarts,
            discarded_blocks: counts.discarded_blocks,
            dropped_events: counts.dropped_events + self.log.dropped(),
            lost_messages: counts.lost_reports + lost_records,
            evicted_tags: tags.evicted,
            refused_replies: tags.refused,
            delay_samples: counts.delay_samples,
            channels_per_oscillator: counts
                .health
                .and_then(|health| health.channels_per_oscillator),
            noise_dbm: counts.health.map(|health| to_dbm(health.noise_w)),
            leakage_dbm: counts.health.map(|health| to_dbm(health.leakage_w)),
            residue_dbm: counts
                .health
                .map(|_| counts.residue_sum_dbm / counts.health_reports as f64),
            tags: tags.entries().iter().map(tag).collect(),
            plan: self.plan.clone(),
            gen2: counts.gen2_mode.map(gen2),
            recording: None,
            failures: Vec::new(),
        }
    }

    /// Logs what is left and closes the sinks. The receiver must have published its last state.
    pub fn finish(&mut self, signal_samples: u64, lost_records: u64) -> Summary {
        self.update();
        let wall_seconds = self.began.elapsed().as_secs_f64();
        let failures = self.log.close();
        Summary { wall_seconds, failures, ..self.summary(signal_samples, lost_records) }
    }
}
