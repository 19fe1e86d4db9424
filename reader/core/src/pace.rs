//! What drives a reader's clock.

/// What drives the reader.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pace {
    /// The radio's own clock, with a thread each to transmit and to receive.
    #[default]
    RealTime,
    /// One thread, as fast as the machine goes, and with the same output for the same seed. It needs
    /// a radio whose clock waits for the host, such as the simulator's
    /// [`Clock::Stepped`](scatterbeam_hal::sim::Clock::Stepped).
    LockStep,
}
