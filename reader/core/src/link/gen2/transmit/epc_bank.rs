//! The layout of a tag's EPC memory bank: StoredCRC, StoredPC, EPC.

use scatterbeam_dsp::gen2::Bits;
use scatterbeam_dsp::gen2::crc::crc16;

use crate::epc::EpcId;

/// The bit addresses of the protocol-control word (PC) and the EPC. The StoredCRC is at 0.
pub const PC_BIT: usize = 0x10;
pub const EPC_BIT: usize = 0x20;
/// The PC's first bits, which give the EPC's length in words.
pub const LENGTH_BITS: usize = 5;

/// The EPC bank, or a part of it.
pub type BankBits = Bits<{ EPC_BIT + 16 * 31 }>;

/// A tag's EPC bank. An unknown PC is taken to hold the length, and zeros.
pub fn epc_bank(id: &EpcId, pc: Option<u16>) -> BankBits {
    let pc = pc.unwrap_or((id.0.len() as u16) << (16 - LENGTH_BITS));
    let mut covered = BankBits::from_words(&[pc]);
    id.0.iter().for_each(|&word| covered.push_field(word, 16));
    let crc = BankBits::from_words(&[crc16(&covered)]);
    crc.iter().chain(covered.iter()).copied().collect()
}
