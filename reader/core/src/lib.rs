//! A real-time, multi-antenna reader for batteryless backscatter tags.
//!
//! A [`Reader`] drives any [`Radio`](scatterbeam_hal::Radio): it cancels its own leakage, learns each
//! tag's channel, steers an energy beam, and decodes the tags' replies. A [`Handle`] changes its
//! settings and reads its status, channels and events from any thread, and a [`BeamPolicy`] puts a
//! beam of your own in place of the built-in ones.
//!
//! ```
//! use scatterbeam_core::params::{Params, TagParams};
//! use scatterbeam_core::{EventKind, Limit, Pace, Reader};
//! use scatterbeam_hal::sim::{Clock, Scene, SimRadio};
//!
//! // The default scene has 4 × 4 antennas, and two tags at 4 and 6 m.
//! let (mut radio, _truth) = SimRadio::new(&Scene::default(), Clock::Stepped, 2e-3);
//! let mut params = Params::default();
//! params.tags = vec![TagParams::new("near"), TagParams::new("far")];
//!
//! let reader = Reader::builder(params).pace(Pace::LockStep).build(&mut radio)?;
//! let handle = reader.handle();
//! let events = handle.subscribe(1000);
//! let summary = reader.run(Limit::Blocks(100))?;
//!
//! assert_eq!(summary.tags[1].frames_ok, 100);
//! assert_eq!(events.filter(|event| matches!(event.kind, EventKind::Frame { .. })).count(), 200);
//! assert_eq!(handle.channels().tag("far").unwrap().matrix.shape(), (4, 4));
//! # Ok::<(), scatterbeam_core::Error>(())
//! ```
//!
//! The library prints nothing. It logs through [`tracing`], and never from the sample path.
//!
//! Its structs and enums may gain fields and variants. Whatever this documentation does not show is
//! there for the `scatterbeam` program alone, and may change in any release.

mod beam;
mod channel_state;
#[doc(hidden)]
pub mod control;
#[doc(hidden)]
pub mod decode;
mod epc;
mod error;
mod event;
mod handle;
#[doc(hidden)]
pub mod link;
#[doc(hidden)]
pub mod messages;
mod monitor;
#[doc(hidden)]
pub mod observations;
mod pace;
pub mod params;
#[doc(hidden)]
pub mod pipeline;
#[doc(hidden)]
pub mod planner;
mod reader;
#[doc(hidden)]
pub mod recording;
mod settings;
mod sink;
mod status;
mod summary;
#[doc(hidden)]
pub mod tags;
#[cfg(test)]
mod testing;

pub use beam::{BeamContext, BeamPolicy};
pub use channel_state::{ChannelState, TagChannel};
pub use error::{Error, Result};
pub use event::{Event, EventKind};
pub use handle::{Handle, Pending};
#[doc(inline)]
pub use messages::{Gen2Counters, Mode};
pub use pace::Pace;
pub use reader::{Limit, Reader, ReaderBuilder};
pub use settings::{AppliedSettings, Change, Settings};
pub use sink::{EventSink, Subscription};
pub use status::{Channels, RadioStatus, Status, TagStatus};
#[doc(hidden)]
pub use summary::RecordingSummary;
pub use summary::{Gen2Summary, ModeSummary, PlanSummary, Summary, TagSummary};
#[doc(inline)]
pub use tags::Presence;
