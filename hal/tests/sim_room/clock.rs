//! Two radios without a shared reference.

use std::f64::consts::TAU;

use scatterbeam_dsp::{Complex, Sample, Samples};
use scatterbeam_hal::sim::{Air, Clock, Scene, SimRadio};
use scatterbeam_hal::{Radio, Received, Streams, Time};

use crate::signal::*;

fn apart(offset_hz: f64) -> Scene {
    let mut scene = cable();
    scene.impairments.frequency_offset_hz = offset_hz;
    scene.impairments.sample_clock_drifts = true;
    scene.impairments.filter_cutoff = 0.42;
    scene
}

#[test]
fn a_tone_is_resampled_without_a_seam_at_the_start_and_a_day_later() {
    for offset_hz in [5e3, -5e3, 90e3, -90e3] {
        for start in [0, 86_400 * RATE_HZ as Time] {
            let scene = apart(offset_hz);
            let mut air = Air::new(&scene).0;
            let received = &through(&mut air, &scene, start, 200_000, tone(-300e3))[0];
            // The faster transmitter's tone is higher by its share, when the receiver counts.
            let faster = 1.0 + offset_hz / 915e6;
            assert_near(received.len() as f64, 200_000.0 / faster, 1.0);
            let turn = TAU * (offset_hz - 300e3) * faster / RATE_HZ;
            let steadied = |index: usize| received[index] * Complex::cis(-turn * index as f64);
            let worst = (100..received.len())
                .map(|index| (steadied(index) - steadied(100)).norm())
                .fold(0.0, f64::max);
            assert!(worst < 5e-4, "{worst} at {offset_hz} Hz from {start}");
        }
    }
}

#[test]
fn a_shared_sample_clock_takes_a_sample_for_each_one_sent() {
    let mut scene = apart(90e3);
    scene.impairments.sample_clock_drifts = false;
    assert_eq!(receive(&scene, 50_000, carrier).len(), 50_000);
}

#[test]
fn stamps_follow_on_while_the_delay_drifts_either_way_and_through_zero() {
    const PULSE_PERIOD: Time = 100_000;
    for (offset_hz, read_len) in [(91.5e3, 1600), (-91.5e3, 1600), (-91.5e3, 7)] {
        let (mut radio, _) = SimRadio::new(&apart(offset_hz), Clock::Stepped, 0.0);
        let Streams { mut tx, mut rx } = radio.start().unwrap();
        let pulse = Samples::from_fn(1, 8, |_, _| Sample::ONE);
        let (mut samples, mut next) = (Samples::new(1, read_len), 0);
        for sent in (1..=8).map(|count| count * PULSE_PERIOD) {
            tx.write(sent, pulse.all()).unwrap();
            let (mut energy, mut moment) = (0.0, 0.0);
            while next < sent + PULSE_PERIOD / 2 {
                assert_eq!(rx.read(&mut samples).unwrap(), Received::Samples(next));
                assert_eq!(samples.len(), read_len);
                for (time, sample) in (next..).zip(samples.row(0)) {
                    energy += f64::from(sample.norm_sqr());
                    moment += f64::from(sample.norm_sqr()) * time as f64;
                }
                next += read_len as Time;
            }
            // The pulse's middle, 35 samples later for the two filters, on a clock 100 ppm off.
            let expected = (sent as f64 + 3.5 + 35.0) / (1.0 + offset_hz / 915e6);
            assert_near(moment / energy, expected, 0.05);
        }
    }
}

#[test]
fn a_host_that_stays_one_read_ahead_never_underflows_as_the_clocks_slip() {
    for offset_hz in [91.5e3, -91.5e3] {
        let (mut radio, _) = SimRadio::new(&apart(offset_hz), Clock::Stepped, 1e-3);
        let lead = radio.info().least_lead + 100;
        let Streams { mut tx, mut rx } = radio.start().unwrap();
        let (mut samples, mut next) = (Samples::new(1, 100), lead);
        // Long enough for the slips to pass through every place in a write.
        for _ in 0..11_000 {
            while next < tx.now() + lead {
                tx.write(next, samples.all()).unwrap();
                next += 100;
            }
            assert_eq!(tx.poll(), None, "at {} with {offset_hz} Hz", tx.now());
            rx.read(&mut samples).unwrap();
        }
    }
}
