//! Steering and watching a reader.

use std::sync::mpsc;
use std::thread;

use scatterbeam_core::params::{BeamMode, Params, Protocol};
use scatterbeam_core::{Change, Error, Event, EventKind, Limit, Pace, Reader};
use scatterbeam_dsp::Samples;
use scatterbeam_hal::sim::{Clock, Scene, SimRadio, TagKind, TagSpec};
use scatterbeam_hal::{Radio, RadioError, RadioInfo, Receive, Received, Streams};

use crate::{paper_params, switch};

#[test]
fn parameters_are_checked_against_the_radio() {
    let mut scene = Scene::default();
    scene.rx_antennas = 1;
    let mut radio = SimRadio::new(&scene, Clock::Stepped, 2e-3).0;
    let mut params = paper_params();
    params.receiver.detector = scatterbeam_dsp::detect::Kind::Zf;
    for (params, key) in [(params, "receiver.detector"), (Params::default(), "tags")] {
        let refusal = Reader::builder(params).build(&mut radio).err();
        assert!(matches!(refusal, Some(Error::Input(why)) if why.starts_with(key)), "{key}");
    }
}

#[test]
fn another_thread_changes_the_beam_sees_it_on_the_air_and_stops_the_run() {
    let mut radio = SimRadio::new(&Scene::default(), Clock::Stepped, 2e-3).0;
    let reader = Reader::builder(paper_params()).pace(Pace::LockStep).build(&mut radio).unwrap();
    let handle = reader.handle();
    let mut change = Change::default();
    change.weights = Some(vec![1.0, 3.0]);
    let mut events = handle.subscribe(1 << 16);
    let neglected = handle.subscribe(4);
    thread::scope(|scope| {
        let running = scope.spawn(|| reader.run(Limit::UntilStopped).unwrap());
        events.find(|event| matches!(event.kind, EventKind::Plan(_))).unwrap();
        let applied = handle.apply(&change).unwrap().wait().unwrap();
        assert_eq!(applied.settings.weights(), [0.25, 0.75]);
        assert_eq!(handle.status().beam.settings.mode, BeamMode::Manual);
        events.find(|event| matches!(event.kind, EventKind::Settings(_))).unwrap();
        handle.stop();
        let summary = running.join().unwrap();
        assert_eq!(handle.status().summary.tags[0].frames_ok, summary.tags[0].frames_ok);
    });
    assert!(neglected.dropped() > 0 && neglected.count() == 4);
    assert!(matches!(handle.apply(&change), Err(Error::Failed(_))));
    assert!(handle.subscribe(1).next().is_none());
}

#[test]
fn switching_off_passes_a_full_queue_of_changes() {
    let mut radio = SimRadio::new(&Scene::default(), Clock::Stepped, 2e-3).0;
    let mut reader =
        Reader::builder(paper_params()).pace(Pace::LockStep).build(&mut radio).unwrap();
    let (handle, mut events) = (reader.handle(), reader.handle().subscribe(1000));
    let mut is_first = true;
    reader.add_sink(move |event: &Event| {
        if is_first && matches!(event.kind, EventKind::Plan(_)) {
            is_first = false;
            assert_eq!((0..200).filter(|_| handle.apply(&switch(true)).is_ok()).count(), 128);
            handle.apply(&switch(false)).unwrap();
        }
    });
    reader.run(Limit::Blocks(200)).unwrap();
    let asked = events.find(|event| matches!(event.kind, EventKind::Plan(_))).unwrap();
    let off = events.find(|event| matches!(event.kind, EventKind::Settings(_))).unwrap();
    // That is the lead. In its turn it would have waited for 128 blocks, which take 0.1 s.
    assert!(off.time_s - asked.time_s < 4e-3, "{asked:?} {off:?}");
}

#[test]
fn all_changes_that_are_made_before_the_run_hold_from_its_first_sample() {
    let mut radio = SimRadio::new(&Scene::default(), Clock::Stepped, 2e-3).0;
    let reader = Reader::builder(paper_params()).pace(Pace::LockStep).build(&mut radio).unwrap();
    let (mut omni, mut quiet) = (Change::default(), Change::default());
    omni.mode = Some(BeamMode::Omni);
    quiet.tx_power_w = Some(0.1);
    let pending = [omni, quiet].map(|change| reader.handle().apply(&change).unwrap());
    let events = reader.handle().subscribe(1000);
    reader.run(Limit::Blocks(20)).unwrap();
    let on_air = events.filter_map(|event| match event.kind {
        EventKind::Settings(settings) => Some((settings.mode, settings.tx_power_w)),
        _ => None,
    });
    assert_eq!(on_air.collect::<Vec<_>>(), [(BeamMode::Omni, 0.1)]);
    assert_eq!(pending.map(|change| change.wait().unwrap().on_air_s.is_some()), [false, true]);
}

/// A radio that sends word of each read: its time, and whether it held any carrier.
struct Watched<T>(T, mpsc::Sender<(f64, bool)>);

impl Radio for Watched<SimRadio> {
    fn info(&self) -> &RadioInfo {
        self.0.info()
    }

    fn start(&mut self) -> Result<Streams, RadioError> {
        let Streams { tx, rx } = self.0.start()?;
        Ok(Streams { tx, rx: Box::new(Watched(rx, self.1.clone())) })
    }
}

impl Receive for Watched<Box<dyn Receive>> {
    fn read(&mut self, samples: &mut Samples) -> Result<Received, RadioError> {
        let received = self.0.read(samples)?;
        if let Received::Samples(time) = received {
            let has_carrier = samples.rows().flatten().any(|sample| sample.norm_sqr() > 1e-8);
            let _ = self.1.send((time as f64 / 5e5, has_carrier));
        }
        Ok(received)
    }
}

#[test]
fn a_sink_that_never_returns_hides_no_tag_and_cannot_keep_the_transmitter_on() {
    let tag = |epc, arrives_s| {
        let mut tag = TagSpec::new(epc, TagKind::Gen2 { tid: None, user: None }, 1.5);
        tag.arrives_s = arrives_s;
        tag
    };
    let mut scene = Scene::default();
    scene.tags = vec![tag("AAAA", 0.0), tag("BBBB", 1.0)];
    scene.coherence_blocks = None;
    (scene.tx_antennas, scene.rx_antennas, scene.sample_rate_hz) = (2, 2, 5e5);
    let mut params = Params::default();
    params.link.protocol = Protocol::Gen2;
    params.radio.tx_lead_us = Some(30e3);
    let (read, reads) = mpsc::channel();
    let mut radio = Watched(SimRadio::new(&scene, Clock::Wall, 2e-3).0, read);
    let mut reader = Reader::builder(params).build(&mut radio).unwrap();
    let (release, released) = mpsc::channel::<()>();
    reader.add_sink(move |event: &Event| {
        if matches!(event.kind, EventKind::Start { .. }) {
            let _ = released.recv();
        }
    });
    let handle = reader.handle();
    let summary = thread::scope(|scope| {
        let running = scope.spawn(|| reader.run(Limit::Seconds(120.0)).unwrap());
        reads.iter().find(|&(time_s, has_carrier)| time_s > 8.0 && has_carrier).unwrap();
        handle.apply(&switch(false)).unwrap();
        // An underflow also takes the carrier away, but never for a thousand reads.
        let mut silent_reads = 0;
        while silent_reads < 1000 {
            silent_reads = if reads.recv().unwrap().1 { 0 } else { silent_reads + 1 };
        }
        handle.stop();
        drop(release);
        running.join().unwrap()
    });
    let frames: Vec<_> = summary.tags.iter().map(|tag| (&tag.id[..], tag.frames_ok > 0)).collect();
    assert!(frames.contains(&("AAAA", true)) && frames.contains(&("BBBB", true)), "{summary:?}");
}
