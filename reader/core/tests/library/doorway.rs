//! A reader at a doorway, which more tags pass than its table or its beam can hold.

use scatterbeam_core::params::{BeamMode, Params, Protocol};
use scatterbeam_core::{Limit, Pace, Presence, Reader, Summary};
use scatterbeam_hal::sim::{Clock, Scene, SimRadio, TagKind, TagSpec};

const LAST: &str = "FFFFFFFF";
/// Tags pass in pallets of this many, each of which is in reach for this long.
const PALLET_TAGS: usize = 50;
const PALLET_S: f64 = 0.3;

/// Lets this many tags pass, and after a second has one more come and stay for two. Returns the mean
/// power that reached that one, and the summary.
fn pass_through(tags: usize, mode: BeamMode) -> (f64, Summary) {
    let tag = |id: &str, arrives_s, leaves_s| {
        let mut tag = TagSpec::new(id, TagKind::Gen2 { tid: None, user: None }, 1.2);
        tag.arrives_s = arrives_s;
        tag.leaves_s = leaves_s;
        tag
    };
    let passing = |number: usize| {
        let arrives_s = (number / PALLET_TAGS) as f64 * PALLET_S;
        tag(&format!("{number:08X}"), arrives_s, Some(arrives_s + PALLET_S))
    };
    let arrives_s = tags.div_ceil(PALLET_TAGS) as f64 * PALLET_S + 1.0;
    let mut scene = Scene::default();
    // It comes first in the list, so that its channel is the same however many others there are.
    scene.tags =
        std::iter::once(tag(LAST, arrives_s, None)).chain((0..tags).map(passing)).collect();
    scene.coherence_blocks = None;
    scene.rx_antennas = 2;
    let mut params = Params::default();
    params.link.protocol = Protocol::Gen2;
    params.beam.mode = mode;
    params.gen2.blf_hz = 160e3;
    params.gen2.tid_words = 0;
    params.gen2.user_words = 0;

    let (mut radio, mut truth) = SimRadio::new(&scene, Clock::Stepped, 20e-6);
    let reader = Reader::builder(params).pace(Pace::LockStep).build(&mut radio).unwrap();
    let summary = reader.run(Limit::Seconds(arrives_s + 2.0)).unwrap();
    let totals = truth.tag(LAST).unwrap();
    (totals.incident_sum_w / totals.blocks as f64, summary)
}

#[test]
fn a_tag_that_comes_after_two_thousand_others_gets_the_beam_as_if_it_were_the_first() {
    let [omni_w, first_w] =
        [BeamMode::Omni, BeamMode::Adaptive].map(|mode| pass_through(0, mode).0);
    for tags in [16, 2000] {
        let (last_w, summary) = pass_through(tags, BeamMode::Adaptive);
        let gains_db = [first_w, last_w].map(|power_w| 10.0 * (power_w / omni_w).log10());
        let (rows, evicted) = (summary.tags.len(), summary.evicted_tags as usize);
        println!("after {tags}: {gains_db:.2?} dB over omni, {rows} rows, {evicted} evicted");
        assert!(gains_db[0] > 4.0 && gains_db[1] > gains_db[0] - 0.3);
        assert!(rows <= 1024 && rows + evicted > tags * 99 / 100 && summary.refused_replies == 0);
        let present = summary.tags.iter().filter(|tag| tag.presence != Presence::Gone);
        assert_eq!(present.map(|tag| &tag.id).collect::<Vec<_>>(), [LAST]);
    }
}
