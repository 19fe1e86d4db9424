//! The few calls into libSoapySDR that the `soapysdr` crate does not wrap.
#![allow(unsafe_code, reason = "the SoapySDR boundary")]

use std::ffi::{CStr, c_char};
use std::{env, fs};

use soapysdr::Args;
use soapysdr_sys as sys;

/// The time of a sample count, rounded as the drivers round it.
pub fn ticks_to_ns(ticks: i64, rate_hz: f64) -> i64 {
    // SAFETY: arithmetic on values.
    unsafe { sys::SoapySDR_ticksToTimeNs(ticks, rate_hz) }
}

/// The inverse of [`ticks_to_ns`].
pub fn ns_to_ticks(time_ns: i64, rate_hz: f64) -> i64 {
    // SAFETY: arithmetic on values.
    unsafe { sys::SoapySDR_timeNsToTicks(time_ns, rate_hz) }
}

pub fn version() -> String {
    // SAFETY: the library returns a static string.
    unsafe { text(sys::SoapySDR_getLibVersion()) }
}

/// A driver that a module has registered.
pub struct Driver {
    pub name: String,
    pub version: String,
    /// Why it cannot be used; empty if it can.
    pub error: String,
}

/// The drivers of the modules loaded so far. The first attempt to open a device loads them all.
pub fn drivers() -> Vec<Driver> {
    let (mut drivers, mut count) = (Vec::new(), 0);
    // SAFETY: the list holds `count` strings until it is cleared. The library hands over the
    // version string and the result, and each is freed once.
    unsafe {
        let mut paths = sys::SoapySDR_listModules(&mut count);
        for index in 0..count {
            let path = *paths.add(index);
            let owned = sys::SoapySDR_getModuleVersion(path);
            let version = text(owned);
            sys::SoapySDR_free(owned.cast());
            let result = Args::from_raw(sys::SoapySDR_getLoaderResult(path));
            drivers.extend(result.iter().map(|(name, error)| Driver {
                name: name.to_owned(),
                version: version.clone(),
                error: error.to_owned(),
            }));
        }
        sys::SoapySDRStrings_clear(&mut paths, count);
    }
    drivers
}

/// Sends the drivers' messages to `tracing`, not to standard error. The letters that they print
/// for each overflow and underflow are dropped, because those come on the sample path.
pub fn capture_log() {
    silence_uhd_console();
    extern "C" fn forward(level: sys::SoapySDRLogLevel, message: *const c_char) {
        // SAFETY: the library passes a string that outlives this call.
        let message = || unsafe { text(message) };
        match level {
            sys::SOAPY_SDR_SSI => {}
            ..=sys::SOAPY_SDR_WARNING => tracing::warn!("driver: {}", message().trim()),
            _ => tracing::debug!("driver: {}", message().trim()),
        }
    }
    // SAFETY: `forward` may be called from any thread, for as long as the process lives.
    unsafe { sys::SoapySDR_registerLogHandler(Some(forward)) }
}

/// UHD has a console logger of its own besides, which only the environment can switch off. The
/// user's values stand, and so does the whole environment if another thread might be reading it.
/// So a program should call this before it starts any.
pub fn silence_uhd_console() {
    let alone = fs::read_dir("/proc/self/task").is_ok_and(|threads| threads.count() == 1);
    for (name, value) in [("UHD_LOG_CONSOLE_LEVEL", "off"), ("UHD_LOG_FASTPATH_DISABLE", "1")] {
        if alone && env::var_os(name).is_none() {
            // SAFETY: this is the process's only thread.
            unsafe { env::set_var(name, value) };
        }
    }
}

/// # Safety
/// `pointer` must be null or point to a string that ends in a zero.
unsafe fn text(pointer: *const c_char) -> String {
    if pointer.is_null() {
        return String::new();
    }
    // SAFETY: the caller's promise.
    unsafe { CStr::from_ptr(pointer) }.to_string_lossy().into_owned()
}
