//! Decides whether tags that replied at once kept their channels throughout.
//!
//! If the channels change in mid-reply, weights with dimensions to spare can follow one tag up to the
//! change and another after it, and the output is as clean as any. Only the samples show it: no one set
//! of signatures explains them, though the quiet before the replies held nothing of that size.

use scatterbeam_dsp::antennas::PerAntenna;
use scatterbeam_dsp::{Complex, Samples, widen};

/// The share of the replies' power that may stay unexplained. New channels for a share f of the time
/// leave 2f(1 - f), so this is two bits of FM0.
const MAX_UNEXPLAINED: f64 = 0.05;
/// So may this many times the power in the quiet. A single noisy direction, measured over five cycles,
/// comes out that much too low about once in 100 times.
const QUIET_MARGIN: f64 = 8.0;
/// The reply is judged in stretches of this many chips. A lamp's step lasts two after the filter, and
/// so touches two stretches at most. The worst two are passed over.
const STRETCH_CHIPS: usize = 2;

/// Whether `signatures` times `outputs`, which have `chip` samples in a chip, explain `samples` but
/// for a short burst, and for noise of about `quiet_w`.
pub fn is_steady(
    samples: &Samples,
    outputs: &[Vec<f32>],
    signatures: &[PerAntenna],
    chip: usize,
    quiet_w: f64,
) -> bool {
    let (len, stretch) = (samples.len(), STRETCH_CHIPS * chip);
    let (mut explained, mut unexplained, mut worst) = (0.0, 0.0, [0.0f64; 2]);
    for first in (0..len).step_by(stretch) {
        let mut energy = 0.0;
        for (antenna, row) in samples.rows().enumerate() {
            for at in first..len.min(first + stretch) {
                let tags = signatures.iter().zip(outputs);
                let replies: Complex =
                    tags.map(|(gains, output)| gains[antenna] * f64::from(output[at])).sum();
                explained += replies.norm_sqr();
                energy += (widen(row[at]) - replies).norm_sqr();
            }
        }
        unexplained += energy;
        worst = [worst[0].max(energy), worst[1].max(worst[0].min(energy))];
    }
    let allowed = (MAX_UNEXPLAINED * explained).max(QUIET_MARGIN * quiet_w * len as f64);
    unexplained - worst[0] - worst[1] <= allowed
}
