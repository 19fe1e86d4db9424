//! A tag's frame: payload and CRC-32, whitened, one bit a symbol.

use arrayvec::ArrayVec;

use crate::Sample;

pub(super) const CRC_BITS: usize = 32;
pub(super) const MAX_PAYLOAD_BYTES: usize = 512;
const CRC_BYTES: usize = CRC_BITS / 8;

/// The bytes that one frame carries.
pub type Payload = ArrayVec<u8, MAX_PAYLOAD_BYTES>;

/// Builds and checks the frames of one tag.
///
/// The CRC covers the tag's id, which is not sent, so that a neighbour's frame cannot pass.
/// Whitening keeps the two states about equally likely, and differs from slot to slot.
#[derive(Clone, Debug)]
pub struct Framer {
    crc_of_id: crc32fast::Hasher,
    whitening: Vec<u8>,
}

impl Framer {
    /// The framer of the tag with this id, whose turn among the pilots is `slot`.
    pub fn new(id: &str, slot: usize) -> Self {
        let mut crc_of_id = crc32fast::Hasher::new();
        crc_of_id.update(id.as_bytes());
        let mut register = 0x1FF - 31 * (slot % crate::MAX_TAGS);
        let mut next_bit = || {
            let bit = register & 1;
            register = register >> 1 | (bit ^ (register >> 5 & 1)) << 8;
            bit as u8
        };
        let whitening = (0..MAX_PAYLOAD_BYTES + CRC_BYTES)
            .map(|_| (0..8).fold(0, |byte, _| byte << 1 | next_bit()))
            .collect();
        Self { crc_of_id, whitening }
    }

    /// The bits of the frame that carries `payload`; `true` is the state +1.
    pub fn encode(&self, payload: &[u8]) -> impl Iterator<Item = bool> {
        let bytes = payload.iter().copied().chain(self.crc(payload));
        let whitened = bytes.zip(&self.whitening).map(|(byte, mask)| byte ^ mask);
        whitened.flat_map(|byte| (0..8).rev().map(move |bit| byte >> bit & 1 == 1))
    }

    /// The payload of a frame of ±1 symbols, if its CRC holds.
    pub fn decode(&self, symbols: &[Sample]) -> Option<Payload> {
        let pack =
            |bits: &[Sample]| (0..8).map(|at| u8::from(bits[at].re > 0.0) << (7 - at)).sum::<u8>();
        let mut bytes =
            symbols.chunks_exact(8).zip(&self.whitening).map(|(bits, mask)| pack(bits) ^ mask);
        let payload_bytes = bytes.len().checked_sub(CRC_BYTES)?;
        let payload: Payload = bytes.by_ref().take(payload_bytes).collect();
        bytes.eq(self.crc(&payload)).then_some(payload)
    }

    fn crc(&self, payload: &[u8]) -> [u8; CRC_BYTES] {
        let mut crc = self.crc_of_id.clone();
        crc.update(payload);
        crc.finalize().to_be_bytes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn symbols(framer: &Framer, payload: &[u8]) -> Vec<Sample> {
        framer.encode(payload).map(|bit| if bit { Sample::ONE } else { -Sample::ONE }).collect()
    }

    #[test]
    fn a_frame_is_the_standard_crc_under_pn9() {
        // CRC-32 of "123456789", and the PN9 whitening bytes of common packet radios, low bit first.
        let plain = [b'6', b'7', b'8', b'9', 0xCB, 0xF4, 0x39, 0x26];
        let pn9 = [0xFFu8, 0xE1, 0x1D, 0x9A, 0xED, 0x85, 0x33, 0x24].map(u8::reverse_bits);
        let bits: Vec<bool> = Framer::new("12345", 0).encode(b"6789").collect();
        let sent =
            bits.chunks(8).map(|bits| bits.iter().fold(0, |byte, &bit| byte << 1 | u8::from(bit)));
        assert!(sent.eq(plain.iter().zip(pn9).map(|(byte, mask)| byte ^ mask)));
    }

    #[test]
    fn only_the_right_tag_and_the_right_bits_pass() {
        let framer = Framer::new("near", 3);
        let mut frame = symbols(&framer, b"hello");
        assert_eq!(framer.decode(&frame).unwrap().as_slice(), b"hello");
        assert_eq!(Framer::new("far", 3).decode(&frame), None);
        for index in 0..frame.len() {
            frame[index] = -frame[index];
            assert_eq!(framer.decode(&frame), None);
            frame[index] = -frame[index];
        }
    }
}
