//! Starting a real radio, and starting it again.

use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use scatterbeam_core::recording::Recording;
use scatterbeam_core::{Event, EventKind, Limit, Pace, Presence, Reader};
use scatterbeam_hal::faults::{Faulty, Injection, Kind};
use scatterbeam_hal::sim::{Clock, Scene, SimRadio};
use scatterbeam_hal::{Radio, RadioError, RadioInfo, Streams};

use crate::{paper_params, switch};

/// Far beyond any wait on an idle machine. It only turns a hang into a failure.
const HANG: Duration = Duration::from_secs(30);

fn simulator(clock: Clock) -> SimRadio {
    SimRadio::new(&Scene::default(), clock, 2e-3).0
}

fn as_if_real(radio: &dyn Radio) -> RadioInfo {
    RadioInfo { simulated: false, ..radio.info().clone() }
}

/// A radio that says that it is real, and whose start goes on until it is cancelled.
struct SlowToStart(RadioInfo, mpsc::Sender<()>);

impl Radio for SlowToStart {
    fn info(&self) -> &RadioInfo {
        &self.0
    }

    fn start(&mut self) -> Result<Streams, RadioError> {
        unreachable!("this start could not be cancelled")
    }

    fn start_unless(&mut self, is_cancelled: &dyn Fn() -> bool) -> Result<Streams, RadioError> {
        self.1.send(()).unwrap();
        while !is_cancelled() {
            thread::yield_now();
        }
        self.1.send(()).unwrap();
        Err(RadioError::Device("cancelled".into()))
    }
}

impl SlowToStart {
    /// The receiver gets word when a start begins, and when it is cancelled.
    fn new() -> (Self, mpsc::Receiver<()>) {
        let (tell, told) = mpsc::channel();
        (Self(as_if_real(&simulator(Clock::Stepped)), tell), told)
    }
}

#[test]
fn switching_off_and_stopping_both_cancel_a_real_radios_start() {
    let (mut radio, told) = SlowToStart::new();
    let reader = Reader::builder(paper_params()).build(&mut radio).unwrap();
    let (handle, events) = (reader.handle(), reader.handle().subscribe(10));
    thread::scope(|scope| {
        let running = scope.spawn(|| reader.run(Limit::UntilStopped));
        for transmit in [false, true] {
            told.recv().unwrap();
            let applied = handle.apply(&switch(transmit)).unwrap().wait().unwrap();
            assert_eq!((applied.settings.transmit, applied.on_air_s), (transmit, None));
        }
        told.recv().unwrap();
        handle.stop();
        assert_eq!(running.join().unwrap().unwrap().signal_seconds, 0.0);
    });
    assert_eq!(told.try_iter().count(), 1);
    assert_eq!(events.count(), 0, "the run never began");
}

#[test]
fn a_recording_can_be_stopped_while_the_radio_starts_or_is_held_off() {
    for transmit in [true, false] {
        let (mut radio, _told) = SlowToStart::new();
        let reader = Reader::builder(paper_params()).build(&mut radio).unwrap();
        let (handle, folder) = (reader.handle(), tempfile::tempdir().unwrap());
        let path = folder.path().join("run");
        let recording = Recording::start(&path, "".into(), handle.radio(), Pace::RealTime, false);
        handle.apply(&switch(transmit)).unwrap();
        let (finish, finished) = mpsc::channel();
        let samples = thread::scope(|scope| {
            scope.spawn(|| reader.run(Limit::UntilStopped));
            scope.spawn(|| {
                handle.start_recording(recording.unwrap()).unwrap();
                finish.send(handle.stop_recording().unwrap().unwrap().finish().samples)
            });
            let samples = finished.recv_timeout(HANG);
            handle.stop();
            samples
        });
        assert_eq!(samples, Ok(0), "{transmit}");
    }
}

/// A simulated radio that says that it is real.
struct AsIfReal(Faulty, RadioInfo);

impl Radio for AsIfReal {
    fn info(&self) -> &RadioInfo {
        &self.1
    }

    fn start(&mut self) -> Result<Streams, RadioError> {
        self.0.start()
    }
}

#[test]
fn a_real_radios_tags_are_gone_from_the_time_that_it_was_lost() {
    let radio = simulator(Clock::Stepped);
    let info = as_if_real(&radio);
    let unplug = Injection { kind: Kind::Unplug, start: 200_000, len: 20_000 };
    let mut radio = AsIfReal(Faulty::new(Box::new(radio), vec![unplug]), info);
    let reader = Reader::builder(paper_params()).pace(Pace::LockStep).build(&mut radio).unwrap();
    let events = reader.handle().subscribe(10_000);
    let summary = reader.run(Limit::Seconds(0.3)).unwrap();
    let mut since_loss = events.skip_while(|e| !matches!(e.kind, EventKind::RadioLost { .. }));
    let lost_s = since_loss.next().unwrap().time_s;
    let gone = |e: &Event| matches!(e.kind, EventKind::Presence { presence: Presence::Gone, .. });
    assert_eq!(since_loss.filter(gone).map(|event| event.time_s).collect::<Vec<_>>(), [lost_s; 2]);
    assert!(summary.tags.iter().all(|tag| tag.presence == Presence::Heard));
}
