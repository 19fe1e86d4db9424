//! One block on one draw of the fading: pilots, estimates, a beam, a detector, and the true result.

use rand::Rng;
use scatterbeam_core::planner::{Pilots, Scenario, Tag};
use scatterbeam_dsp::adaptive::{AdaptiveBeam, Need, Target};
use scatterbeam_dsp::beam::{self, Budget};
use scatterbeam_dsp::detect::Detector;
use scatterbeam_dsp::estimate::{Channel, Estimator};
use scatterbeam_dsp::theory::{Incident, PerTag};
use scatterbeam_dsp::{Complex, Matrix, Samples, Vector, narrow, pilots, random, units, widen};

/// The updates that the adaptive beam gets on each draw. Only large arrays need more than one.
const UPDATES: usize = 4;
/// The weight of the true path loss as a prior, which makes it as good as known.
const KNOWN: f64 = 1e12;

/// How the beam is formed.
#[derive(Clone, Debug)]
pub enum Steering {
    Omni,
    /// The paper's beam, with these weights.
    WeightedSum(Vec<f64>),
    /// The same as the paper analyses it: each tag gets its mean power in every block, and the
    /// SINR is reckoned on the estimates, with their errors as noise.
    MeanPower(Vec<f64>),
    /// The adaptive beam, with these priorities.
    Adaptive(Vec<f64>),
    /// The same, with beam and detector built from the true channels.
    AdaptivePerfectCsi(Vec<f64>),
}

/// What is to be tried. The estimator and the detector are the scenario's.
#[derive(Clone, Debug)]
pub struct Experiment {
    pub scenario: Scenario,
    /// At least one symbol for each antenna in each slot.
    pub pilots: Pilots,
    pub steering: Steering,
}

/// What each tag really got in one block.
pub struct Outcome {
    pub rates: PerTag,
    pub incident_w: PerTag,
}

/// One tag's true hops.
struct Fade {
    forward: Vector,
    /// Includes the tag's reflection.
    backward: Vector,
}

/// A reader that meets one independent block after another.
pub struct Trials<'a> {
    experiment: &'a Experiment,
    sent: Samples,
    estimators: Vec<Estimator>,
    adaptive: AdaptiveBeam,
    detector: Detector,
}

impl<'a> Trials<'a> {
    pub fn new(experiment: &'a Experiment) -> Self {
        let Scenario { rx_antennas: rx, tx_antennas: tx, slots, ref tags, .. } =
            experiment.scenario;
        let mut sent = Samples::new(tx, experiment.pilots.symbols / slots);
        pilots::fill(&mut sent, experiment.pilots.power_w);
        let estimator =
            |tag: &Tag| Estimator::new(rx, tx).with_prior(tag.path.round_trip_gain(), KNOWN);
        Self {
            experiment,
            sent,
            estimators: tags.iter().map(estimator).collect(),
            adaptive: AdaptiveBeam::new(rx, tx, tags.len()),
            detector: Detector::new(rx, tags.len()),
        }
    }

    /// Runs one block. Whatever the steering, the same `rng` gives the same fading and noise.
    pub fn run(&mut self, rng: &mut impl Rng) -> Outcome {
        let Experiment { scenario, pilots, steering } = self.experiment;
        let fades: Vec<_> = (0..scenario.tags.len()).map(|tag| self.sound(tag, rng)).collect();
        let budget =
            Budget { total_w: scenario.beam_power_w(*pilots), antenna_w: scenario.antenna_peak_w };
        let mut beam = vec![Complex::ZERO; scenario.tx_antennas];
        beam::omni(rng, budget, &mut beam);

        let exact: Vec<_>;
        let mut channels: Vec<_> = self.estimators.iter().map(Estimator::channel).collect();
        match steering {
            Steering::Omni => {}
            Steering::WeightedSum(weights) => {
                beam::weighted_sum(channels.iter().copied(), weights, budget, &mut beam);
            }
            Steering::MeanPower(weights) => return self.at_mean_power(&fades, weights),
            Steering::Adaptive(priorities) | Steering::AdaptivePerfectCsi(priorities) => {
                let knows_truth = matches!(steering, Steering::AdaptivePerfectCsi(_));
                if knows_truth {
                    exact = fades.iter().map(|f| Channel::exact(&f.backward, &f.forward)).collect();
                    channels = exact.iter().collect();
                }
                let target = |index: usize| {
                    let (channel, Tag { path, least_incident_w, .. }) =
                        (channels[index], scenario.tags[index]);
                    let need = if knows_truth {
                        Need::exact(least_incident_w / fades[index].forward.norm_squared())
                    } else {
                        let hop_ratio = path.forward_gain / path.backward_gain;
                        Need::estimated(channel, least_incident_w, path.reflection, hop_ratio)
                    };
                    Target { channel, need, priority: priorities[index] }
                };
                let Scenario { detector, noise_w, .. } = *scenario;
                for _ in 0..UPDATES {
                    let targets = (0..channels.len()).map(target);
                    self.adaptive.update(targets, detector, noise_w, budget, None, &mut beam);
                }
            }
        }
        self.detector.design(
            scenario.detector,
            scenario.estimator,
            channels,
            &beam,
            scenario.noise_w,
        );

        let beam = Vector::from_vec(beam);
        let incident: Vec<_> = fades.iter().map(|fade| fade.forward.dot(&beam)).collect();
        let signatures = Matrix::from_fn(scenario.rx_antennas, fades.len(), |antenna, tag| {
            fades[tag].backward[antenna] * incident[tag]
        });
        Outcome {
            rates: self.rates(&signatures, scenario.noise_w),
            incident_w: incident.iter().map(Complex::norm_sqr).collect(),
        }
    }

    /// Draws a tag's fading, and estimates it from one slot of noisy pilots.
    fn sound(&mut self, tag: usize, rng: &mut impl Rng) -> Fade {
        let scenario = &self.experiment.scenario;
        let (rx, tx, path) = (scenario.rx_antennas, scenario.tx_antennas, scenario.tags[tag].path);
        let forward = random::rayleigh(rng, tx, path.forward_gain);
        let backward = random::rayleigh(rng, rx, path.backward_gain * path.reflection);
        let mut incident = vec![Complex::ZERO; self.sent.len()];
        for (pilots, gain) in self.sent.all().rows().zip(&forward) {
            incident.iter_mut().zip(pilots).for_each(|(sum, pilot)| *sum += gain * widen(*pilot));
        }
        let mut received = Samples::new(rx, incident.len());
        for (row, gain) in received.rows_mut().zip(&backward) {
            for (sample, incident) in row.iter_mut().zip(&incident) {
                *sample = narrow(gain * incident + random::gaussian(rng, scenario.noise_w));
            }
        }
        let mut measured = Matrix::zeros(rx, tx);
        let per_watt = pilots::least_squares(received.all(), self.sent.all(), &mut measured);
        self.estimators[tag].forget();
        self.estimators[tag].update(scenario.estimator, &measured, per_watt * scenario.noise_w);
        Fade { forward, backward }
    }

    fn at_mean_power(&mut self, fades: &[Fade], weights: &[f64]) -> Outcome {
        let Experiment { scenario, pilots, .. } = self.experiment;
        let analysis = scenario.analysis(*pilots);
        let mean_w = |(tag, &weight)| analysis.incident_w(Incident::Exact, tag, weight);
        let incident_w: PerTag = weights.iter().enumerate().map(mean_w).collect();
        let mut signatures = Matrix::zeros(scenario.rx_antennas, fades.len());
        let mut disturbance_w = scenario.noise_w;
        for (tag, fade) in fades.iter().enumerate() {
            let channel = self.estimators[tag].channel();
            let scale = incident_w[tag].sqrt() / fade.forward[0];
            signatures.set_column(tag, &(channel.matrix.column(0) * scale));
            disturbance_w += channel.error_variance * scale.norm_sqr();
        }
        self.detector.design_for_signatures(scenario.detector, &signatures, disturbance_w);
        Outcome { rates: self.rates(&signatures, disturbance_w), incident_w }
    }

    fn rates(&self, signatures: &Matrix, noise_w: f64) -> PerTag {
        let rate = |tag| units::rate(self.detector.sinr(tag, signatures, noise_w));
        (0..signatures.ncols()).map(rate).collect()
    }
}
