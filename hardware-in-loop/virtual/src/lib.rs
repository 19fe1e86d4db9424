//! The simulator behind a C interface, for the virtual SoapySDR device. `module/air.hpp` is the
//! other side.
#![allow(unsafe_code, reason = "the SoapySDR boundary")]

use std::error::Error;
use std::ffi::{CStr, c_char};
use std::{fs, ptr, slice};

use scatterbeam_dsp::{MAX_ANTENNAS, Sample, Samples};
use scatterbeam_hal::Time;
use scatterbeam_hal::sim::{Air, Impairments, Scene, TagKind, TagSpec};
use serde_json::{Map, Value};

/// What the device must know of a scene.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Shape {
    tx_antennas: usize,
    rx_antennas: usize,
    frequency_hz: f64,
}

/// A scene in motion, and how far it has run.
pub struct Room {
    air: Air,
    shape: Shape,
    time: Time,
}

/// A level that turns an effect off.
const OFF_DB: f64 = -300.0;

/// The scene that a file's `profile` stands for, before the file's other keys change it.
fn profile(name: &Value) -> Result<Scene, Box<dyn Error>> {
    let mut scene = Scene::default();
    scene.impairments = match name.as_str() {
        Some("ideal") => return Ok(scene),
        Some("realistic") => Impairments::realistic(),
        Some("room") => {
            let tag = |id, slot, distance_m| TagSpec::new(id, TagKind::Block { slot }, distance_m);
            scene.tags = vec![tag("near", 0, 1.5), tag("far", 1, 3.0)];
            Impairments::room()
        }
        _ => return Err(format!("unknown profile {name}; use ideal, realistic or room").into()),
    };
    scene.coherence_blocks = None;
    // The device has these flaws of its own, at the full scale that its gain sets.
    scene.impairments.converter_bits = 0;
    scene.impairments.dc_offset_db = OFF_DB;
    scene.impairments.oscillator_leak_db = None;
    Ok(scene)
}

fn read_scene(text: &[u8]) -> Result<Scene, Box<dyn Error>> {
    let changes: Map<String, Value> = serde_json::from_slice(text)?;
    let base = changes.get("profile").map_or_else(|| Ok(Scene::default()), profile)?;
    let mut scene = serde_json::to_value(base)?;
    for (key, value) in changes {
        match (key.as_str(), value) {
            ("profile", _) => {}
            ("impairments", Value::Object(effects)) => {
                effects.into_iter().for_each(|(name, size)| scene["impairments"][name] = size);
            }
            (_, value) => scene[key] = value,
        }
    }
    Ok(serde_json::from_value(scene)?)
}

fn open(path: &CStr) -> Result<Room, Box<dyn Error>> {
    let scene = read_scene(&fs::read(path.to_str()?)?)?;
    let Scene { tx_antennas, rx_antennas, frequency_hz, .. } = scene;
    if ![tx_antennas, rx_antennas].iter().all(|count| (1..=MAX_ANTENNAS).contains(count)) {
        return Err(format!("a scene has 1 to {MAX_ANTENNAS} antennas each way").into());
    }
    let shape = Shape { tx_antennas, rx_antennas, frequency_hz };
    Ok(Room { air: Air::new(&scene).0, shape, time: 0 })
}

/// Loads the scene in the JSON file at `path`. On failure it returns null, and copies the reason
/// to `error`, leaving at least the last byte alone.
///
/// # Safety
/// `path` must be a C string, and `error` must hold `error_len` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn virtual_air_open(
    path: *const c_char,
    shape: &mut Shape,
    error: *mut u8,
    error_len: usize,
) -> Option<Box<Room>> {
    // SAFETY: the caller's promise.
    match open(unsafe { CStr::from_ptr(path) }) {
        Ok(room) => {
            *shape = room.shape;
            Some(Box::new(room))
        }
        Err(reason) => {
            let text = reason.to_string();
            let len = text.len().min(error_len.saturating_sub(1));
            // SAFETY: `len` fits both, and `text` is ours alone.
            unsafe { ptr::copy_nonoverlapping(text.as_ptr(), error, len) };
            None
        }
    }
}

/// How many samples the receivers take while the next `len` are transmitted. That is `len`, unless
/// their clock drifts.
#[unsafe(no_mangle)]
pub extern "C" fn virtual_air_taken(room: &Room, len: usize) -> usize {
    let clock = room.air.rx_clock();
    (clock.rx_time(room.time + len as Time) - clock.rx_time(room.time)) as usize
}

/// Runs the scene on by `len` samples of the transmitters' clock.
///
/// # Safety
/// `tx` must point to a row of `len` samples for every antenna, and `rx` to rows of as many as
/// [`virtual_air_taken`] gives.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn virtual_air_propagate(
    room: &mut Room,
    tx: *const *const Sample,
    rx: *const *mut Sample,
    len: usize,
) {
    let mut sent = Samples::new(room.shape.tx_antennas, len);
    let taken = virtual_air_taken(room, len);
    let mut heard = Samples::new(room.shape.rx_antennas, taken);
    for (antenna, row) in sent.rows_mut().enumerate() {
        // SAFETY: the caller's promise.
        row.copy_from_slice(unsafe { slice::from_raw_parts(*tx.add(antenna), len) });
    }
    room.air.propagate(room.time, sent.all(), &mut heard);
    room.time += len as Time;
    // An empty row may have no address.
    for (antenna, row) in heard.rows().enumerate().filter(|_| taken > 0) {
        // SAFETY: the caller's promise.
        unsafe { slice::from_raw_parts_mut(*rx.add(antenna), taken) }.copy_from_slice(row);
    }
}

/// Frees a room.
#[unsafe(no_mangle)]
pub extern "C" fn virtual_air_close(_: Box<Room>) {}
