//! Runs the reader on the simulator with a beam of one's own: the tags take turns to have it all.
//!
//! `cargo run --release -p scatterbeam-core --example own_beam`

use scatterbeam_core::params::{Params, TagParams};
use scatterbeam_core::{BeamContext, Limit, Pace, Reader, Result};
use scatterbeam_dsp::Complex;
use scatterbeam_hal::sim::{Clock, Scene, SimRadio};

const TURN_S: f64 = 0.01;

/// The matched beam of one served tag after another. The reader scales it to its power.
fn take_turns(context: &BeamContext, beam: &mut [Complex]) {
    let served = context.channels.served();
    let turn = (context.time_s / TURN_S) as usize % served.clone().count();
    for tag in served.skip(turn).take(1) {
        beam.iter_mut().zip(&tag.channel.forward).for_each(|(x, h)| *x = h.conj());
    }
}

fn main() -> Result<()> {
    let (mut radio, _truth) = SimRadio::new(&Scene::default(), Clock::Stepped, 2e-3);
    let mut params = Params::default();
    params.tags = vec![TagParams::new("near"), TagParams::new("far")];

    let builder = Reader::builder(params).pace(Pace::LockStep).beam_policy(take_turns);
    let summary = builder.build(&mut radio)?.run(Limit::Seconds(1.0))?;
    for tag in &summary.tags {
        println!("{}: {} frames, about {:.0} µW", tag.id, tag.frames_ok, tag.harvest_uw_estimated);
    }
    Ok(())
}
