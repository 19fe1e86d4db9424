//! `[beam]`

use scatterbeam_dsp::MAX_TAGS;
use serde::{Deserialize, Serialize};

use super::{Params, Problem};

/// The built-in beam policies.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum BeamMode {
    /// Equal power on every antenna, at random phases.
    Omni,
    /// The paper's weighted sum of matched beams, with the given weights.
    Manual,
    /// That beam, with the weights that maximise the lowest rate.
    MaxMinRate,
    /// That beam, with the weights that maximise the lowest harvest.
    MaxMinEnergy,
    /// The complex beam that maximises the lowest SINR while every tag stays powered.
    #[default]
    Adaptive,
    /// The reader's own [`BeamPolicy`](crate::BeamPolicy), if it was built with one.
    Policy,
}

/// The beam that the reader starts with.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct BeamParams {
    /// The policy.
    pub mode: BeamMode,
    /// ζ, for `manual`. Left out, the tags share equally.
    pub weights: Option<Vec<f64>>,
}

/// `weights` scaled to sum to one, or why they cannot be the weights of this many tags.
pub fn normalised_weights(weights: &[f64], tags: usize) -> Result<Vec<f64>, String> {
    if weights.len() != tags {
        return Err(format!(
            "there are {} weights for {tags} tags; give one for each tag",
            weights.len()
        ));
    }
    if let Some(bad) = weights.iter().find(|weight| !weight.is_finite() || **weight < 0.0) {
        return Err(format!("{bad} cannot be a weight; each must be finite and not negative"));
    }
    let largest = weights.iter().copied().fold(0.0, f64::max);
    if largest == 0.0 {
        return Err("the weights are all zero; make at least one positive".into());
    }
    let sum: f64 = weights.iter().map(|weight| weight / largest).sum();
    Ok(weights.iter().map(|weight| weight / largest / sum).collect())
}

#[doc(hidden)]
impl Params {
    /// How many tags the beam can serve at once.
    pub fn beam_slots(&self) -> usize {
        if self.tags.is_empty() { MAX_TAGS } else { self.tags.len().min(MAX_TAGS) }
    }

    /// The manual weights, one for each tag that the beam serves and summing to one.
    pub fn weights(&self) -> Vec<f64> {
        let tags = self.weighted_tags();
        let given =
            self.beam.weights.as_ref().and_then(|weights| normalised_weights(weights, tags).ok());
        given.unwrap_or_else(|| vec![1.0 / tags as f64; tags])
    }

    /// With no tags listed, any weights are for the first that are found.
    fn weighted_tags(&self) -> usize {
        let weights = self.beam.weights.as_ref().map_or(0, Vec::len);
        if self.tags.is_empty() { weights } else { self.tags.len() }.min(MAX_TAGS)
    }

    pub(super) fn check_beam(&self) -> Result<(), Problem> {
        if let Some(weights) = &self.beam.weights {
            normalised_weights(weights, self.weighted_tags())
                .map_err(|why| Problem::new("beam.weights", why))?;
        }
        Ok(())
    }
}
