//! The sample types of SigMF.

use std::str::FromStr;

use scatterbeam_dsp::Sample;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Number {
    Float,
    Signed,
    Unsigned,
}

/// How a sample is stored. It parses from SigMF's names, such as `cf32_le` or `ru8`.
///
/// Without `_le` or `_be` a type is little-endian. The names that other SDR tools use, `fc32`,
/// `sc16` and `cs16` among them, parse too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Datatype {
    complex: bool,
    number: Number,
    number_bytes: usize,
    big_endian: bool,
}

impl Datatype {
    /// Pairs of little-endian 32-bit floats.
    pub const CF32_LE: Self =
        Self { complex: true, number: Number::Float, number_bytes: 4, big_endian: false };

    /// The size of one sample of one channel.
    pub fn sample_bytes(self) -> usize {
        self.number_bytes * if self.complex { 2 } else { 1 }
    }

    /// The sample that `bytes` begins with. Integers are scaled so that full scale is 1.
    #[inline]
    pub(super) fn sample(self, bytes: &[u8]) -> Sample {
        if self == Self::CF32_LE {
            let part =
                |at: usize| f32::from_le_bytes(std::array::from_fn(|index| bytes[at + index]));
            return Sample::new(part(0), part(4));
        }
        let imaginary = if self.complex { self.number(&bytes[self.number_bytes..]) } else { 0.0 };
        Sample::new(self.number(bytes), imaginary)
    }

    fn number(self, bytes: &[u8]) -> f32 {
        let bytes = bytes[..self.number_bytes].iter();
        let append = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
        let bits =
            if self.big_endian { bytes.fold(0, append) } else { bytes.rev().fold(0, append) };
        let half_range = 1u64 << (8 * self.number_bytes - 1);
        let from_offset_binary = |bits: u64| (bits as f64 / half_range as f64 - 1.0) as f32;
        match self.number {
            Number::Float if self.number_bytes == 4 => f32::from_bits(bits as u32),
            Number::Float => f64::from_bits(bits) as f32,
            Number::Signed => from_offset_binary(bits ^ half_range),
            Number::Unsigned => from_offset_binary(bits),
        }
    }
}

impl FromStr for Datatype {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let unknown = || {
            format!(
                "`{name}` is not a sample type; use c (complex) or r (real), then f32, f64, i8, i16, \
                 i32, u8, u16 or u32, then _le or _be, as in cf32_le"
            )
        };
        let lower = name.trim().to_ascii_lowercase();
        let (body, order) = lower.split_once('_').unwrap_or((&lower, "le"));
        let (kind, bits) = body.split_at_checked(2).ok_or_else(unknown)?;
        let (complex, number) = match kind {
            "cf" | "fc" => (true, Number::Float),
            "ci" | "cs" | "sc" => (true, Number::Signed),
            "cu" => (true, Number::Unsigned),
            "rf" => (false, Number::Float),
            "ri" => (false, Number::Signed),
            "ru" => (false, Number::Unsigned),
            _ => return Err(unknown()),
        };
        let number_bytes = match (number == Number::Float, bits) {
            (false, "8") => 1,
            (false, "16") => 2,
            (_, "32") => 4,
            (true, "64") => 8,
            _ => return Err(unknown()),
        };
        if !["le", "be"].contains(&order) {
            return Err(unknown());
        }
        Ok(Self { complex, number, number_bytes, big_endian: order == "be" })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_number_reads_at_its_scale() {
        let cases: [(&str, Vec<u8>); 8] = [
            ("cf32", [0.5f32, -0.25].map(f32::to_le_bytes).concat()),
            ("cf32_be", [0.5f32, -0.25].map(f32::to_be_bytes).concat()),
            ("cf64_le", [0.5f64, -0.25].map(f64::to_le_bytes).concat()),
            ("ci32_be", [1i32 << 30, -1 << 29].map(i32::to_be_bytes).concat()),
            ("SC16", [16384i16, -8192].map(i16::to_le_bytes).concat()),
            ("cu16_be", [49152u16, 24576].map(u16::to_be_bytes).concat()),
            ("ci8", vec![64, 224]),
            ("cu8", vec![192, 96]),
        ];
        for (name, bytes) in cases {
            let datatype: Datatype = name.parse().unwrap();
            assert_eq!(
                (datatype.sample_bytes(), datatype.sample(&bytes)),
                (bytes.len(), Sample::new(0.5, -0.25)),
                "{name}"
            );
        }
        assert_eq!("ri16_le".parse::<Datatype>().unwrap().sample(&[0, 0x80]), -Sample::ONE);
        assert!(
            ["", "cf16", "ci64", "cf32_xx", "é"]
                .iter()
                .all(|name| name.parse::<Datatype>().is_err())
        );
    }
}
