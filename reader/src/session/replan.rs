//! Plans beside the pipeline, on path losses learned from the estimates.

use crossbeam_channel::{Receiver, Sender, TryRecvError, bounded};
use scatterbeam_dsp::units::to_db;
use scatterbeam_dsp::{MAX_TAGS, detect};
use scatterbeam_hal::{RadioInfo, Time};

use super::tally::Tally;
use crate::config::{self, BeamMode, Config, Protocol};
use crate::error::{Error, Result};
use crate::link::{Orders, Presence, Settings, TagModel, Weights};
use crate::pipeline::Pace;
use crate::planner::{self, Goal, Pilots, Plan, Scenario};

/// The least time between plans: short when tags come or go, longer when they only move.
const AFTER_CHANGE_S: f64 = 0.02;
const AFTER_MOVE_S: f64 = 0.25;
/// A change of a path loss, or of the noise, that is worth a new plan.
const MOVED_DB: f64 = 1.0;
/// New pilots cost the receiver some of what it has averaged, so small gains are passed up.
const NEW_PILOTS_DB: f64 = 1.0;

pub struct Replanner {
    /// The reader as configured, without tags.
    base: Scenario,
    /// The tags that can have a weight, and the model of those that a Gen2 link finds.
    listed: Vec<TagModel>,
    found: TagModel,
    served_places: usize,
    protocol: Protocol,
    sample_rate_hz: f64,
    /// The last question, and when it was put.
    asked: Option<(Time, Question)>,
    /// In lock step there is none, and plans are made on the spot.
    worker: Option<Worker>,
}

struct Worker {
    questions: Sender<Question>,
    answers: Receiver<LivePlan>,
    busy: bool,
}

/// What is to be planned.
#[derive(Clone)]
pub struct Question {
    /// With only the tags that are there.
    pub scenario: Scenario,
    /// Their places in the list, and its length.
    pub places: Vec<usize>,
    listed: usize,
    settings: Settings,
}

/// A plan for the tags that are there.
pub struct LivePlan {
    pub plan: Plan,
    /// For each listed tag; zero for one that is not there.
    pub weights: Weights,
    /// The places of the tags that are there, but that the plan cannot feed.
    pub unfed: Vec<usize>,
}

impl Replanner {
    pub fn new(config: &Config, radio: &RadioInfo, pace: Pace) -> Result<Self> {
        let (protocol, scenario) = (config.link.protocol, Scenario::new(config, Vec::new()));
        Ok(Self {
            base: match protocol {
                Protocol::Block => Scenario { link_overhead: true, ..scenario },
                Protocol::Gen2 => {
                    Scenario { slots: 1, pilot_symbols: None, pilot_power_w: None, ..scenario }
                }
            },
            listed: config
                .tags
                .iter()
                .take(MAX_TAGS)
                .map(|tag| TagModel::new(config, tag))
                .collect(),
            found: TagModel::new(config, &config::Tag::default()),
            served_places: config.served_places(),
            protocol,
            sample_rate_hz: radio.sample_rate_hz,
            asked: None,
            worker: (pace == Pace::RealTime)
                .then(|| Worker::start(Question::answer))
                .transpose()?,
        })
    }

    /// What to send until tags have been heard: equal weights, and pilots at the mean power.
    pub fn first_guess(&self) -> (Weights, Pilots) {
        (
            self.listed.iter().map(|_| 1.0 / self.listed.len() as f64).collect(),
            plain_pilots(&self.base),
        )
    }

    /// Starts a plan if one is due, and returns one if it is ready.
    pub fn poll(
        &mut self,
        time: Time,
        settings: &Settings,
        tally: &Tally,
    ) -> Result<Option<LivePlan>> {
        if let Some(worker) = self.worker.as_mut().filter(|worker| worker.busy) {
            return worker.take_answer();
        }
        let Some(question) = self.due_question(time, settings, tally) else { return Ok(None) };
        self.asked = Some((time, question.clone()));
        let Some(worker) = &mut self.worker else { return Ok(Some(question.answer())) };
        worker.ask(question);
        Ok(None)
    }

    fn due_question(&self, time: Time, settings: &Settings, tally: &Tally) -> Option<Question> {
        let age_s = self
            .asked
            .as_ref()
            .map_or(f64::MAX, |(asked, _)| time.abs_diff(*asked) as f64 / self.sample_rate_hz);
        // A Gen2 link has no pilots to plan, so only the modes that take their weights need a plan.
        let takes_weights = matches!(settings.mode, BeamMode::MaxMinRate | BeamMode::MaxMinEnergy);
        let least_age_s = match self.protocol {
            Protocol::Block => AFTER_CHANGE_S,
            Protocol::Gen2 if takes_weights => AFTER_MOVE_S,
            Protocol::Gen2 => return None,
        };
        if age_s < least_age_s {
            return None;
        }
        let question = self.question(settings, tally)?;
        if let Some((_, last)) = &self.asked
            && (last.places == question.places && last.settings == question.settings)
            && (age_s < AFTER_MOVE_S || !question.has_moved_from(last))
        {
            return None;
        }
        Some(question)
    }

    /// The scenario as it has been learned, once any tag has been heard.
    pub fn question(&self, settings: &Settings, tally: &Tally) -> Option<Question> {
        let noise_w = tally.health?.noise_w;
        let is_there = |&place: &usize| {
            tally.tags[place].presence != Presence::Gone && tally.tags[place].mean_gain > 0.0
        };
        let listed = tally.tags.len().min(self.served_places);
        let places: Vec<_> = (0..listed).filter(is_there).collect();
        let tag = |&place: &usize| {
            let model = self.listed.get(place).unwrap_or(&self.found);
            let (forward_gain, backward_gain) = model.hop_gains(tally.tags[place].mean_gain);
            planner::Tag::new(model.harvester, model.consumption_w, forward_gain, backward_gain)
        };
        let mut scenario = Scenario {
            noise_w,
            tx_power_w: settings.tx_power_w,
            pilot_power_w: self
                .base
                .pilot_power_w
                .map(|power_w| power_w * (settings.tx_power_w / self.base.tx_power_w).min(1.0)),
            estimator: settings.estimator,
            detector: settings.detector,
            tags: places.iter().map(tag).collect(),
            ..self.base.clone()
        };
        if self.protocol == Protocol::Gen2 && !places.is_empty() {
            fit_to_gen2(&mut scenario);
        }
        (!places.is_empty()).then(|| Question {
            scenario,
            places,
            listed,
            settings: settings.clone(),
        })
    }
}

impl Worker {
    fn start(answer: fn(&Question) -> LivePlan) -> Result<Self> {
        let (questions, asked) = bounded::<Question>(1);
        let (answered, answers) = bounded(1);
        let work =
            move || asked.iter().try_for_each(|question| answered.send(answer(&question)).ok());
        std::thread::Builder::new().name("planner".into()).spawn(work).map_err(Error::failed)?;
        Ok(Self { questions, answers, busy: false })
    }

    fn ask(&mut self, question: Question) {
        // Only a dead thread refuses, and that shows when the answer is looked for.
        let _ = self.questions.try_send(question);
        self.busy = true;
    }

    fn take_answer(&mut self) -> Result<Option<LivePlan>> {
        match self.answers.try_recv() {
            Ok(plan) => {
                self.busy = false;
                Ok(Some(plan))
            }
            Err(TryRecvError::Empty) => Ok(None),
            Err(TryRecvError::Disconnected) => {
                Err(Error::failed("the planner thread died, and the radio was stopped"))
            }
        }
    }
}

impl Question {
    fn has_moved_from(&self, last: &Self) -> bool {
        let gains = self
            .scenario
            .tags
            .iter()
            .zip(&last.scenario.tags)
            .map(|(new, old)| new.path.round_trip_gain() / old.path.round_trip_gain());
        gains
            .chain([self.scenario.noise_w / last.scenario.noise_w])
            .any(|ratio| to_db(ratio).abs() > MOVED_DB)
    }

    fn answer(&self) -> LivePlan {
        let plan = match self.settings.mode {
            BeamMode::Omni => planner::solve_pilots(&self.scenario, &vec![0.0; self.places.len()]),
            BeamMode::Manual => {
                let given: Vec<_> = self
                    .places
                    .iter()
                    .map(|&place| self.settings.weights.get(place).copied().unwrap_or(0.0))
                    .collect();
                let even = || vec![1.0 / given.len() as f64; given.len()];
                planner::solve_pilots(
                    &self.scenario,
                    &config::normalised_weights(&given, given.len()).unwrap_or_else(|_| even()),
                )
            }
            // The paper's bounds know nothing of tracking, and would spend far too much on pilots.
            BeamMode::Adaptive => {
                let Pilots { symbols, power_w } = plain_pilots(&self.scenario);
                let scenario = Scenario {
                    pilot_symbols: Some(symbols),
                    pilot_power_w: Some(power_w),
                    ..self.scenario.clone()
                };
                planner::solve(&scenario, Goal::MaxMinRate)
            }
            mode => planner::solve(&self.scenario, mode.into()),
        };
        let mut weights: Weights = std::iter::repeat_n(0.0, self.listed).collect();
        self.places.iter().zip(&plan.weights).for_each(|(&place, &weight)| weights[place] = weight);
        let unfed = self
            .places
            .iter()
            .zip(&plan.tags)
            .filter(|(_, tag)| !tag.fed)
            .map(|(&place, _)| place)
            .collect();
        LivePlan { plan, weights, unfed }
    }
}

/// Gen2's probes stand for the shortest pilots, and take a small part of the time. Tags that are
/// too many to separate answer in turn, for which the bound of MRC is the nearest in closed form.
fn fit_to_gen2(scenario: &mut Scenario) {
    scenario.slots = scenario.tags.len();
    scenario.block_symbols = scenario.block_symbols.max(8 * scenario.slots * scenario.tx_antennas);
    let Pilots { symbols, power_w } = scenario.even_pilots();
    (scenario.pilot_symbols, scenario.pilot_power_w) = (Some(symbols), Some(power_w));
    if scenario.slots >= scenario.rx_antennas {
        scenario.detector = detect::Kind::Mrc;
    }
}

/// The configured pilots, or else the shortest at the mean power.
fn plain_pilots(scenario: &Scenario) -> Pilots {
    let even = scenario.even_pilots();
    Pilots {
        symbols: scenario.pilot_symbols.unwrap_or(even.symbols),
        power_w: scenario.pilot_power_w.unwrap_or(even.power_w),
    }
}

impl LivePlan {
    pub fn apply(&self, orders: &mut Orders) {
        let (new, old) = (self.plan.pilots(), orders.pilots);
        if new.symbols != old.symbols || to_db(new.power_w / old.power_w).abs() > NEW_PILOTS_DB {
            orders.pilots = new;
        }
        orders.planned_weights.clone_from(&self.weights);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dead_planner_is_an_error_and_not_a_long_plan() {
        let config = Config::load(None, &[]).unwrap();
        let (scenario, settings) = (Scenario::new(&config, Vec::new()), Settings::new(&config));
        let mut worker = Worker::start(|_| panic!("this planner was doomed")).unwrap();
        worker.ask(Question { scenario, places: Vec::new(), listed: 0, settings });
        assert!(worker.answers.recv().is_err());
        assert!(worker.take_answer().is_err_and(|error| error.to_string().contains("planner")));
    }
}
