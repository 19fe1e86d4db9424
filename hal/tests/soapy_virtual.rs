//! The virtual device keeps its drivers' rules, and the backend keeps its promises on it.
//! `hardware-in-loop/run --virtual` builds the device and runs these.
#![cfg(feature = "soapy")]

use std::cell::Cell;
use std::sync::mpsc;
use std::time::Duration;
use std::{fs, thread};

use scatterbeam_dsp::{Sample, Samples, kernel};
use scatterbeam_hal::soapy::{Array, Devices, Permit, Settings, SoapyRadio};
use scatterbeam_hal::{Radio, RadioError, Received, Streams, Time};
use serde_json::Value;
use soapysdr::Direction::{Rx, Tx};
use soapysdr::{Device, ErrorCode, RxStream, TxStream};
use tempfile::TempDir;

const TIMEOUT_US: i64 = 100_000;
/// The scene's gain from each transmit antenna to each receive antenna.
const LEAKAGE: f32 = 1e-3;

/// An empty room.
struct Bench(TempDir);

impl Bench {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let scene =
            r#"{"tx_antennas":2,"rx_antennas":2,"tags":[],"impairments":{"leakage_db":-30}}"#;
        fs::write(folder.path().join("scene"), scene).unwrap();
        Self(folder)
    }

    /// Full scale is 1 W out and 10 mW in, at a gain of 0 dB.
    fn args(&self, more: &str) -> String {
        let folder = self.0.path().display();
        format!("scene={folder}/scene,witness={folder}/witness,tx_dbm=30,rx_dbm=10,{more}")
    }

    fn witness(&self) -> Value {
        serde_json::from_slice(&fs::read(self.0.path().join("witness")).unwrap()).unwrap()
    }

    fn device(&self, more: &str) -> Device {
        let device = Device::new(self.args(more).as_str()).unwrap();
        for direction in [Tx, Rx] {
            device.set_sample_rate(direction, 0, 2e6).unwrap();
            device.set_frequency(direction, 0, 915e6, ()).unwrap();
            let port = device.antennas(direction, 0).unwrap().pop().unwrap();
            device.set_antenna(direction, 0, port).unwrap();
            device.set_gain_mode(direction, 0, false).unwrap();
            device.set_gain(direction, 0, 0.0).unwrap();
        }
        device
    }

    fn radio(&self, driver: &str, peak_w: f64) -> SoapyRadio {
        open(self.settings(driver, peak_w))
    }

    fn settings(&self, driver: &str, peak_w: f64) -> Settings {
        let array = |full_scale_w| Array {
            channels: vec![0],
            gain_db: Some(0.0),
            port: None,
            full_scale_w: Some(full_scale_w),
        };
        Settings {
            args: self.args(driver),
            frequency_hz: 915e6,
            sample_rate_hz: 2e6,
            tx: array(1.0),
            rx: array(0.01),
            permit: Some(Permit {
                band_hz: [902e6, 928e6],
                power_w: peak_w,
                peak_w,
                limit_w: peak_w,
            }),
            ..Settings::default()
        }
    }

    fn assert_silent(&self) {
        let witness = self.witness();
        for sign in ["keyed", "tx_stream_open", "gain_is_up"] {
            assert_eq!(witness[sign], false, "{witness}");
        }
    }
}

fn open(settings: Settings) -> SoapyRadio {
    SoapyRadio::new(Devices::open(&settings).unwrap(), settings).unwrap()
}

fn streams(device: &Device) -> (TxStream<Sample>, RxStream<Sample>) {
    let (mut tx, mut rx) = (device.tx_stream(&[0]).unwrap(), device.rx_stream(&[0]).unwrap());
    tx.activate(None).unwrap();
    rx.activate(None).unwrap();
    (tx, rx)
}

fn read(rx: &mut RxStream<Sample>) -> Vec<Sample> {
    let mut samples = vec![Sample::ZERO; 1000];
    assert_eq!(rx.read(&mut [&mut samples], TIMEOUT_US).unwrap(), 1000);
    samples
}

#[test]
#[ignore = "needs the virtual device"]
fn uhd_refuses_an_untimed_start_and_unequal_channels_and_coerces_rates() {
    let bench = Bench::new();
    let device = bench.device("driver=uhd,master_clock_rate=16e6");
    let mut rx = device.rx_stream::<Sample>(&[0, 1]).unwrap();
    assert!(rx.activate(None).unwrap_err().message.contains("multiple channels"));
    assert!(device.tx_stream::<Sample>(&[0]).is_err());
    device.set_sample_rate(Rx, 0, 3e6).unwrap();
    assert_eq!(device.sample_rate(Rx, 0).unwrap(), 3.2e6);
}

#[test]
#[ignore = "needs the virtual device"]
fn a_bladerf_starts_with_agc_refuses_a_timed_transmitter_and_wraps() {
    let bench = Bench::new();
    let device = bench.device("driver=bladerf");
    assert!(device.gain_mode(Rx, 1).unwrap());
    let refusal = device.tx_stream::<Sample>(&[0]).unwrap().activate(Some(1)).unwrap_err();
    assert_eq!(refusal.code, ErrorCode::NotSupported);

    let (mut tx, mut rx) = streams(&device);
    let square = |amplitude| {
        (0..200).map(move |n| Sample::from(if n / 10 % 2 == 0 { amplitude } else { 0.0 }))
    };
    let burst: Vec<_> = square(0.5).chain(square(1.5)).collect();
    tx.write(&[&burst], None, true, TIMEOUT_US).unwrap();
    let heard = read(&mut rx);
    let step = |at: usize| heard[at + 19] - heard[at + 29];
    assert!((step(300) / step(100) + 1.0).norm() < 0.1, "1.5 should come out as -0.5");
}

#[test]
#[ignore = "needs the virtual device"]
fn a_lime_sends_unstamped_writes_at_once_and_shows_loss_only_as_a_gap() {
    let bench = Bench::new();
    let (mut tx, mut rx) = streams(&bench.device("driver=lime,faults=overflow@2500"));
    let tone: Vec<_> = (0..500).map(|n| 0.5 * Sample::I.powu(n)).collect();
    tx.write(&[&tone], Some(1_000_000_000), false, TIMEOUT_US).unwrap();
    tx.write(&[&tone], None, true, TIMEOUT_US).unwrap();
    let power = kernel::energy(&read(&mut rx)) / 1000.0;
    assert!((power / (0.25 * LEAKAGE / 0.01) - 1.0).abs() < 0.1, "{power}");
    let before_ns = rx.time_ns();
    read(&mut rx);
    assert_eq!(rx.time_ns() - before_ns, 500_000 + 10_000_000);
}

/// Sends 20,000 samples of `value`, and returns what is received for their times.
fn echo(streams: &mut Streams, value: Sample) -> Vec<Sample> {
    let start = streams.tx.now() + 50_000;
    streams.tx.write(start, Samples::from_fn(1, 20_000, |_, _| value).all()).unwrap();
    let (mut piece, mut heard) = (Samples::new(1, 1000), Vec::new());
    while heard.len() < 8000 {
        let Received::Samples(time) = streams.rx.read(&mut piece).unwrap() else { continue };
        heard.extend(piece.row(0).iter().skip(start.saturating_sub(time) as usize));
    }
    heard
}

fn carrier_w(heard: &[Sample]) -> f32 {
    (kernel::sum(&heard[4000..8000]) / 4000.0).norm_sqr()
}

#[test]
#[ignore = "needs the virtual device"]
fn samples_come_back_on_time_in_watts_and_clamped() {
    for driver in ["driver=uhd", "driver=bladerf"] {
        let bench = Bench::new();
        let mut streams = bench.radio(driver, 0.5).start().unwrap();
        let heard = echo(&mut streams, Sample::new(30.0, -40.0));
        assert!((carrier_w(&heard) / (0.5 * LEAKAGE) - 1.0).abs() < 0.03, "{driver}");
        let rise = heard.iter().position(|sample| sample.norm_sqr() > 0.25 * LEAKAGE).unwrap();
        assert!(rise <= 2, "{driver}: {rise}");
        assert!(carrier_w(&echo(&mut streams, Sample::new(f32::NAN, 1.0))) < 1e-4 * LEAKAGE);
        drop(streams);
        assert!(bench.witness()["peak"].as_f64().unwrap() < 0.7072);
    }
}

#[test]
#[ignore = "needs the virtual device"]
fn a_lowered_gain_keeps_its_watts_and_outlives_a_restart() {
    let bench = Bench::new();
    let mut radio = bench.radio("driver=bladerf", 0.5);
    let mut streams = radio.start().unwrap();
    assert_eq!(streams.rx.lower_gain(10.0).unwrap(), Some(0.1));
    let before: Time = streams.tx.now();
    let first_w = carrier_w(&echo(&mut streams, Sample::from(0.5)));
    drop(streams);
    let mut streams = radio.start().unwrap();
    assert!(streams.tx.now() > before);
    for power_w in [first_w, carrier_w(&echo(&mut streams, Sample::from(0.5)))] {
        assert!((power_w / (0.25 * LEAKAGE) - 1.0).abs() < 0.03);
    }
    assert!(streams.rx.lower_gain(10.0).unwrap().is_some_and(|watts| watts < 0.4));
    assert_eq!(streams.rx.lower_gain(10.0).unwrap(), None);
}

#[test]
#[ignore = "needs the virtual device"]
fn a_raised_gain_returns_to_the_configured_one_and_no_further() {
    let bench = Bench::new();
    let mut radio = bench.radio("driver=bladerf", 0.5);
    let mut streams = radio.start().unwrap();
    assert_eq!(streams.rx.raise_gain(3.0).unwrap(), None);
    streams.rx.lower_gain(13.0).unwrap();
    assert_eq!(streams.rx.raise_gain(3.2).unwrap(), Some(0.1));
    drop(streams);
    let mut streams = radio.start().unwrap();
    assert_eq!(streams.rx.raise_gain(f64::NAN).unwrap(), None);
    assert_eq!(streams.rx.raise_gain(30.0).unwrap(), Some(0.01));
    assert_eq!(streams.rx.raise_gain(1.0).unwrap(), None);
    let power_w = carrier_w(&echo(&mut streams, Sample::from(0.5)));
    assert!((power_w / (0.25 * LEAKAGE) - 1.0).abs() < 0.03);
}

#[test]
#[ignore = "needs the virtual device"]
fn the_longest_lead_fits_the_queue_and_uses_most_of_it() {
    const WRITE: usize = 1024;
    for driver in [
        "driver=uhd,type=b200",
        "driver=uhd,type=b200,num_send_frames=32",
        "driver=uhd,type=x300",
        "driver=uhd,type=n3xx,master_clock_rate=128e6",
        "driver=bladerf",
    ] {
        let bench = Bench::new();
        let mut radio = bench.radio(driver, 0.5);
        let max_lead = radio.max_lead().unwrap();
        for (lead, fits) in [(max_lead, true), (max_lead * 5 / 4, false)] {
            let mut streams = radio.start().unwrap();
            let start = streams.tx.now() + 50_000;
            for time in (start..start + lead).step_by(WRITE) {
                streams.tx.write(time, Samples::new(1, WRITE).all()).unwrap();
            }
            drop(streams);
            assert_eq!(bench.witness()["blocked_writes"] == 0, fits, "{driver} at {lead}");
        }
    }
}

#[test]
#[ignore = "needs the virtual device"]
fn a_panic_silences_the_transmitter() {
    let bench = Bench::new();
    let mut streams = bench.radio("driver=uhd", 0.5).start().unwrap();
    echo(&mut streams, Sample::from(0.5));
    assert_eq!(bench.witness()["keyed"], true);
    let tx = streams.tx;
    let holder = thread::spawn(move || panic!("at sample {}", tx.now()));
    assert!(holder.join().is_err());
    let witness = bench.witness();
    assert!(witness["keyed"] == false && witness["tx_stream_open"] == false, "{witness}");
}

#[test]
#[ignore = "needs the virtual device"]
fn a_start_ends_however_long_a_transfer_is_beside_the_latency() {
    for (driver, latency_s) in [
        ("driver=generic,mtu=65536", None),
        ("driver=generic,mtu=32768", Some(1e-3)),
        ("driver=uhd", Some(1e-3)),
        ("driver=bladerf", Some(2e-3)),
    ] {
        let bench = Bench::new();
        let mut radio = open(Settings { latency_s, ..bench.settings(driver, 0.5) });
        let least_lead = radio.info().least_lead;
        let (sender, outcome) = mpsc::channel();
        thread::spawn(move || sender.send(radio.start().map(drop)));
        assert_eq!(outcome.recv_timeout(Duration::from_secs(30)), Ok(Ok(())), "{driver}");
        assert!(latency_s.is_some() || least_lead > 2 * 65536, "{least_lead}");
    }
}

#[test]
#[ignore = "needs the virtual device"]
fn a_cancelled_start_falls_silent_and_a_later_one_works() {
    let bench = Bench::new();
    let mut radio = bench.radio("driver=bladerf", 0.5);
    let count = |field: &str| bench.witness()[field].as_u64().unwrap();
    let mut cancel = |when: &dyn Fn() -> bool| {
        assert!(matches!(radio.start_unless(when), Err(RadioError::Device(_))));
        bench.assert_silent();
    };

    // At once, and then while the receiver settles, which takes about 50 reads.
    for questions in [0, 20] {
        let asked = Cell::new(0);
        cancel(&|| asked.replace(asked.get() + 1) >= questions);
        assert_eq!((count("gain_raises"), count("samples_written")), (0, 0));
    }
    cancel(&|| count("gain_raises") > 0);
    assert_eq!(count("samples_written"), 0);
    // A whole sounding takes two codes of 3,072 samples at least.
    cancel(&|| count("samples_written") > 0);
    assert!(count("samples_written") < 2 * 3072);

    let power_w = carrier_w(&echo(&mut radio.start().unwrap(), Sample::from(0.5)));
    assert!((power_w / (0.25 * LEAKAGE) - 1.0).abs() < 0.03);
}

#[test]
#[ignore = "needs the virtual device"]
fn a_gain_in_unstated_steps_keeps_its_watts_and_never_rises_by_more_than_asked() {
    let bench = Bench::new();
    let mut radio = bench.radio("driver=generic,mtu=2048", 0.5);
    let mut streams = radio.start().unwrap();
    let backoff_db =
        |full_scale_w: Option<f64>| full_scale_w.map(|w| (10.0 * (w / 0.01).log10()).round());
    let assert_watts = |streams: &mut Streams| {
        let power_w = carrier_w(&echo(streams, Sample::from(0.5)));
        assert!((power_w / (0.25 * LEAKAGE) - 1.0).abs() < 0.03, "{power_w}");
    };
    assert_eq!(backoff_db(streams.rx.lower_gain(3.0).unwrap()), Some(5.0));
    assert_eq!(backoff_db(streams.rx.lower_gain(1.0).unwrap()), Some(10.0));
    assert_eq!(streams.rx.raise_gain(4.0).unwrap(), None);
    assert_watts(&mut streams);
    drop(streams);
    let mut streams = radio.start().unwrap();
    assert_watts(&mut streams);
    assert_eq!(backoff_db(streams.rx.raise_gain(9.0).unwrap()), Some(5.0));
    assert_eq!(streams.rx.raise_gain(5.0).unwrap(), Some(0.01));
    assert_watts(&mut streams);
}

#[test]
#[ignore = "needs the virtual device"]
fn a_raise_is_rounded_down() {
    let bench = Bench::new();
    let mut streams = bench.radio("driver=bladerf", 0.5).start().unwrap();
    streams.rx.lower_gain(12.0).unwrap();
    assert_eq!(streams.rx.raise_gain(0.9).unwrap(), None);
    assert_eq!(streams.rx.raise_gain(2.9).unwrap(), Some(0.1));
}

#[test]
#[ignore = "needs the virtual device"]
fn the_transmit_gain_stays_down_until_the_stream_runs_and_is_confirmed_then() {
    let bench = Bench::new();
    let mut settings = bench.settings("driver=generic,mtu=2048", 0.5);
    settings.tx.gain_db = Some(2.0);
    let refusal = open(settings).start().map(drop).unwrap_err();
    assert!(matches!(&refusal, RadioError::Settings(text) if text.contains("reads back 0")));
    bench.assert_silent();
    let witness = bench.witness();
    assert!(witness["samples_written"] == 0 && witness["setup_gain_db"] == 0, "{witness}");
}
