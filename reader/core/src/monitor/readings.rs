//! Each tag's latest measurements, which stand in where a reply does not support its own.
//!
//! The events' format has a number in each of these fields, so one that was not measured repeats the
//! last that was, and its event is marked as stale.

use scatterbeam_dsp::Sample;

use crate::messages::Read;
use crate::tags::{Frame, TagId, TagIndex};

/// The RSSI of a tag that has never been measured: -200 dBm, far under any receiver's noise.
const NEVER_MEASURED_W: f64 = 1e-23;

struct Latest {
    id: TagId,
    rssi_w: f64,
    harvest_w: f64,
    signature: Vec<Sample>,
}

pub struct Readings {
    /// By the row of the tag table.
    rows: Vec<Option<Latest>>,
    rx_antennas: usize,
}

impl Readings {
    pub fn new(rx_antennas: usize) -> Self {
        Self { rows: Vec::new(), rx_antennas }
    }

    /// Keeps the powers of `frame`, or fills them in. Returns whether they are stale.
    pub fn complete_frame(&mut self, row: TagIndex, id: &TagId, frame: &mut Frame) -> bool {
        self.rows.resize_with(self.rows.len().max(row + 1), || None);
        self.rows[row].take_if(|latest| latest.id != *id);
        let latest = self.rows[row].get_or_insert_with(|| Latest {
            id: id.clone(),
            rssi_w: NEVER_MEASURED_W,
            harvest_w: 0.0,
            signature: Vec::new(),
        });
        let is_stale = frame.rssi_w.is_nan();
        if is_stale {
            (frame.rssi_w, frame.harvest_w) = (latest.rssi_w, latest.harvest_w);
        } else {
            (latest.rssi_w, latest.harvest_w) = (frame.rssi_w, frame.harvest_w);
        }
        is_stale
    }

    /// The same for the signature of `read`.
    pub fn complete_read(&mut self, id: &TagId, read: &mut Read) -> bool {
        let latest = self.rows.iter_mut().flatten().find(|latest| latest.id == *id);
        let is_stale = read.signature.is_empty();
        match latest {
            Some(latest) if !is_stale => latest.signature = read.signature.to_vec(),
            Some(latest) => read.signature.extend(latest.signature.iter().copied()),
            None => {}
        }
        if read.signature.is_empty() {
            let nothing = Sample::from(NEVER_MEASURED_W.sqrt() as f32);
            read.signature.extend(std::iter::repeat_n(nothing, self.rx_antennas));
        }
        is_stale
    }
}
