//! Resolves one unknown tag's EPC by a tree search over Select masks, with no ACK.
//!
//! The search begins with the StoredCRC, which is as good as random, and so singulates a tag within
//! a few bits however alike the EPCs are. The CRC then addresses the tag in 16 bits. Probes of the
//! other bits no longer depend on one another, and are pipelined.
//!
//! Only a reply counts as evidence, because silence may be a lack of power.

use scatterbeam_dsp::gen2::Bits;

use super::epc_bank::{BankBits, EPC_BIT, LENGTH_BITS, PC_BIT, epc_bank};
use crate::epc::EpcId;

/// The tree is 4-ary. Trying values until one is answered takes 2.5 probes for two bits on average,
/// where a binary tree takes 3, and an 8-ary one also 3.
const DIGIT_BITS: usize = 2;
const VALUES: u8 = 1 << DIGIT_BITS;
const WORD_DIGITS: usize = 16 / DIGIT_BITS;
const CRC_DIGITS: usize = PC_BIT / DIGIT_BITS;
const LENGTH_DIGITS: usize = (PC_BIT + LENGTH_BITS).div_ceil(DIGIT_BITS);
const MAX_DIGITS: usize = BankBits::CAPACITY / DIGIT_BITS;
/// The search fails when one digit has been probed this often: 16 times with each value.
const MAX_TRIES: u8 = 64;
/// After this many results fail their CRC, two tags are taken to share it. A last attempt grows the
/// mask digit by digit, which waits on every reply but separates any two tags.
const PIPELINED_ATTEMPTS: u32 = 3;

/// A test of whether the bank holds `value` in the `digits` digits from number `first` on.
#[derive(Clone, Copy, Debug)]
pub struct MaskProbe {
    first: usize,
    digits: usize,
    value: u16,
    attempt: u32,
}

impl MaskProbe {
    /// The bit address of the mask.
    pub fn pointer(self) -> usize {
        DIGIT_BITS * self.first
    }

    pub fn mask(self) -> Bits<16> {
        let mut mask = Bits::default();
        mask.push_field(self.value, DIGIT_BITS * self.digits);
        mask
    }
}

#[derive(Clone, Copy, Default)]
struct Digit {
    known: Option<u8>,
    guess: u8,
    tries: u8,
}

pub enum Progress {
    Probe(MaskProbe),
    /// All is known, and agrees with the StoredCRC.
    Resolved {
        id: EpcId,
        pc: u16,
    },
    Failed,
}

pub struct EpcTreeSearch {
    digits: [Digit; MAX_DIGITS],
    /// The first word whose guess has yet to be probed whole.
    next_word: usize,
    attempts: u32,
}

impl EpcTreeSearch {
    /// `guess` is a bank that this one may resemble.
    pub fn new(guess: &BankBits) -> Self {
        let mut search = Self { digits: [Digit::default(); MAX_DIGITS], next_word: 1, attempts: 0 };
        search.set_guess(guess);
        search
    }

    pub fn set_guess(&mut self, bank: &BankBits) {
        for (digit, bits) in self.digits.iter_mut().zip(bank.chunks_exact(DIGIT_BITS)) {
            digit.guess = bits.iter().fold(0, |value, &bit| value << 1 | u8::from(bit));
        }
    }

    /// The StoredCRC, once it is known.
    pub fn crc(&self) -> Option<u16> {
        self.known(CRC_DIGITS).words().next()
    }

    /// The start of the bank, as far as it is used to address the tag.
    pub fn prefix(&self) -> BankBits {
        self.known(if self.attempts < PIPELINED_ATTEMPTS { CRC_DIGITS } else { MAX_DIGITS })
    }

    /// The next probe, which need not wait for the reports of earlier ones, or the result.
    pub fn next(&mut self) -> Progress {
        let is_pipelined = self.crc().is_some() && self.attempts < PIPELINED_ATTEMPTS;
        let (len, attempt) = (self.len(), self.attempts);
        if is_pipelined && self.next_word < len / WORD_DIGITS {
            let first = WORD_DIGITS * self.next_word;
            let word = &self.digits[first..first + WORD_DIGITS];
            let value =
                word.iter().fold(0, |value, digit| value << DIGIT_BITS | u16::from(digit.guess));
            self.next_word += 1;
            return Progress::Probe(MaskProbe { first, digits: WORD_DIGITS, value, attempt });
        }
        let unresolved =
            self.digits[..len].iter_mut().enumerate().filter(|(_, digit)| digit.known.is_none());
        let Some((first, digit)) = unresolved
            .take(if is_pipelined { len } else { 1 })
            .min_by_key(|(_, digit)| digit.tries)
        else {
            return self.conclude();
        };
        if digit.tries == MAX_TRIES {
            return Progress::Failed;
        }
        let value = (digit.guess + digit.tries) % VALUES;
        digit.tries += 1;
        Progress::Probe(MaskProbe { first, digits: 1, value: value.into(), attempt })
    }

    /// Records that a tag replied to `mask_probe`.
    pub fn confirm(&mut self, mask_probe: MaskProbe) {
        if mask_probe.attempt != self.attempts {
            return;
        }
        let digits = self.digits[mask_probe.first..][..mask_probe.digits].iter_mut();
        for (position, digit) in digits.rev().enumerate() {
            digit.known.get_or_insert((mask_probe.value >> (DIGIT_BITS * position)) as u8 % VALUES);
        }
    }

    /// Forgets all but the CRC, and keeps it as the guess for the next attempt.
    fn restart(&mut self) {
        for digit in &mut self.digits[CRC_DIGITS..] {
            *digit = Digit { guess: digit.known.unwrap_or(digit.guess), ..Digit::default() };
        }
        self.next_word = 1;
        self.attempts += 1;
    }

    fn conclude(&mut self) -> Progress {
        let bank = self.known(self.len());
        let mut words = bank.words().skip(1);
        let (pc, id) = (words.next().unwrap_or(0), EpcId(words.collect()));
        if bank == epc_bank(&id, Some(pc)) && !id.0.is_empty() {
            return Progress::Resolved { id, pc };
        }
        self.restart();
        if self.attempts <= PIPELINED_ATTEMPTS { self.next() } else { Progress::Failed }
    }

    /// The digits of the bank, or until its length is known, those of the CRC and the PC.
    fn len(&self) -> usize {
        let head = self.known(LENGTH_DIGITS);
        let length = head.get(PC_BIT..PC_BIT + LENGTH_BITS).unwrap_or_default();
        let words = length.iter().fold(0, |value, &bit| value << 1 | usize::from(bit));
        EPC_BIT / DIGIT_BITS + WORD_DIGITS * words
    }

    /// The first `digits` digits, as far as they are known without a gap.
    fn known(&self, digits: usize) -> BankBits {
        let mut bits = BankBits::default();
        self.digits[..digits]
            .iter()
            .map_while(|digit| digit.known)
            .for_each(|value| bits.push_field(value, DIGIT_BITS));
        bits
    }
}
