//! Everything that a plan depends on.

use scatterbeam_dsp::rectifier::Harvester;
use scatterbeam_dsp::theory::Path;
use scatterbeam_dsp::{detect, estimate, units};

use crate::params::{PlanModel, Problem, Setup, TagParams};

/// A reader and 1 to 16 tags.
#[derive(Clone, Debug, PartialEq)]
pub struct Scenario {
    pub tx_antennas: usize,
    pub rx_antennas: usize,
    /// T.
    pub block_symbols: usize,
    /// The tag slots in a block, unused ones included.
    pub slots: usize,
    /// w: all antennas together, averaged over a block.
    pub tx_power_w: f64,
    pub antenna_peak_w: f64,
    pub noise_w: f64,
    /// τ, as a share of β.
    pub tau: f64,
    pub model: PlanModel,
    /// Plan for the block link as it goes on the air, whatever `model` says: only the payload
    /// counts as data, the silent slot costs pilot energy, and harvest is the mean over the block.
    pub link_overhead: bool,
    pub estimator: estimate::Method,
    pub detector: detect::Kind,
    /// α, if the planner is not to choose it.
    pub pilot_symbols: Option<usize>,
    /// The power on each antenna, if the planner is not to choose it.
    pub pilot_power_w: Option<f64>,
    pub tags: Vec<Tag>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tag {
    pub path: Path,
    pub harvester: Harvester,
    /// The incident power on which it just runs. This alone decides whether it is fed.
    pub least_incident_w: f64,
}

impl Tag {
    /// A tag behind hops of these mean power gains.
    pub fn new(
        harvester: Harvester,
        consumption_w: f64,
        forward_gain: f64,
        backward_gain: f64,
    ) -> Self {
        Self {
            path: Path { forward_gain, backward_gain, reflection: harvester.reflection },
            harvester,
            least_incident_w: harvester.incident_w(consumption_w),
        }
    }

    pub fn harvest_w(&self, incident_w: f64) -> f64 {
        self.harvester.harvest_w(incident_w)
    }
}

impl Scenario {
    /// The reader, with these tags.
    pub fn new(setup: &Setup, noise_w: f64, tags: Vec<Tag>) -> Self {
        Self {
            tx_antennas: setup.info.tx_antennas,
            rx_antennas: setup.info.rx_antennas,
            block_symbols: setup.link.block_symbols,
            slots: setup.slots(),
            tx_power_w: setup.radio.tx_power_w,
            antenna_peak_w: setup.radio.peak_w(),
            noise_w,
            tau: setup.plan.tau,
            model: setup.plan.model,
            link_overhead: false,
            estimator: setup.receiver.estimator,
            detector: setup.receiver.detector,
            pilot_symbols: setup.link.pilot_symbols,
            pilot_power_w: setup.link.pilot_power_w,
            tags,
        }
    }

    /// The reader and its tags, in free space.
    pub fn in_free_space(setup: &Setup, noise_w: f64) -> Result<Self, Problem> {
        if setup.tags.is_empty() {
            return Err(Problem::new("tags", "there is no tag to plan for; list at least one"));
        }
        let gain = |distance_m| units::path_gain(setup.info.frequency_hz, distance_m);
        let tag = |(index, listed): (usize, &TagParams)| {
            let (forward_m, backward_m) = listed.distances_m().ok_or_else(|| {
                let message = format!("planning needs to know how far {:?} is; set it", listed.id);
                Problem::new(format!("tags.{index}.distance_m"), message)
            })?;
            Ok(Tag::new(
                listed.harvester(setup.plan.rectifier),
                listed.consumption_w,
                gain(forward_m),
                gain(backward_m),
            ))
        };
        let tags = setup.tags.iter().enumerate().map(tag).collect::<Result<_, _>>()?;
        Ok(Self::new(setup, noise_w, tags))
    }

    pub(super) fn is_physical(&self) -> bool {
        self.link_overhead || self.model == PlanModel::Physical
    }
}
