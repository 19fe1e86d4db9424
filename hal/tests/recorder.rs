//! A recording as it stands on disk while it is made, which is what a kill leaves behind.
#![cfg(unix)]

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use scatterbeam_dsp::Samples;
use scatterbeam_hal::sigmf::{Options, Reader, Recorder, file_of};
use scatterbeam_hal::sim::{Clock, Scene, SimRadio};
use scatterbeam_hal::{Radio, Receive, Received, Time};

const CAPTURE_SAMPLES: usize = 10;

fn capture_times(recording: &Path) -> Vec<Time> {
    let mut reader = Reader::open(recording).unwrap();
    let mut samples = Samples::new(reader.channels(), 100 * CAPTURE_SAMPLES);
    let mut times = Vec::new();
    while let Received::Samples(time) = reader.read(&mut samples).unwrap() {
        assert_eq!(samples.len(), CAPTURE_SAMPLES);
        times.push(time);
    }
    times
}

#[test]
fn every_gap_is_on_disk_at_once_and_the_metadata_is_seldom_rewritten() {
    let folder = tempfile::tempdir().unwrap();
    let recording = folder.path().join("take");
    let about = |ending| fs::metadata(file_of(&recording, ending)).unwrap();
    let radio = SimRadio::new(&Scene::default(), Clock::Stepped, 0.0).0.info().clone();
    let mut options = Options::default();
    options.wait_for_disk = true;
    let (recorder, mut tap) = Recorder::create::<()>(&recording, &radio, &options).unwrap();
    let samples = Samples::new(radio.rx_antennas, CAPTURE_SAMPLES);
    let capture_bytes = 8 * radio.rx_antennas * CAPTURE_SAMPLES;

    let times: Vec<Time> = (1..=200).map(|index| 1000 * index * index).collect();
    let (mut inode, mut rewritten_bytes) = (about("sigmf-meta").ino(), 0);
    for (earlier, &time) in times.iter().enumerate() {
        // The gap sends the samples before it to the writer.
        tap.samples(time, samples.all());
        while about("sigmf-data").len() < (earlier * capture_bytes) as u64 {
            assert!(!recorder.has_ended());
            std::thread::sleep(Duration::from_millis(1));
        }
        assert_eq!(capture_times(&recording), times[..earlier]);
        let meta = about("sigmf-meta");
        if meta.ino() != inode {
            inode = meta.ino();
            rewritten_bytes += meta.len();
        }
    }
    drop(tap);
    assert!(recorder.finish().failure.is_none());
    assert_eq!(capture_times(&recording), times);
    // Sizes that double add up to twice the last, which is at most twice what it holds.
    let final_bytes = about("sigmf-meta").len();
    assert!(rewritten_bytes <= 4 * final_bytes, "{rewritten_bytes} for {final_bytes}");
}

#[test]
fn a_tap_that_waits_for_the_disk_loses_nothing_and_keeps_the_order() {
    /// More than either ring holds.
    const CAPTURES: u64 = 20_000;
    let folder = tempfile::tempdir().unwrap();
    let recording = folder.path().join("take");
    let radio = SimRadio::new(&Scene::default(), Clock::Stepped, 0.0).0.info().clone();
    let mut options = Options::default();
    options.wait_for_disk = true;
    let (recorder, mut tap) = Recorder::create(&recording, &radio, &options).unwrap();
    let samples = Samples::new(radio.rx_antennas, CAPTURE_SAMPLES);
    let times: Vec<Time> = (0..CAPTURES).map(|index| 100 * index).collect();
    for &time in &times {
        tap.note(time);
        tap.samples(time, samples.all());
    }
    drop(tap);
    let report = recorder.finish();
    assert_eq!((report.dropped_samples, report.dropped_notes), (0, 0));
    assert!(capture_times(&recording) == times);
    let mut notes: Vec<Time> = Vec::new();
    let keep = |_, note| {
        notes.push(note);
        std::ops::ControlFlow::Continue(())
    };
    scatterbeam_hal::sigmf::read_notes(&recording, keep).unwrap();
    assert!(notes == times);
}
