//! The `scatterbeam` program.

fn main() -> std::process::ExitCode {
    #[cfg(feature = "soapy")]
    scatterbeam_hal::soapy::silence_uhd_console();
    scatterbeam::main()
}
