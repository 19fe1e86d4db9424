//! The simulator behind a C interface, for the virtual SoapySDR device. `module/air.hpp` is the
//! other side.
#![allow(unsafe_code, reason = "the SoapySDR boundary")]

use std::error::Error;
use std::ffi::{CStr, c_char};
use std::{fs, ptr, slice};

use scatterbeam_dsp::{MAX_ANTENNAS, Sample, Samples};
use scatterbeam_hal::Time;
use scatterbeam_hal::sim::{Air, Scene};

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

fn open(path: &CStr) -> Result<Room, Box<dyn Error>> {
    let scene: Scene = serde_json::from_slice(&fs::read(path.to_str()?)?)?;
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

/// Runs the scene on by `len` samples.
///
/// # Safety
/// `tx` and `rx` must each point to a row of `len` samples for every antenna.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn virtual_air_propagate(
    room: &mut Room,
    tx: *const *const Sample,
    rx: *const *mut Sample,
    len: usize,
) {
    let mut sent = Samples::new(room.shape.tx_antennas, len);
    let mut heard = Samples::new(room.shape.rx_antennas, len);
    for (antenna, row) in sent.rows_mut().enumerate() {
        // SAFETY: the caller's promise.
        row.copy_from_slice(unsafe { slice::from_raw_parts(*tx.add(antenna), len) });
    }
    room.air.propagate(room.time, sent.all(), &mut heard);
    room.time += len as Time;
    for (antenna, row) in heard.rows().enumerate() {
        // SAFETY: the caller's promise.
        unsafe { slice::from_raw_parts_mut(*rx.add(antenna), len) }.copy_from_slice(row);
    }
}

/// Frees a room.
#[unsafe(no_mangle)]
pub extern "C" fn virtual_air_close(_: Box<Room>) {}
