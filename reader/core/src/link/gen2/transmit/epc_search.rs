//! Spells out one unknown tag's EPC bank, by asking whether it holds this or that.
//!
//! The walk begins with the stored CRC, which is as good as random, and so parts tags within a few
//! bits however alike their EPCs are. The CRC then names the tag in 16 bits. Questions about the
//! rest no longer depend on one another, and need not wait for each other's answers.
//!
//! Only a reply counts as an answer, because silence may be a lack of power.

use scatterbeam_dsp::gen2::Bits;

use super::commands::{BankBits, CommandQueue, EPC_BIT, LENGTH_BITS, PC_BIT, bank_of};
use crate::epc::EpcId;

/// Two bits a question takes 2.5 questions for two bits, where one bit takes 3.
const DIGIT_BITS: usize = 2;
const VALUES: u8 = 1 << DIGIT_BITS;
const WORD_DIGITS: usize = 16 / DIGIT_BITS;
const CRC_DIGITS: usize = PC_BIT / DIGIT_BITS;
const LENGTH_DIGITS: usize = (PC_BIT + LENGTH_BITS).div_ceil(DIGIT_BITS);
const MAX_DIGITS: usize = BankBits::CAPACITY / DIGIT_BITS;
/// The walk is given up when one digit has been asked for this often.
const MAX_TRIES: u8 = 64;
/// After this many spellings fail their CRC, two tags are taken to share it. The mask then grows
/// digit by digit, which is slow but parts any two tags.
const QUICK_ATTEMPTS: u32 = 3;

/// Whether the bank holds `value` in the `digits` digits from number `first` on.
#[derive(Clone, Copy, Debug)]
pub struct MaskProbe {
    first: usize,
    digits: usize,
    value: u16,
    attempt: u32,
}

#[derive(Clone, Copy, Default)]
struct Digit {
    known: Option<u8>,
    guess: u8,
    tries: u8,
}

pub enum Progress {
    Ask(MaskProbe),
    /// All is known, and agrees with the stored CRC.
    Resolved {
        id: EpcId,
        pc: u16,
    },
    Lost,
}

pub struct EpcTreeSearch {
    digits: [Digit; MAX_DIGITS],
    /// The first word that has not been asked for whole, as it is guessed.
    unguessed: usize,
    attempts: u32,
}

impl EpcTreeSearch {
    /// `guess` is a bank that this one may resemble.
    pub fn new(guess: &BankBits) -> Self {
        let mut walk = Self { digits: [Digit::default(); MAX_DIGITS], unguessed: 1, attempts: 0 };
        walk.guess(guess);
        walk
    }

    pub fn guess(&mut self, bank: &BankBits) {
        for (digit, bits) in self.digits.iter_mut().zip(bank.chunks_exact(DIGIT_BITS)) {
            digit.guess = bits.iter().fold(0, |value, &bit| value << 1 | u8::from(bit));
        }
    }

    /// The stored CRC, once it is known.
    pub fn crc(&self) -> Option<u16> {
        self.known(CRC_DIGITS).words().next()
    }

    /// The start of the bank, as far as it is used to tell the tag from others.
    pub fn name(&self) -> BankBits {
        self.known(if self.attempts < QUICK_ATTEMPTS { CRC_DIGITS } else { MAX_DIGITS })
    }

    pub fn next(&mut self) -> Progress {
        let is_quick = self.crc().is_some() && self.attempts < QUICK_ATTEMPTS;
        let (len, attempt) = (self.len(), self.attempts);
        if is_quick && self.unguessed < len / WORD_DIGITS {
            let first = WORD_DIGITS * self.unguessed;
            let word = &self.digits[first..first + WORD_DIGITS];
            let value =
                word.iter().fold(0, |value, digit| value << DIGIT_BITS | u16::from(digit.guess));
            self.unguessed += 1;
            return Progress::Ask(MaskProbe { first, digits: WORD_DIGITS, value, attempt });
        }
        let open =
            self.digits[..len].iter_mut().enumerate().filter(|(_, digit)| digit.known.is_none());
        let Some((first, digit)) =
            open.take(if is_quick { len } else { 1 }).min_by_key(|(_, digit)| digit.tries)
        else {
            return self.conclude();
        };
        if digit.tries == MAX_TRIES {
            return Progress::Lost;
        }
        let value = (digit.guess + digit.tries) % VALUES;
        digit.tries += 1;
        Progress::Ask(MaskProbe { first, digits: 1, value: value.into(), attempt })
    }

    /// Adds the Selects that put `mask_probe`.
    pub fn put(&self, mask_probe: MaskProbe, commands: &mut CommandQueue) {
        let (mut name, mut asked) = (self.name(), Bits::<16>::default());
        asked.push_field(mask_probe.value, DIGIT_BITS * mask_probe.digits);
        if name.len() == DIGIT_BITS * mask_probe.first {
            asked.iter().for_each(|&bit| name.push(bit));
            commands.choose(0, &name);
        } else {
            commands.choose(0, &name);
            commands.narrow(DIGIT_BITS * mask_probe.first, &asked);
        }
    }

    /// Takes in that someone answered `mask_probe`.
    pub fn confirm(&mut self, mask_probe: MaskProbe) {
        if mask_probe.attempt != self.attempts {
            return;
        }
        let digits = self.digits[mask_probe.first..][..mask_probe.digits].iter_mut();
        for (place, digit) in digits.rev().enumerate() {
            digit.known.get_or_insert((mask_probe.value >> (DIGIT_BITS * place)) as u8 % VALUES);
        }
    }

    /// Spells all but the CRC again, expecting much the same. Returns whether that is worth doing.
    pub fn retry(&mut self) -> bool {
        for digit in &mut self.digits[CRC_DIGITS..] {
            *digit = Digit { guess: digit.known.unwrap_or(digit.guess), ..Digit::default() };
        }
        (self.unguessed, self.attempts) = (1, self.attempts + 1);
        self.attempts <= QUICK_ATTEMPTS
    }

    fn conclude(&mut self) -> Progress {
        let bank = self.known(self.len());
        let mut words = bank.words().skip(1);
        let (pc, id) = (words.next().unwrap_or(0), EpcId(words.collect()));
        if bank == bank_of(&id, Some(pc)) && !id.0.is_empty() {
            Progress::Resolved { id, pc }
        } else if self.retry() {
            self.next()
        } else {
            Progress::Lost
        }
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
