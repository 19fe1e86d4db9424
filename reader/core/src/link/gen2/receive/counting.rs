//! Counts commands and their answers.

use scatterbeam_dsp::gen2::{DecodeFailure, Reply};

use super::single_reply::Detection;
use crate::link::gen2::report::Answer;
use crate::messages::{Gen2Counters, Purpose};

pub fn count_command(counters: &mut Gen2Counters, purpose: &Purpose, late: bool) {
    let is_select = matches!(purpose, Purpose::DeselectAll | Purpose::Choose | Purpose::Refine);
    counters.selects += u64::from(is_select);
    counters.queries += u64::from(purpose.is_query());
    counters.acks += u64::from(*purpose == Purpose::Ack);
    counters.late_acks += u64::from(*purpose == Purpose::Ack && late);
}

/// Counts what was `heard`, and returns it as the transmitter is to be told.
pub fn count_answer(counters: &mut Gen2Counters, purpose: &Purpose, heard: &Detection) -> Answer {
    let answer = match heard {
        Detection::Silence => Answer::Silent,
        Detection::Collision => Answer::Garbled,
        Detection::Reply(reception, _) => match &reception.reply {
            &Ok(Reply::Rn16(rn16)) => Answer::Rn16(rn16),
            &Ok(Reply::Epc { pc, .. }) => Answer::Epc { pc },
            &Ok(Reply::Handle(handle)) => Answer::Handle(handle),
            Ok(Reply::Data { .. }) => Answer::Data,
            Ok(_) => Answer::Refused,
            Err(why) => {
                counters.crc_failures += u64::from(*why == DecodeFailure::Crc);
                Answer::Garbled
            }
        },
    };
    counters.replies += u64::from(purpose.is_query() && answer.has_reply());
    counters.collisions += u64::from(purpose.is_query() && answer == Answer::Garbled);
    counters.epcs += u64::from(matches!(answer, Answer::Epc { .. }));
    counters.memory_reads += u64::from(answer == Answer::Data);
    counters.memory_errors += u64::from(answer == Answer::Refused);
    answer
}
