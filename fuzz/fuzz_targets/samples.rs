#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| scatterbeam::fuzzing::samples(&std::env::temp_dir(), bytes));
