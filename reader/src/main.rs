//! The `scatterbeam` program.

fn main() -> std::process::ExitCode {
    scatterbeam::main()
}
