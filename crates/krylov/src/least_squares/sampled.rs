//! A few rows of a very tall matrix, standing in for all of them.

use sketchmo_contraction::Description;
use sketchmo_contraction::linalg::{Axis, Backend, Dense, Matrix, Operator, Poll, Tall, vector};

use super::gram::Gram;
use crate::inverse::{Effort, Halt, Inverse};
use crate::normal::NormalFactor;

/// Rows of the sample for each column.
const ROWS_PER_COLUMN: usize = 3;
/// Rows beyond those, so that a few columns still leave many equations to spare.
const SPARE_ROWS: usize = 50;
/// A relative residual below this on the sample suggests that all equations can be met.
const CONSISTENT: f64 = 1e-10;

/// Least squares on evenly spaced rows, through their Gram matrix.
///
/// - **Problem:** a tall system whose equations can all be met. It also tells cheaply whether
///   [`Gram`] would fail on the whole of a tall or wide matrix.
/// - **Estimate:** more rows only raise the least singular value. So that of the sample turns the
///   whole residual into a bound on the error, whatever the other rows are.
/// - **Cost:** about 4·n³ operations, and no pass.
pub struct Sampled {
    rows: Vec<usize>,
    sample: Matrix,
    factor: NormalFactor,
    /// 1/σmin of the sample.
    gain: f64,
}

impl Sampled {
    /// Factors a sample of `a`. `None` if it misses a column altogether, and so tells nothing.
    ///
    /// # Errors
    ///
    /// Those of [`Gram::new`] on the sample.
    pub fn new(
        a: &dyn Operator,
        backend: &dyn Backend,
        poll: &mut Poll<'_>,
    ) -> Result<Option<Self>, Halt> {
        let b = Tall::new(a);
        let (m, n) = b.shape();
        let count = m.min(ROWS_PER_COLUMN * n + SPARE_ROWS);
        let rows: Vec<usize> = (0..count).map(|i| i * m / count).collect();
        let sample = b.rows(&rows);
        if (0..n).any(|j| vector::largest(sample.col(j)) == 0.0) {
            return Ok(None);
        }

        let Gram { factor, .. } = Gram::new(&Dense::new(&sample), backend, poll)?;
        let factor = NormalFactor { norms: None, ..factor };
        Ok(Some(Self { rows, sample, gain: factor.inverse_norm(), factor }))
    }

    /// Whether the sampled equations of a tall matrix can be met for each column of `b`.
    pub fn is_consistent(&self, b: &Matrix) -> bool {
        let own = self.own_rows(b);
        let mut residual = Matrix::default();
        Dense::new(&self.sample).multiply(Axis::Rows, &mut residual, &self.solve(&own));
        residual.add_scaled(-1.0, &own);
        (0..b.ncols())
            .all(|j| vector::norm(residual.col(j)) < CONSISTENT * vector::norm(own.col(j)))
    }

    fn own_rows(&self, b: &Matrix) -> Matrix {
        let mut own = Matrix::default();
        own.gather(b, &self.rows);
        own
    }

    fn solve(&self, own: &Matrix) -> Matrix {
        self.factor.solve(&Tall::new(&Dense::new(&self.sample)).multiply_transposed(own))
    }
}

impl Inverse for Sampled {
    fn apply(
        &self,
        _: &dyn Operator,
        residual: &Matrix,
        _: &mut Effort<'_>,
    ) -> Result<Matrix, Halt> {
        Ok(self.solve(&self.own_rows(residual)))
    }

    fn describe(&self) -> Description {
        Description::new("sampled-rows", None, self.rows.len())
    }

    fn normal_factor(&self) -> Option<&NormalFactor> {
        Some(&self.factor)
    }

    fn unseen_gain(&self) -> f64 {
        self.gain
    }
}
