//! Sketch once, then heavy ball.

use sketchmo_contraction::Description;
use sketchmo_contraction::linalg::{
    Axis, Backend, Equilibration, Matrix, Operator, Poll, Tall, magnitudes, vector,
};
use sketchmo_contraction::sketch::Embedding;
use sketchmo_momentum::Recursion;

use super::rank::{RankRevealing, is_stiff, of_tall};
use crate::inverse::{Effort, Halt, Inverse};
use crate::normal::NormalFactor;

/// Rows of the sketch for each column.
const ROWS_PER_COLUMN: usize = 12;
/// Rows beyond those, which keep the distortion of a few columns near its limit for many.
const SPARE_ROWS: usize = 200;
/// The distortion is taken as this many times √(n/d), with one more column counted for luck.
const DISTORTION_MARGIN: f64 = 1.05;
/// A residual this far above what the distortion promises shows that the true one is larger.
const LAG: f64 = 8.0;
/// It is then taken as larger by this much, up to [`LARGEST_DISTORTION`].
const WIDENING: f64 = 0.2;
const LARGEST_DISTORTION: f64 = 0.8;
/// The sketched problem's solution is the start if it is within this share of the gradient.
const NEAR: f64 = 0.6;

/// A⁺ by heavy ball on the normal equations, preconditioned by the QR factor of a sketch.
///
/// - **Problem:** much taller than wide, or the reverse, of any rank and condition.
/// - **Update:** with S·B·P orthonormal and H = (B·P)ᵀ(B·P): y ← y + α·(c − H·y) + β·(y − y_previous),
///   where β = η² and α = (1 − β)² for the distortion η ≈ √(n/d).
/// - **Rate:** η ≈ 0.3 a step, whatever the condition.
/// - **Cost:** about two passes for the sketch and 24·n³ operations for its factor, then one pass a
///   step.
/// - **Storage:** the sketch, of d = 12·n rows.
/// - **Reference:** Ozaslan, Pilanci and Arikan, 2019. Under refinement it is Epperly, Meier and
///   Nakatsukasa's FOSSILS (2024), which is backward stable.
pub struct Sketched {
    embedding: Embedding,
    qr: RankRevealing,
    /// The share of the whitened solution that rounding leaves in the whitened residual.
    noise: f64,
    nrows: usize,
}

impl Sketched {
    /// The rows of the sketch of a matrix whose shorter side is `n`.
    pub fn size_for(n: usize) -> usize {
        ROWS_PER_COLUMN * n + SPARE_ROWS
    }

    /// Sketches `a` and factors the sketch.
    ///
    /// # Errors
    ///
    /// If the sketch cannot be trusted with the rank of `a`, or `poll` breaks.
    pub fn new(
        a: &dyn Operator,
        seed: u64,
        backend: &dyn Backend,
        poll: &mut Poll<'_>,
    ) -> Result<Self, Halt> {
        let b = Tall::new(a);
        let (m, n) = b.shape();
        let embedding = Embedding::new(Self::size_for(n), m, seed).map_err(Halt::unsuited)?;
        let qr = RankRevealing::new(embedding.sketch(b), &vec![1.0; n], backend, poll)?;

        // A sketch mixes the rows, so heavy ones drown what only light ones determine.
        let is_nearly_singular = qr.stages.len() > 1;
        if is_nearly_singular {
            let scales = Equilibration::new(a);
            let (row_scales, column_scales) = of_tall(&scales);
            if is_stiff(row_scales, &magnitudes(a, b.axis(), column_scales)) {
                return Err(Halt::unsuited("its lines differ too much in weight to be mixed"));
            }
        }

        let noise = if qr.factor.rank() > 0 { f64::EPSILON * qr.factor.condition() } else { 0.0 };
        let sketched = Self { embedding, qr, noise, nrows: a.shape().0 };
        if is_nearly_singular && !sketched.has_true_null_space(b) {
            return Err(Halt::unsuited("the sketch has lost a direction of the matrix"));
        }
        Ok(sketched)
    }

    /// Whether B itself sends a vector of the sketch's null space to rounding error.
    fn has_true_null_space(&self, b: Tall<'_>) -> bool {
        const ROUNDING: f64 = 1e-11;
        let NormalFactor { scales, null_space, .. } = &self.qr.factor;
        let uneven = Matrix::from_fn(scales.len(), 1, |i, _| scales[i] * (2.0 + (i as f64).sin()));
        let mut null_vector = uneven.clone();
        null_vector.add_scaled(-1.0, &null_space.remove_from(uneven));

        let size = vector::norm(&magnitudes(b.operator(), b.axis(), scales));
        vector::norm(b.multiply(&null_vector).col(0)) <= ROUNDING * size
    }

    fn distortion(&self) -> f64 {
        DISTORTION_MARGIN
            * ((self.qr.factor.rank() + 1) as f64 / self.embedding.size() as f64).sqrt()
    }

    /// Solves H·y = c from `y`. If the effort ends first, it returns the iterate.
    fn heavy_ball(
        &self,
        b: Tall<'_>,
        c: &Matrix,
        mut y: Matrix,
        effort: &mut Effort<'_>,
    ) -> Result<Matrix, Halt> {
        let factor = &self.qr.factor;
        let mut distortion = self.distortion();
        let mut previous = y.clone();
        let mut promised = f64::INFINITY;

        while effort.pause().is_ok() {
            let x = factor.colour(&y);
            let mut residual = c.clone();
            residual.add_scaled(-1.0, &factor.whiten(&b.multiply_twice(&x)));
            effort.entries += 2 * b.operator().entries();

            let size = largest_share(&residual, c);
            if size > LAG * promised || size.is_nan() {
                distortion += WIDENING;
                if distortion > LARGEST_DISTORTION {
                    return Err(Halt::unsuited("the sketch distorts the matrix too much"));
                }
                previous.clone_from(&y);
                promised = size;
            }
            promised = promised.min(size) * (distortion + WIDENING / 2.0);

            // What is left is about the residual, in the norm of B and in that of the unknowns.
            let left = match b.axis() {
                Axis::Rows => size.max(largest_share(&factor.colour(&residual), &x)),
                Axis::Columns => size,
            };
            let beta = distortion * distortion;
            let step = Recursion::heavy_ball((1.0 - beta).powi(2), beta);
            step.apply(y.as_mut_slice(), previous.as_mut_slice(), residual.as_slice());

            if distortion * left <= effort.accuracy || size <= 4.0 * self.noise {
                break;
            }
        }
        Ok(y)
    }
}

/// The largest ratio of a column of `part` to that of `whole`, where 0/0 is 0.
fn largest_share(part: &Matrix, whole: &Matrix) -> f64 {
    let share = |j| vector::norm(part.col(j)) / vector::norm(whole.col(j)).max(f64::MIN_POSITIVE);
    (0..part.ncols()).map(share).fold(0.0, |most, share| if share <= most { most } else { share })
}

impl Inverse for Sketched {
    fn apply(
        &self,
        a: &dyn Operator,
        residual: &Matrix,
        effort: &mut Effort<'_>,
    ) -> Result<Matrix, Halt> {
        let b = Tall::new(a);
        let factor = &self.qr.factor;
        effort.entries += a.entries();

        if b.axis() == Axis::Columns {
            let c = factor.whiten(&factor.null_space.remove_from(residual.clone()));
            let y = self.heavy_ball(b, &c, c.clone(), effort)?;
            return Ok(b.multiply(&factor.colour(&y)));
        }

        // The sketched problem's solution is off by η·‖r*‖, and the gradient by 2η·‖y*‖.
        let c = factor.whiten(&b.multiply_transposed(residual));
        let sketched = self.qr.reduce(self.embedding.apply(residual));
        let mut gap = sketched.clone();
        gap.add_scaled(-1.0, &c);
        let start = if largest_share(&gap, &c) <= NEAR { sketched } else { c.clone() };

        let y = self.heavy_ball(b, &c, start, effort)?;
        Ok(factor.null_space.remove_from(factor.colour(&y)))
    }

    fn describe(&self) -> Description {
        let description = Description::new("sketch-heavy-ball", Some("sparse-sign"), self.nrows);
        description.driven(1, Some(self.distortion().powi(2)))
    }

    fn is_iterative(&self) -> bool {
        true
    }

    fn normal_factor(&self) -> Option<&NormalFactor> {
        Some(&self.qr.factor)
    }
}
