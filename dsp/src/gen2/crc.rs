//! Gen2's two CRCs, over any number of bits.

use super::bits::value;

/// The CRC-5 that ends a Query.
pub fn crc5(bits: &[bool]) -> u8 {
    remainder(bits, 5, 0b01001, 0b01001) as u8
}

/// The CRC-16 of longer commands and replies, inverted as it is sent.
pub fn crc16(bits: &[bool]) -> u16 {
    !remainder(bits, 16, 0x1021, 0xFFFF) as u16
}

/// Whether `bits` end in the CRC-16 of what comes before it.
pub(super) fn ends_in_crc16(bits: &[bool]) -> bool {
    bits.split_last_chunk::<16>().is_some_and(|(body, sent)| value(sent) == crc16(body).into())
}

fn remainder(bits: &[bool], width: u32, polynomial: u32, preset: u32) -> u32 {
    bits.iter().fold(preset, |register, &bit| {
        let feedback = (register >> (width - 1) == 1) != bit;
        (register << 1 ^ if feedback { polynomial } else { 0 }) & ((1 << width) - 1)
    })
}
