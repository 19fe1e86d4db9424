use scatterbeam_dsp::units::{from_db, from_dbm};
use scatterbeam_dsp::{Sample, kernel};

use super::*;

fn carrier(len: usize) -> Samples {
    Samples::from_fn(4, len, |antenna, _| if antenna == 0 { Sample::ONE } else { Sample::ZERO })
}

#[test]
fn a_late_write_is_reported_and_only_its_timely_part_reaches_the_air() {
    let (mut radio, _) = SimRadio::new(&Scene::default(), Clock::Stepped, 2e-3);
    let Streams { mut tx, mut rx } = radio.start().unwrap();
    tx.write(3000, carrier(2000).all()).unwrap();
    assert_eq!((tx.poll(), tx.poll()), (Some(Fault::Late), None));
    let mut received = Samples::new(4, 6000);
    assert_eq!(rx.read(&mut received).unwrap(), Received::Samples(0));
    let power_w = |range: std::ops::Range<usize>| {
        f64::from(kernel::energy(&received.row(2)[range.clone()])) / range.len() as f64
    };
    assert!((power_w(0..4000) / (8.0 * from_dbm(-100.0)) - 1.0).abs() < 0.06);
    assert!((power_w(4000..5000) / from_db(-45.0) - 1.0).abs() < 1e-3);
    tx.write(5000, carrier(10).all()).unwrap();
    assert_eq!(tx.poll(), Some(Fault::Underflow));
}

#[test]
fn the_wall_clock_runs_on_without_the_host() {
    let (mut radio, _) = SimRadio::new(&Scene::default(), Clock::Wall, 2e-3);
    let mut streams = radio.start().unwrap();
    std::thread::sleep(Duration::from_secs_f64(1.5 * BUFFER_S));
    assert_eq!(streams.rx.read(&mut Samples::new(4, 100)).unwrap(), Received::Overflow);
    let before = streams.tx.now();
    assert!(radio.start().is_err());
    drop(streams);
    assert!(radio.start().unwrap().tx.now() >= before);
}
