//! Drives both stages and the supervisor in turn, in one thread.

use scatterbeam_hal::{RadioError, Streams};

use super::{Ending, IsStopped, Pipeline, RxStage, Supervisor, TxStage};
use crate::error::Result;

pub fn run(
    Pipeline { tx, rx, .. }: &mut Pipeline,
    mut streams: Streams,
    is_stopped: IsStopped,
    supervisor: &mut dyn Supervisor,
) -> Result<Ending> {
    while !is_stopped() {
        match step(tx, rx, &mut streams) {
            Ok(true) => supervisor.poll()?,
            Ok(false) => break,
            Err(cause) => return Ok(Ending::Radio(cause)),
        }
    }
    Ok(Ending::Done)
}

/// One turn of the sample path. Returns whether there is more to do.
pub fn step(
    tx: &mut TxStage,
    rx: &mut RxStage,
    streams: &mut Streams,
) -> std::result::Result<bool, RadioError> {
    while tx.step(streams.tx.as_mut())?.is_none() {}
    rx.step(streams.rx.as_mut())
}
