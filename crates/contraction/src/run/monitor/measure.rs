//! Recomputing the residual of an iterate in `f64`.

use sketchmo_linalg::{Axis, Matrix, Operator, vector};

use crate::problem::ratio;
use crate::{Problem, Work};

/// A relative residual above this counts even for least squares. The cosine is at most 1, so it
/// would hide divergence.
const GROWN: f64 = 2.0;

/// The recomputed residuals of one iterate.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Measure {
    /// ‖b − Ax‖/‖b‖.
    pub relative: f64,
    /// The largest cosine between the residual and a column of A. Infinite unless it was needed.
    pub normal: f64,
    /// What the tolerance applies to.
    pub error: f64,
}

impl Measure {
    pub const UNKNOWN: Self =
        Self { relative: f64::INFINITY, normal: f64::INFINITY, error: f64::INFINITY };
}

/// Measures iterates, and keeps the residual of the last one.
pub(super) struct Gauge {
    tolerance: f64,
    pub residual: Matrix,
    column_norms: Vec<f64>,
}

impl Gauge {
    pub fn new(tolerance: f64) -> Self {
        Self { tolerance, residual: Matrix::default(), column_norms: Vec::new() }
    }

    /// Measures the residual of `x` alone.
    pub fn measure_residual(
        &mut self,
        problem: Problem<'_>,
        x: &Matrix,
        work: &mut Work,
    ) -> Measure {
        problem.residual(&mut self.residual, x, work);
        let relative = problem.relative(&self.residual);
        Measure { relative, normal: f64::INFINITY, error: relative }
    }

    /// Measures the residual of `x` and, for least squares that leave one, its cosines.
    pub fn measure(&mut self, problem: Problem<'_>, x: &Matrix, work: &mut Work) -> Measure {
        let measure = self.measure_residual(problem, x, work);
        let is_left = measure.relative > self.tolerance && measure.relative.is_finite();
        match problem.operator() {
            Ok(a) if problem.is_least_squares() && is_left => {
                self.with_cosines(measure, a, problem.rhs(), work)
            }
            _ => measure,
        }
    }

    /// Lets each right-hand side count as solved by the smaller of its residual and its cosine.
    fn with_cosines(
        &mut self,
        measure: Measure,
        a: &dyn Operator,
        b: &Matrix,
        work: &mut Work,
    ) -> Measure {
        if self.column_norms.is_empty() {
            self.column_norms = a.squared_norms(Axis::Columns).into_iter().map(f64::sqrt).collect();
            work.entries += a.entries();
        }
        let mut gradient = Matrix::default();
        work.entries += a.multiply(Axis::Columns, &mut gradient, &self.residual);

        let mut measure = Measure { normal: 0.0, error: 0.0, ..measure };
        for j in 0..gradient.ncols() {
            let size = vector::norm(self.residual.col(j));
            let relative = ratio(size, vector::norm(b.col(j)));

            // max |aᵢᵀr| / (‖aᵢ‖·‖r‖).
            let pairs = gradient.col(j).iter().zip(&self.column_norms);
            let cosine = pairs.map(|(g, norm)| ratio(g.abs(), norm * size)).fold(0.0, f64::max);

            let error = if relative > GROWN { relative } else { relative.min(cosine) };
            measure.error = measure.error.max(error);
            if relative > self.tolerance {
                measure.normal = measure.normal.max(cosine);
            }
        }
        measure
    }
}
