//! How many samples a driver holds back, and how many it can queue, given its arguments.

use soapysdr::Args;

use super::arguments::DeviceArgs;
use super::quirks::{Queue, Quirks};
use crate::Time;

/// The share of a queue that is counted on. The rest goes to packet headers, to a buffer that is
/// being filled, and to the write that follows the lead.
const USABLE_SHARE: f64 = 0.875;
/// Each write takes a whole USB frame for each channel. The reader's writes are at least this long
/// at its usual rates.
const USB_WRITE_LEN: u64 = 1024;

/// All in samples of one channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Buffering {
    /// What waits in part-filled buffers, both ways together.
    pub held: Time,
    /// The most that one read gives, once a stream has told it.
    pub transfer: Time,
    /// The silence that must lie between bursts.
    pub pause: Time,
    /// What can wait to be transmitted, if that is known.
    pub queue: Option<Time>,
}

impl Buffering {
    pub fn of(quirks: Quirks, device: &DeviceArgs, stream: &Args, channels: usize) -> Self {
        // The drivers take zero for their default.
        let count = |text: Option<&str>, default: u64| {
            let parsed = text.and_then(|text| text.trim().parse::<u32>().ok());
            parsed.filter(|&count| count > 0).map_or(default, u64::from)
        };
        let channels = channels as u64;
        let mut this = Self { held: quirks.held, transfer: 0, pause: quirks.pause, queue: None };
        let queue = match quirks.queue {
            Queue::Unknown => return this,
            Queue::Fpga(samples) => samples,
            Queue::UsbFrames { fpga } => {
                fpga + count(device.get("num_send_frames"), 16) / channels * USB_WRITE_LEN
            }
            Queue::SharedBuffers => {
                let len = count(stream.get("buflen"), 4096).next_multiple_of(1024);
                this.held = 2 * len;
                this.pause = 3 * len;
                count(stream.get("buffers"), 32).saturating_mul(len) / channels
            }
            Queue::HostFifo => {
                count(stream.get("bufferLength").or(device.get("txBufferLength")), 4 << 20)
            }
        };
        this.queue = Some((queue as f64 * USABLE_SHARE) as Time);
        this
    }
}
