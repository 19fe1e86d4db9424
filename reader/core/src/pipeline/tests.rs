use std::sync::atomic::{AtomicUsize, Ordering};

use scatterbeam_dsp::oscillator::Oscillators;
use scatterbeam_dsp::{Samples, SamplesView, detect, estimate};
use scatterbeam_hal::faults::{Faulty, Injection, Kind};
use scatterbeam_hal::sim::{Clock, Impairments, Scene, SimRadio, TagKind, TagSpec};
use scatterbeam_hal::{Fault, RadioInfo, Receive, Received, Time, Transmit};

use super::*;
use crate::params::{BeamMode, Params, Protocol, TagParams};
use crate::recording::Recording;
use crate::{Limit, Reader};

fn listing(ids: &[&str]) -> Params {
    Params { tags: ids.iter().copied().map(TagParams::new).collect(), ..Params::default() }
}

/// The allocations of the sample path, simulator included, in this many `buffers` after the first
/// two. The run is recorded, and has three faults.
fn allocations(params: Params, scene: &Scene, latency_s: f64, buffers: usize) -> u64 {
    let fault = |(kind, start)| Injection { kind, start, len: 20_000 };
    let faults = [(Kind::Overflow, 200_000), (Kind::Underflow, 400_000), (Kind::Nan, 600_000)];
    let radio = SimRadio::new(scene, Clock::Stepped, latency_s).0;
    let mut radio = Faulty::new(Box::new(radio), faults.map(fault).into());
    let folder = tempfile::tempdir().unwrap();
    let recording = Recording::start(
        &folder.path().join("run"),
        String::new(),
        radio.info(),
        Pace::LockStep,
        false,
    );
    let mut reader = Reader::builder(params).pace(Pace::LockStep).build(&mut radio).unwrap();
    reader.record(recording.unwrap());
    let Reader { pipeline: Pipeline { mut tx, mut rx, .. }, mut controller, .. } = reader;
    let mut streams = radio.start().unwrap();
    tx.begin(streams.tx.as_ref());
    let counts = (0..buffers + 2).map(|_| {
        let counted = allocation_counter::measure(|| {
            assert!(lock_step::step(&mut tx, &mut rx, &mut streams).unwrap())
        });
        controller.poll().unwrap();
        counted.count_total
    });
    let total = counts.skip(2).sum();
    assert!(controller.monitor.state().tags.entries().iter().any(|tag| tag.totals.frames_ok > 10));
    total
}

#[test]
fn the_block_link_allocates_nothing_once_running() {
    let mut scene = Scene::default();
    assert_eq!(allocations(listing(&["near", "far"]), &scene, 2e-3, 1000), 0);

    let mut params = listing(&["near", "far", "absent"]);
    params.beam.mode = BeamMode::MaxMinRate;
    params.receiver.estimator = estimate::Method::Mmse;
    params.receiver.detector = detect::Kind::Zf;
    assert_eq!(allocations(params, &scene, 2e-3, 1000), 0);

    let mut params = listing(&["near", "far"]);
    params.receiver.oscillators = Oscillators::Pairs;
    scene.coherence_blocks = None;
    scene.impairments = Impairments::realistic();
    scene.impairments.foreign_dbm = -50.0;
    scene.impairments.leakage_db = -36.0;
    assert_eq!(allocations(params, &scene, 2e-3, 1000), 0);
}

#[test]
fn the_gen2_link_allocates_nothing_once_running() {
    let epcs = ["300833B2DDD9014000000000", "300833B2DDD9014000000001", "300833B2DDD9014000000002"];
    let tag =
        |(epc, distance_m)| TagSpec::new(epc, TagKind::Gen2 { tid: None, user: None }, distance_m);
    let mut scene = Scene::default();
    scene.tags = epcs.into_iter().zip([2.0, 3.0, 2.5]).map(tag).collect();
    scene.coherence_blocks = None;
    scene.impairments = Impairments::realistic();
    scene.impairments.doppler_hz = 0.0;
    scene.impairments.foreign_dbm = -60.0;
    for (listed, blf_hz, latency_s, buffers) in [(2, 80e3, 2e-3, 2000), (0, 40e3, 2e-4, 7000)] {
        let mut params = listing(&epcs[..listed]);
        params.link.protocol = Protocol::Gen2;
        params.gen2.blf_hz = blf_hz;
        assert_eq!(allocations(params, &scene, latency_s, buffers), 0, "{latency_s}");
    }
}

/// A radio, one of whose halves panics after a while, which counts how many halves are alive.
struct Doomed {
    inner: Box<dyn Radio>,
    dies_transmitting: bool,
    alive: Arc<AtomicUsize>,
}

struct Half<T> {
    inner: T,
    calls_left: usize,
    alive: Arc<AtomicUsize>,
}

impl<T> Half<T> {
    fn inner(&mut self) -> &mut T {
        self.calls_left = self.calls_left.checked_sub(1).expect("this half was doomed");
        &mut self.inner
    }
}

impl<T> Drop for Half<T> {
    fn drop(&mut self) {
        self.alive.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Transmit for Half<Box<dyn Transmit>> {
    fn now(&self) -> Time {
        self.inner.now()
    }

    fn write(&mut self, time: Time, samples: SamplesView) -> std::result::Result<(), RadioError> {
        self.inner().write(time, samples)
    }

    fn poll(&mut self) -> Option<Fault> {
        self.inner.poll()
    }
}

impl Receive for Half<Box<dyn Receive>> {
    fn read(&mut self, samples: &mut Samples) -> std::result::Result<Received, RadioError> {
        self.inner().read(samples)
    }
}

impl Radio for Doomed {
    fn info(&self) -> &RadioInfo {
        self.inner.info()
    }

    fn start(&mut self) -> std::result::Result<Streams, RadioError> {
        let Streams { tx, rx } = self.inner.start()?;
        self.alive.fetch_add(2, Ordering::Relaxed);
        let (tx_calls, rx_calls) =
            if self.dies_transmitting { (10, usize::MAX) } else { (usize::MAX, 10) };
        Ok(Streams {
            tx: Box::new(Half { inner: tx, calls_left: tx_calls, alive: self.alive.clone() }),
            rx: Box::new(Half { inner: rx, calls_left: rx_calls, alive: self.alive.clone() }),
        })
    }
}

#[test]
fn the_death_of_either_thread_drops_both_streams() {
    for (dies_transmitting, name) in [(true, "transmit"), (false, "receive")] {
        let inner = Box::new(SimRadio::new(&Scene::default(), Clock::Wall, 2e-3).0);
        let alive = Arc::<AtomicUsize>::default();
        let mut radio = Doomed { inner, dies_transmitting, alive: alive.clone() };
        let reader = Reader::builder(listing(&["near", "far"])).build(&mut radio).unwrap();
        let failures = reader.run(Limit::UntilStopped).unwrap().failures;
        assert_eq!(failures, [format!("the {name} thread died, and the radio was stopped")]);
        assert_eq!(alive.load(Ordering::Relaxed), 0);
    }
}

/// A transmitter whose clock the test moves, and which underflows when told to.
#[derive(Default)]
struct Scripted {
    now: Time,
    underflows: bool,
}

impl Transmit for Scripted {
    fn now(&self) -> Time {
        self.now
    }

    fn write(&mut self, _: Time, _: SamplesView) -> std::result::Result<(), RadioError> {
        Ok(())
    }

    fn poll(&mut self) -> Option<Fault> {
        std::mem::take(&mut self.underflows).then_some(Fault::Underflow)
    }
}

#[test]
fn the_gen2_link_returns_to_the_inventory_when_the_lead_has_recovered() {
    let mut params = Params::default();
    params.link.protocol = Protocol::Gen2;
    params.radio.tx_lead_us = Some(400.0);
    let mut radio = SimRadio::new(&Scene::default(), Clock::Wall, 100e-6).0;
    let Pipeline { mut tx, mut rx, .. } =
        Reader::builder(params).build(&mut radio).unwrap().pipeline;
    let mut scripted = Scripted::default();
    tx.begin(&scripted);
    let mut mode_after = |seconds: f64, underflows: bool| {
        scripted.underflows = underflows;
        for _ in 0..(1e3 * seconds) as usize {
            scripted.now += 2000;
            while tx.step(&mut scripted).unwrap().is_none() {}
            rx.reset();
        }
        rx.delivery.samples(0, Samples::new(4, 1).all());
        rx.delivery.out.counts.gen2_mode.unwrap().mode
    };
    assert_eq!(mode_after(0.1, false), crate::Mode::Inventory);
    assert_eq!(mode_after(0.1, true), crate::Mode::Select);
    assert_eq!(mode_after(4.0, false), crate::Mode::Inventory);
}
