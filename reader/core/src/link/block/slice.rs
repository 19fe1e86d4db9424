//! From a detector's output to a checked frame.

use scatterbeam_dsp::Sample;
use scatterbeam_dsp::block::{Framer, Payload};
use scatterbeam_dsp::slicer::{self, Fit};

/// How a detector's output becomes symbols.
#[derive(Clone, Copy)]
pub struct Slicing {
    /// Whether only its real part holds the tag.
    pub is_real: bool,
    /// Whether clutter moves its midpoint within a frame.
    pub has_drift: bool,
}

impl Slicing {
    /// Slices blindly, and if the CRC fails, again with the two states fitted to those decisions.
    pub fn decode(
        self,
        framer: &Framer,
        output: &mut [Sample],
        symbols: &mut [Sample],
        error: &mut [Sample],
    ) -> (Option<Payload>, Fit) {
        if self.is_real {
            output.iter_mut().for_each(|value| value.im = 0.0);
        }
        let blind = Fit::blind(output);
        let mut attempt = |fit: Fit| {
            fit.decide(output, symbols);
            if self.has_drift {
                Fit::measure(output, symbols, error);
                slicer::remove_drift(output, error);
            }
            (framer.decode(symbols), Fit::measure(output, symbols, error))
        };
        match attempt(blind) {
            (None, fit) => attempt(fit),
            good => good,
        }
    }
}
