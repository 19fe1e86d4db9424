//! The fuzz targets, for libFuzzer. `fuzz/run` builds them, and names one in `FUZZ_TARGET`.
#![no_main]

use std::sync::LazyLock;

use scatterbeam::fuzzing;

static TARGET: LazyLock<String> =
    LazyLock::new(|| std::env::var("FUZZ_TARGET").unwrap_or_default());

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| match TARGET.as_str() {
    "config" => fuzzing::config(bytes),
    "recording" => fuzzing::recording(&std::env::temp_dir(), bytes),
    "samples" => fuzzing::samples(&std::env::temp_dir(), bytes),
    "wire" => fuzzing::wire(bytes),
    other => panic!("there is no target `{other}`"),
});
