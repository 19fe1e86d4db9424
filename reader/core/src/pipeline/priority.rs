//! Real-time scheduling for the threads of the sample path.

use std::sync::Once;

use thread_priority::{Error, ThreadPriority};

/// Under the kernel's interrupt threads, at 50, which the radio's own link depends on. Transmit is
/// the higher, because it has the nearer deadline and little to do.
pub const TRANSMIT: u8 = 41;
pub const RECEIVE: u8 = 40;

/// If `wanted`, asks for it for the calling thread. Where that is not allowed, warns and goes on.
pub fn ask(wanted: bool, level: u8) {
    static WARNED: Once = Once::new();
    if wanted && let Err(cause) = raise(level) {
        WARNED.call_once(|| {
            tracing::warn!(
                "radio.realtime_priority is not allowed here ({cause}), so the reader runs without; \
                 on Linux, give this user an rtprio of {TRANSMIT} in /etc/security/limits.conf"
            );
        });
    }
}

#[cfg(unix)]
fn raise(level: u8) -> Result<(), Error> {
    use thread_priority::{RealtimeThreadSchedulePolicy, ThreadSchedulePolicy};
    let priority = ThreadPriority::Crossplatform(
        level.try_into().map_err(|_| Error::Priority("out of range"))?,
    );
    let policy = ThreadSchedulePolicy::Realtime(RealtimeThreadSchedulePolicy::Fifo);
    thread_priority::set_thread_priority_and_policy(
        thread_priority::thread_native_id(),
        priority,
        policy,
    )
}

#[cfg(not(unix))]
fn raise(_: u8) -> Result<(), Error> {
    thread_priority::set_current_thread_priority(ThreadPriority::Max)
}
