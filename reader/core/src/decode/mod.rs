//! Finds Gen2 exchanges in a recording.
//!
//! Commands are heard as the samples stream past. Each opens a window, which the next command or
//! the longest possible reply closes, and only the samples of that window are kept.

mod event;
mod history;
mod replies;
mod stretch;
mod text;

use scatterbeam_dsp::Samples;
use scatterbeam_hal::sigmf::Reader;
use scatterbeam_hal::{Receive, Received};

pub use self::event::Event;
pub use self::replies::Assumed;
pub use self::text::Tally;

use self::replies::Replies;
use self::stretch::Stretch;
use crate::error::Result;

/// Samples of each antenna read at a time.
const CHUNK: usize = 1 << 14;

/// Passes every command and reply in `recording` to `report`, in order of time.
pub fn run(
    mut recording: Reader,
    assumed: Option<Assumed>,
    mut report: impl FnMut(&Event) -> Result<()>,
) -> Result<()> {
    let (antennas, sample_rate_hz) = (recording.channels(), recording.sample_rate_hz());
    let mut replies = Replies::new(antennas, sample_rate_hz, assumed);
    let mut chunk = Samples::new(antennas, CHUNK);
    let mut stretch: Option<Stretch> = None;
    let mut events = Vec::new();
    loop {
        let received = recording.read(&mut chunk)?;
        let ended = stretch.take_if(|open| received != Received::Samples(open.end()));
        if let Some(ended) = ended {
            ended.finish(&mut replies, &mut events);
        }
        if let Received::Samples(time) = received {
            let open = stretch.get_or_insert_with(|| Stretch::new(antennas, sample_rate_hz, time));
            open.push(chunk.all(), &mut replies, &mut events);
        }
        events.drain(..).try_for_each(|event| report(&event))?;
        if received == Received::End {
            return Ok(());
        }
    }
}
