use std::sync::atomic::AtomicUsize;

use scatterbeam_dsp::{Samples, Window};
use scatterbeam_hal::{Fault, RadioInfo, Receive, Received, Time, Transmit};

use super::*;
use crate::backend::{self, Opened};
use crate::session::{self, Limit, Options, Session};

fn config(changes: &str) -> Config {
    Config::load(None, &changes.split_whitespace().map(String::from).collect::<Vec<_>>()).unwrap()
}

/// The allocations of the sample path, simulator included, in `strides` strides after the first few.
fn allocations(changes: &str, strides: usize) -> u64 {
    let (config, folder) = (config(changes), tempfile::tempdir().unwrap());
    let Opened { mut radio, truth } = backend::open(&config, Pace::LockStep, 1, false).unwrap();
    let options = Options {
        record: Some(folder.path().join("run")),
        ..Options::quiet(Pace::LockStep, 1, Limit::Blocks(1))
    };
    let (Pipeline { mut tx, mut rx, .. }, mut session) =
        Session::new(&config, radio.as_ref(), truth, &options).unwrap();
    let mut streams = radio.start().unwrap();
    rx.measure_from(tx.begin(streams.tx.as_ref()), None);
    let counts = (0..strides + 2).map(|_| {
        let counted = allocation_counter::measure(|| {
            assert!(lock_step::step(&mut tx, &mut rx, &mut streams).unwrap())
        });
        session.attend().unwrap();
        counted.count_total
    });
    counts.skip(2).sum()
}

#[test]
fn the_sample_path_allocates_nothing_once_running() {
    let faults = "sim.faults=[{kind='overflow',at_s=0.1,lasts_s=0.01},{kind='underflow',at_s=0.2,lasts_s=0.01},{kind='nan',at_s=0.3,lasts_s=0.01}]";
    for changes in [
        faults,
        "beam.mode=max-min-rate receiver.estimator=mmse receiver.detector=zf tags.2.id=absent sim.tags=[{id='near'},{id='far'}]",
        "sim.profile=realistic sim.impairments.foreign_dbm=-50 sim.impairments.leakage_db=-36 receiver.oscillators=pairs",
    ] {
        assert_eq!(allocations(changes, 1000), 0, "{changes}");
    }
    let gen2 = format!(
        "link.protocol=gen2 sim.profile=realistic sim.impairments.doppler_hz=0 sim.impairments.foreign_dbm=-60 sim.tags=[{{}},{{}},{{}}] {faults}"
    );
    for (changes, strides) in
        [("tags=[{},{}] gen2.blf_hz=80e3", 2000), ("sim.latency_us=200", 7000)]
    {
        assert_eq!(allocations(&format!("{gen2} {changes}"), strides), 0, "{changes}");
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

    fn write(&mut self, time: Time, samples: Window) -> std::result::Result<(), RadioError> {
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
        let (config, alive) = (config(""), Arc::<AtomicUsize>::default());
        let inner = backend::open(&config, Pace::RealTime, 1, false).unwrap().radio;
        let mut radio = Doomed { inner, dies_transmitting, alive: alive.clone() };
        let options = Options::quiet(Pace::RealTime, 1, Limit::Seconds(1e6));
        let summary =
            session::run(&config, &mut radio, None, &options, &AtomicBool::new(false)).unwrap();
        assert_eq!(
            summary.failures,
            [format!("the {name} thread died, and the radio was stopped")]
        );
        assert_eq!(alive.load(Ordering::Relaxed), 0);
    }
}
