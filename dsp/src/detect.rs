//! Linear detectors that separate tags which reply at once.

use std::convert::identity;

use arrayvec::ArrayVec;
use nalgebra::Cholesky;
use serde::{Deserialize, Serialize};

use crate::estimate::{Channel, Method};
use crate::{Complex, MAX_ANTENNAS, Matrix, Sample, SamplesView, kernel, narrow};

/// Added to the diagonal, as a share of it, so that tags in the very same direction still solve.
const LOADING: f64 = 1e-12;

/// How the receive antennas are combined.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    /// Maximum-ratio combining: the most signal, whatever the interference.
    Mrc,
    /// Zero forcing: a null on every other tag. Needs K ≤ R.
    Zf,
    /// Minimum mean squared error: the best SINR of any linear detector.
    #[default]
    Mmse,
}

/// One set of receive weights for each tag.
#[derive(Clone, Debug)]
pub struct Detector {
    /// R × K: what each tag is expected to add at the receivers.
    signatures: Matrix,
    /// K × R: row k, applied as it stands, gives tag k's symbol.
    weights: Matrix,
    gram: Matrix,
}

impl Detector {
    /// A detector that passes nothing until it is designed.
    pub fn new(rx_antennas: usize, tags: usize) -> Self {
        Self {
            signatures: Matrix::zeros(rx_antennas, tags),
            weights: Matrix::zeros(tags, rx_antennas),
            gram: Matrix::zeros(tags, tags),
        }
    }

    /// Designs for tags with these `channels`, estimated by `method`, under `beam`.
    ///
    /// With `ls` or `mmse` estimates, MRC and ZF are the paper's own, built from the first column
    /// of each channel. Every other detector is built from the whole channel times the beam.
    pub fn design<'a>(
        &mut self,
        kind: Kind,
        method: Method,
        channels: impl IntoIterator<Item = &'a Channel>,
        beam: &[Complex],
        noise_w: f64,
    ) {
        let by_first_column = method != Method::Rank1 && kind != Kind::Mmse;
        let beam_w: f64 = beam.iter().map(Complex::norm_sqr).sum();
        let mut disturbance_w = noise_w;
        let rx_antennas = self.signatures.nrows();
        let signatures = self.signatures.as_mut_slice().chunks_exact_mut(rx_antennas);
        for (tag, (channel, signature)) in channels.into_iter().zip(signatures).enumerate() {
            channel.signature(beam, signature);
            disturbance_w += channel.error_variance * beam_w;
            let basis = if by_first_column { channel.matrix.as_slice() } else { signature };
            self.weights.row_mut(tag).iter_mut().zip(basis).for_each(|(w, b)| *w = b.conj());
        }
        self.solve(kind, disturbance_w);
    }

    /// Designs for tags whose signatures, the columns of an R × K matrix, are known directly.
    pub fn design_for_signatures(&mut self, kind: Kind, signatures: &Matrix, noise_w: f64) {
        self.signatures.copy_from(signatures);
        signatures.adjoint_to(&mut self.weights);
        self.solve(kind, noise_w);
    }

    /// Designs the widely linear MMSE detector for these R × K `signatures`. Only the real part of
    /// its output holds the symbol, so it separates up to 2R tags whose phases are known.
    #[doc(hidden)]
    pub fn design_widely_linear(&mut self, signatures: &Matrix, noise_w: f64) {
        self.signatures.copy_from(signatures);
        signatures.adjoint_to(&mut self.weights);
        self.invert_gram(noise_w / 2.0, real_part);
        self.normalise(real_part);
    }

    /// The signatures of the latest design, R × K.
    pub fn signatures(&self) -> &Matrix {
        &self.signatures
    }

    /// Writes one tag's symbols to `output`, scaled so that its expected signature gives 1.
    pub fn apply(&self, tag: usize, received: SamplesView, output: &mut [Sample]) {
        let weights: ArrayVec<Sample, MAX_ANTENNAS> =
            self.weights.row(tag).iter().copied().map(narrow).collect();
        kernel::combine(&weights, received, output);
    }

    /// The SINR that `tag` would have if the signatures were really these, in white noise.
    pub fn sinr(&self, tag: usize, signatures: &Matrix, noise_w: f64) -> f64 {
        let weights = self.weights.row(tag);
        let power = |other| weights.tr_dot(&signatures.column(other)).norm_sqr();
        let interference: f64 = (0..signatures.ncols()).filter(|&k| k != tag).map(power).sum();
        let disturbance = interference + noise_w * weights.norm_squared();
        if disturbance > 0.0 { power(tag) / disturbance } else { 0.0 }
    }

    /// The power of `tag`'s output for each watt of white noise.
    #[doc(hidden)]
    pub fn noise_gain(&self, tag: usize) -> f64 {
        self.weights.row(tag).norm_squared()
    }

    /// Turns the MRC weights that `weights` holds into those of `kind`, at unit gain.
    fn solve(&mut self, kind: Kind, noise_w: f64) {
        if kind != Kind::Mrc {
            self.invert_gram(if kind == Kind::Mmse { noise_w } else { 0.0 }, identity);
        }
        self.normalise(identity);
    }

    /// Multiplies the weights by the inverse of their Gram matrix, with `loading` on its diagonal.
    /// Of each inner product only this `part` counts.
    fn invert_gram(&mut self, loading: f64, part: impl Fn(Complex) -> Complex) {
        for a in 0..self.gram.nrows() {
            for b in 0..a {
                self.gram[(a, b)] = part(self.weights.row(b).dotc(&self.weights.row(a)));
            }
            let power = self.weights.row(a).norm_squared();
            let diagonal = if power > 0.0 { power * (1.0 + LOADING) + loading } else { 1.0 };
            self.gram[(a, a)] = diagonal.into();
        }
        // The factorisation takes the matrix by value; it is handed back to be used again.
        let factors = Cholesky::new_unchecked(std::mem::take(&mut self.gram));
        self.gram = factors.unpack_dirty();
        substitute(&self.gram, &mut self.weights);
    }

    /// Scales each tag's weights so that this `part` of its signature's output is 1.
    fn normalise(&mut self, part: impl Fn(Complex) -> Complex) {
        for (mut weights, signature) in
            self.weights.row_iter_mut().zip(self.signatures.column_iter())
        {
            let scale = part(weights.tr_dot(&signature)).finv();
            if scale.is_finite() {
                weights *= scale;
            } else {
                weights.fill(Complex::ZERO);
            }
        }
    }
}

fn real_part(value: Complex) -> Complex {
    value.re.into()
}

/// Solves `L Lᴴ x = b` in place for each column `b`, given the Cholesky factor L. Its diagonal is
/// real, which spares the complex divisions of a general solver.
fn substitute(factor: &Matrix, columns: &mut Matrix) {
    let size = factor.nrows();
    let factor_columns = factor.as_slice().chunks_exact(size).enumerate();
    for x in columns.as_mut_slice().chunks_exact_mut(size) {
        for (at, column) in factor_columns.clone() {
            let value = x[at] * column[at].re.recip();
            x[at] = value;
            x[at + 1..]
                .iter_mut()
                .zip(&column[at + 1..])
                .for_each(|(x, entry)| *x -= entry * value);
        }
        for (at, column) in factor_columns.clone().rev() {
            let later: Complex =
                x[at + 1..].iter().zip(&column[at + 1..]).map(|(x, entry)| entry.conj() * x).sum();
            x[at] = (x[at] - later) * column[at].re.recip();
        }
    }
}
