//! The library as its users see it: nothing here is hidden from its documentation.

mod doorway;
mod handle;
mod policy;
mod start;

use scatterbeam_core::Change;
use scatterbeam_core::params::{Params, TagParams};

/// The tags of the simulator's default scene.
fn paper_params() -> Params {
    let mut params = Params::default();
    params.tags = vec![TagParams::new("near"), TagParams::new("far")];
    params
}

fn switch(transmit: bool) -> Change {
    let mut change = Change::default();
    change.transmit = Some(transmit);
    change
}
