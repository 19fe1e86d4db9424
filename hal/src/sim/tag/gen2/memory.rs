//! The four banks of a Gen2 tag.

use scatterbeam_dsp::gen2::crc::crc16;
use scatterbeam_dsp::gen2::{Bank, Epc, Reply, ReplyBits, words_from_hex};

/// The first words of a default TID: the class E2, a made-up maker and model,
/// and the header of a serial number.
const TID_HEAD: [u16; 3] = [0xE29F, 0xF001, 0x2000];
const USER_WORDS: u16 = 32;

pub struct Memory {
    /// In the order of their codes.
    banks: [Vec<u16>; 4],
}

impl Memory {
    /// An `id` that is not hexadecimal stands for the EPC that holds its bytes.
    pub fn new(id: &str, tid: Option<&[u16]>, user: Option<&[u16]>) -> Self {
        let pair = |bytes: &[u8]| u16::from_be_bytes([bytes[0], *bytes.get(1).unwrap_or(&0)]);
        let mut epc =
            words_from_hex(id).unwrap_or_else(|| id.as_bytes().chunks(2).map(pair).collect());
        epc.truncate(Epc::CAPACITY / 16);
        let covered = [&[(epc.len() as u16) << 11], &epc[..]].concat();
        let salted = |salt: u16| crc16(&ReplyBits::from_words(&[&[salt], &epc[..]].concat()));
        let serial = || TID_HEAD.into_iter().chain((0..3).map(|word| salted(!word))).collect();
        Self {
            banks: [
                vec![0; 4],
                [&[crc16(&ReplyBits::from_words(&covered))], &covered[..]].concat(),
                tid.map_or_else(serial, <[u16]>::to_vec),
                user.map_or_else(|| (0..USER_WORDS).map(salted).collect(), <[u16]>::to_vec),
            ],
        }
    }

    /// The answer to an ACK.
    pub fn identity(&self) -> Reply {
        let bank = &self.banks[Bank::Epc as usize];
        Reply::Epc { pc: bank[1], epc: Epc::from_words(&bank[2..]) }
    }

    /// Whether `bank` holds `mask` from bit `pointer` on. A mask that runs past its end does not match.
    pub fn matches(&self, bank: Bank, pointer: u32, mask: &[bool]) -> bool {
        let words = &self.banks[bank as usize];
        let bit = |at: usize| words.get(at / 16).map(|word| word >> (15 - at % 16) & 1 == 1);
        (pointer as usize..).zip(mask).all(|(at, &wanted)| bit(at) == Some(wanted))
    }

    /// `count` words, or with 0 all that follow, unless the bank ends first.
    pub fn read(&self, bank: Bank, pointer: u32, count: u8) -> Option<&[u16]> {
        let rest = self.banks[bank as usize].get(pointer as usize..)?;
        let count = if count == 0 { rest.len().clamp(1, u8::MAX.into()) } else { count.into() };
        rest.get(..count)
    }
}
