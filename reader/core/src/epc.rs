//! A tag's EPC.

use std::fmt;

use arrayvec::ArrayVec;
use scatterbeam_dsp::gen2::{Epc, words_from_hex};
use serde::{Deserialize, Serialize};

/// The words of an EPC. It displays as the summary's `id`: upper-case hexadecimal.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct EpcId(pub(crate) ArrayVec<u16, { Epc::CAPACITY / 16 }>);

impl EpcId {
    /// Reads 1 to 31 words as people write them.
    pub fn parse(text: &str) -> Option<Self> {
        let words = words_from_hex(text).filter(|words| !words.is_empty())?;
        words.as_slice().try_into().ok().map(Self)
    }

    pub(crate) fn of(epc: &Epc) -> Self {
        Self(epc.words().collect())
    }
}

impl fmt::Display for EpcId {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&hex_words(&self.0))
    }
}

/// Words of a tag's memory as users see them: four upper-case hexadecimal digits each.
pub fn hex_words(words: &[u16]) -> String {
    words.iter().map(|word| format!("{word:04X}")).collect()
}
