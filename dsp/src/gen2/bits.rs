//! Strings of bits that never allocate.

use std::fmt;
use std::ops::Deref;

use arrayvec::ArrayVec;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// A command as it is sent. The longest Select takes 332 bits.
pub type CommandBits = Bits<512>;
/// A reply without its preamble and closing bit. The longest answers a Read of 255 words.
pub type ReplyBits = Bits<{ 33 + 16 * 255 }>;
/// The bits that a Select compares.
pub type Mask = Bits<255>;
/// An EPC of up to 31 words.
pub type Epc = Bits<{ 16 * 31 }>;

/// Up to `N` bits, in the order in which they are sent. Growing past `N` panics.
///
/// It displays and serialises as zeros and ones; `{:X}` gives hexadecimal.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Bits<const N: usize>(ArrayVec<bool, N>);

impl<const N: usize> Bits<N> {
    /// The most bits that fit.
    pub const CAPACITY: usize = N;

    /// The bits of `bytes`.
    pub fn from_bytes(bytes: &[u8]) -> Self {
        let mut bits = Self::default();
        bytes.iter().for_each(|&byte| bits.push_field(byte, 8));
        bits
    }

    /// The bits of `words`.
    pub fn from_words(words: &[u16]) -> Self {
        let mut bits = Self::default();
        words.iter().for_each(|&word| bits.push_field(word, 16));
        bits
    }

    /// The whole 16-bit words.
    pub fn words(&self) -> impl Iterator<Item = u16> {
        self.chunks_exact(16).map(|word| value(word) as u16)
    }

    /// Appends one bit.
    pub fn push(&mut self, bit: bool) {
        self.0.push(bit);
    }

    /// Appends the low `width` bits of `value`, for a width of at most 32.
    pub fn push_field(&mut self, value: impl Into<u32>, width: usize) {
        let value = value.into();
        self.0.extend((0..width).rev().map(|place| value >> place & 1 == 1));
    }

    /// Appends an extensible bit vector: bytes of a "more follows" bit and seven bits of `value`.
    pub(super) fn push_extensible(&mut self, value: u32) {
        for group in (0..=value.max(1).ilog2() / 7).rev() {
            self.push(group > 0);
            self.push_field(value >> (7 * group), 7);
        }
    }

    pub(super) fn append(&mut self, bits: &[bool]) {
        self.0.extend(bits.iter().copied());
    }
}

impl<const N: usize> Deref for Bits<N> {
    type Target = [bool];

    fn deref(&self) -> &[bool] {
        &self.0
    }
}

impl<const N: usize> FromIterator<bool> for Bits<N> {
    fn from_iter<I: IntoIterator<Item = bool>>(bits: I) -> Self {
        Self(bits.into_iter().collect())
    }
}

impl<const N: usize> fmt::Display for Bits<N> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.iter().try_for_each(|&bit| write!(f, "{}", u8::from(bit)))
    }
}

impl<const N: usize> fmt::Debug for Bits<N> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl<'de, const N: usize> Deserialize<'de> for Bits<N> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        if text.len() > N || text.contains(|digit| digit != '0' && digit != '1') {
            return Err(de::Error::custom(format_args!("expected up to {N} zeros and ones")));
        }
        Ok(text.chars().map(|digit| digit == '1').collect())
    }
}

/// An incomplete last digit is filled with zeros on the right.
impl<const N: usize> fmt::UpperHex for Bits<N> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.chunks(4).try_for_each(|digit| write!(f, "{:X}", value(digit) << (4 - digit.len())))
    }
}

impl<const N: usize> Serialize for Bits<N> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// The 16-bit words that `text` spells in hexadecimal of either case, with any spaces, dashes and
/// colons. `None` if it holds anything else, or a part of a word.
pub fn words_from_hex(text: &str) -> Option<Vec<u16>> {
    let is_digit = |c: &char| !c.is_whitespace() && !matches!(c, '-' | ':' | '‐'..='—');
    let digits: Vec<_> =
        text.chars().filter(is_digit).map(|c| c.to_digit(16)).collect::<Option<_>>()?;
    let word = |digits: &[u32]| digits.iter().fold(0, |word, &digit| word << 4 | digit as u16);
    digits.len().is_multiple_of(4).then(|| digits.chunks(4).map(word).collect())
}

/// The number that up to 32 bits spell.
pub(super) fn value(bits: &[bool]) -> u32 {
    bits.iter().fold(0, |value, &bit| value << 1 | u32::from(bit))
}

/// Takes fields off the front of a string of bits. Each method gives `None` if too few are left.
pub(super) struct Cursor<'a>(pub &'a [bool]);

impl<'a> Cursor<'a> {
    pub fn take(&mut self, count: usize) -> Option<&'a [bool]> {
        self.0.split_off(..count)
    }

    pub fn bits<const N: usize>(&mut self, count: usize) -> Option<Bits<N>> {
        (count <= N).then_some(self.take(count)?).map(|bits| bits.iter().copied().collect())
    }

    pub fn flag(&mut self) -> Option<bool> {
        Some(self.take(1)?[0])
    }

    pub fn small(&mut self, width: usize) -> Option<u8> {
        value(self.take(width)?).try_into().ok()
    }

    pub fn word(&mut self) -> Option<u16> {
        value(self.take(16)?).try_into().ok()
    }

    pub fn extensible(&mut self) -> Option<u32> {
        let mut total = 0u32;
        loop {
            let more = self.flag()?;
            total = total.checked_mul(128)? | value(self.take(7)?);
            if !more {
                return Some(total);
            }
        }
    }
}
