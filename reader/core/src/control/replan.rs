//! Decides when to plan again, and plans beside the pipeline.

use crossbeam_channel::{Receiver, Sender, TryRecvError, bounded};
use scatterbeam_dsp::units::to_db;
use scatterbeam_hal::Time;

use super::plan_request::PlanRequest;
use crate::error::{Error, Result};
use crate::messages::TxControl;
use crate::pace::Pace;
use crate::params::{BeamMode, Protocol, Setup};
use crate::pipeline::RxState;
use crate::planner::Plan;
use crate::settings::Settings;
use crate::summary::PlanSummary;

/// The least time between plans, each of which takes a few milliseconds: short when tags come or go
/// or a setting changes, and longer when the path losses only move.
const AFTER_CHANGE_S: f64 = 0.02;
const AFTER_MOVE_S: f64 = 0.25;
/// New pilots cost the receiver some of what it has averaged, so smaller changes are passed up.
const NEW_PILOTS_DB: f64 = 1.0;

pub struct Replanner {
    /// The last request, and when it was made.
    latest: Option<(Time, PlanRequest)>,
    /// In lock step there is none, and plans are made on the spot.
    worker: Option<Worker>,
}

struct Worker {
    requests: Sender<PlanRequest>,
    plans: Receiver<Plan>,
    is_busy: bool,
}

impl Replanner {
    pub fn new(pace: Pace) -> Result<Self> {
        let worker = (pace == Pace::RealTime).then(|| Worker::start(PlanRequest::solve));
        Ok(Self { latest: None, worker: worker.transpose()? })
    }

    /// Starts a plan if one is due. If one is ready, puts it into `control` and describes it.
    pub fn poll(
        &mut self,
        time: Time,
        setup: &Setup,
        state: &RxState,
        control: &mut TxControl,
    ) -> Result<Option<PlanSummary>> {
        let plan = match &mut self.worker {
            Some(worker) if worker.is_busy => worker.take_plan()?,
            _ => self.start_if_due(time, setup, state, &control.settings),
        };
        let Some((plan, (_, request))) = plan.zip(self.latest.as_ref()) else { return Ok(None) };
        let (new, old) = (plan.pilots(), control.pilots);
        if new.symbols != old.symbols || to_db(new.power_w / old.power_w).abs() > NEW_PILOTS_DB {
            control.pilots = new;
        }
        control.planned_weights = request.rows.iter().copied().zip(plan.weights).collect();

        let tags = state.tags.entries();
        let last_row = request.rows.last().copied().unwrap_or(0);
        let rows = tags.len().min(setup.beam_slots()).max(last_row + 1);
        let unfed = request.rows.iter().zip(&plan.tags).filter(|(_, tag)| !tag.fed);
        Ok(Some(PlanSummary {
            feasible: plan.feasible,
            weights: (0..rows).map(|index| control.planned_weight(index)).collect(),
            pilot_symbols: control.pilots.symbols,
            pilot_power_w: control.pilots.power_w,
            unfed: unfed.map(|(&index, _)| tags[index].id.name(setup)).collect(),
        }))
    }

    /// Returns the plan only if it was made on the spot.
    fn start_if_due(
        &mut self,
        time: Time,
        setup: &Setup,
        state: &RxState,
        settings: &Settings,
    ) -> Option<Plan> {
        let seconds_since = |then: Time| time.abs_diff(then) as f64 / setup.info.sample_rate_hz;
        let age_s = self.latest.as_ref().map_or(f64::MAX, |(then, _)| seconds_since(*then));
        // A Gen2 link has no pilots to plan, so only the modes that take their weights need a plan.
        let takes_weights = matches!(settings.mode, BeamMode::MaxMinRate | BeamMode::MaxMinEnergy);
        let min_age_s = match setup.link.protocol {
            Protocol::Block => AFTER_CHANGE_S,
            Protocol::Gen2 if takes_weights => AFTER_MOVE_S,
            Protocol::Gen2 => return None,
        };
        if age_s < min_age_s {
            return None;
        }
        let request = PlanRequest::new(setup, settings, state)?;
        if let Some((_, last)) = &self.latest
            && (last.rows == request.rows && last.settings == request.settings)
            && (age_s < AFTER_MOVE_S || !request.has_moved_from(last))
        {
            return None;
        }
        self.latest = Some((time, request.clone()));
        let Some(worker) = &mut self.worker else { return Some(request.solve()) };
        worker.ask(request);
        None
    }
}

impl Worker {
    fn start(solve: fn(&PlanRequest) -> Plan) -> Result<Self> {
        let (requests, requested) = bounded::<PlanRequest>(1);
        let (solved, plans) = bounded(1);
        let work =
            move || requested.iter().try_for_each(|request| solved.send(solve(&request)).ok());
        std::thread::Builder::new().name("planner".into()).spawn(work).map_err(Error::failed)?;
        Ok(Self { requests, plans, is_busy: false })
    }

    fn ask(&mut self, request: PlanRequest) {
        // Only a dead thread refuses, and that shows when the plan is looked for.
        let _ = self.requests.try_send(request);
        self.is_busy = true;
    }

    fn take_plan(&mut self) -> Result<Option<Plan>> {
        match self.plans.try_recv() {
            Ok(plan) => {
                self.is_busy = false;
                Ok(Some(plan))
            }
            Err(TryRecvError::Empty) => Ok(None),
            Err(TryRecvError::Disconnected) => {
                Err(Error::failed("the planner thread died, and the radio was stopped"))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::planner::Scenario;
    use crate::testing;

    #[test]
    fn a_dead_planner_is_an_error_and_not_a_long_plan() {
        let setup = testing::gen2_setup(&[], |_| ());
        let (scenario, settings) = (Scenario::new(&setup, 0.0, Vec::new()), Settings::new(&setup));
        let mut worker = Worker::start(|_| panic!("this planner was doomed")).unwrap();
        worker.ask(PlanRequest { scenario, rows: Vec::new(), settings });
        assert!(worker.plans.recv().is_err());
        assert!(worker.take_plan().is_err_and(|error| error.to_string().contains("planner")));
    }
}
