//! All that a reader is told, beside its radio.
//!
//! The sections and their fields are those of the program's config file, and have its defaults.
//! Start from [`Params::default`], and assign to the fields.

mod beam;
mod check;
mod gen2;
mod link;
mod plan;
mod radio;
mod receiver;
mod tags;

use std::ops::Deref;

use scatterbeam_hal::{RadioInfo, soapy};

#[doc(hidden)]
pub use beam::normalised_weights;
pub use beam::{BeamMode, BeamParams};
pub use check::Problem;
#[doc(hidden)]
pub use check::{within, within_hz};
pub use gen2::{Gen2Mode, Gen2Params};
pub use link::{LinkParams, Protocol};
pub use plan::{PlanModel, PlanParams};
pub use radio::RadioParams;
pub use receiver::ReceiverParams;
pub use tags::TagParams;
#[doc(hidden)]
pub use tags::{MAX_LISTED, normalise_epc};

/// The parameters of a reader.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Params {
    /// Power and timing.
    pub radio: RadioParams,
    /// Which link to run, and the shape of the block link.
    pub link: LinkParams,
    /// The Gen2 link.
    pub gen2: Gen2Params,
    /// The estimator and the detector.
    pub receiver: ReceiverParams,
    /// How the beam is chosen.
    pub beam: BeamParams,
    /// What the planner assumes.
    pub plan: PlanParams,
    /// The tags to serve. The block link needs at least one; the Gen2 link can find its own.
    pub tags: Vec<TagParams>,
}

/// Parameters that have been checked against a radio.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Setup {
    params: Params,
    pub info: RadioInfo,
    has_policy: bool,
}

impl Setup {
    /// Refuses parameters that cannot work, naming the first key at fault.
    pub fn new(params: Params, radio: &RadioInfo) -> Result<Self, Problem> {
        Self::with_policy(params, radio, false)
    }

    /// The same, for a reader that may have a beam policy of its own.
    pub(crate) fn with_policy(
        mut params: Params,
        radio: &RadioInfo,
        has_policy: bool,
    ) -> Result<Self, Problem> {
        if params.link.protocol == Protocol::Gen2 {
            for (index, tag) in params.tags.iter_mut().enumerate() {
                tag.id = normalise_epc(&format!("tags.{index}.id"), &tag.id)?;
            }
        }
        let setup = Self { params, info: radio.clone(), has_policy };
        setup.radio.check(radio)?;
        setup.check_tags()?;
        setup.check_link()?;
        setup.check_gen2()?;
        setup.check_detector(setup.receiver.detector)?;
        setup.check_mode(setup.beam.mode)?;
        setup.check_beam()?;
        setup.plan.check()?;
        Ok(setup)
    }

    /// The carrier offset as the radio makes it, in cycles per sample. The DC offset lies that far
    /// below the carrier, and the mirror image twice as far.
    pub fn carrier_cycles(&self) -> f64 {
        soapy::carrier_cycles(self.radio.carrier_offset_hz, self.info.sample_rate_hz)
    }

    pub(crate) fn check_mode(&self, mode: BeamMode) -> Result<(), Problem> {
        if mode == BeamMode::Policy && !self.has_policy {
            let message = "`policy` is for a reader that is built with its own BeamPolicy, through \
                           the library; use another mode, such as `adaptive`";
            return Err(Problem::new("beam.mode", message));
        }
        Ok(())
    }
}

impl Deref for Setup {
    type Target = Params;

    fn deref(&self) -> &Params {
        &self.params
    }
}
