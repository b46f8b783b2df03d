//! CG on the normal equations, which needs only products with A and Aᵀ.

use sketchmo_contraction::Description;
use sketchmo_contraction::linalg::{Axis, Matrix, Operator, vector};

use crate::inverse::{Effort, Halt, Inverse, Singularity};

/// It gives up if the gradient has not halved in this many steps for each line of the shorter side,
const PATIENCE_PER_LINE: usize = 4;
/// and this many more.
const LEAST_PATIENCE: usize = 200;

/// A⁺ by CG on the normal equations of R·A·C, for diagonal R and C.
///
/// - **Problem:** any. Rows may be scaled only if the equations can be met, and columns only if the
///   solution is unique.
/// - **Rate:** 1 − 2/(1 + cond(R·A·C)) a step, or better. The iterate's norm only grows.
/// - **Cost:** one product with A and one with Aᵀ.
/// - **Storage:** five vectors.
/// - **Reference:** Hestenes and Stiefel, 1952.
#[derive(Clone, Debug)]
pub struct Cgls {
    nrows: usize,
    row_scales: Option<Vec<f64>>,
    column_scales: Option<Vec<f64>>,
    most_steps: Option<usize>,
}

impl Cgls {
    /// For `a` as it is. It finds the least-squares solution of least norm.
    pub fn new(a: &dyn Operator) -> Self {
        Self { nrows: a.shape().0, row_scales: None, column_scales: None, most_steps: None }
    }

    /// Sets R.
    pub fn row_scales(self, scales: Vec<f64>) -> Self {
        Self { row_scales: Some(scales), ..self }
    }

    /// Sets C.
    pub fn column_scales(self, scales: Vec<f64>) -> Self {
        Self { column_scales: Some(scales), ..self }
    }

    /// Returns the iterate after this many steps, however far it has come.
    pub fn most_steps(self, steps: usize) -> Self {
        Self { most_steps: Some(steps), ..self }
    }

    /// R·A·C·x for rows, and its transpose for columns.
    fn multiply(
        &self,
        a: &dyn Operator,
        axis: Axis,
        x: &Matrix,
        effort: &mut Effort<'_>,
    ) -> Matrix {
        let (after, before) = axis.orient((&self.row_scales, &self.column_scales));
        let mut product = Matrix::default();
        effort.entries += match before {
            Some(scales) => a.multiply(axis, &mut product, &x.scaled_rows(scales)),
            None => a.multiply(axis, &mut product, x),
        };
        scaled(product, after)
    }

    fn solve(&self, a: &dyn Operator, b: &[f64], effort: &mut Effort<'_>) -> Result<Matrix, Halt> {
        let (nrows, ncols) = a.shape();
        let patience = PATIENCE_PER_LINE * nrows.min(ncols) + LEAST_PATIENCE;

        // Brought near 1, so that no square below underflows.
        let mut r = scaled(Matrix::column(b.to_vec()), &self.row_scales);
        let unit = vector::unit_scale(vector::largest(r.col(0)));
        r.scale(unit);

        let mut x = Matrix::zeros(ncols, 1);
        let mut p = self.multiply(a, Axis::Columns, &r, effort);
        let first = vector::norm(p.col(0));
        let mut gradient = first;
        let mut record = first;
        let mut recorded_at = 0;
        let mut largest_gain = 0.0f64;

        for step in 0..self.most_steps.unwrap_or(usize::MAX) {
            let noise = f64::EPSILON * largest_gain * vector::norm(r.col(0));
            if gradient <= noise.max(effort.accuracy * first) || effort.pause().is_err() {
                break;
            }
            if step > recorded_at + patience || gradient.is_nan() {
                return Err(Halt::unsuited("the matrix is too ill-conditioned to iterate on"));
            }

            // x ← x + α·p and r ← r − α·A·p, with α = ‖Aᵀr‖²/‖A·p‖².
            let image = self.multiply(a, Axis::Rows, &p, effort);
            let length = vector::norm(image.col(0));
            let alpha = (gradient / length).powi(2);
            largest_gain = largest_gain.max(length / vector::norm(p.col(0)));
            x.add_scaled(alpha, &p);
            r.add_scaled(-alpha, &image);

            // p ← Aᵀr + β·p, with β the ratio of the squared gradients.
            let steepest = self.multiply(a, Axis::Columns, &r, effort);
            let next = vector::norm(steepest.col(0));
            p.scale((next / gradient).powi(2));
            p.add_scaled(1.0, &steepest);
            gradient = next;

            if gradient < record / 2.0 {
                record = gradient;
                recorded_at = step;
            }
        }
        x.scale(unit.recip());
        Ok(scaled(x, &self.column_scales))
    }
}

fn scaled(x: Matrix, scales: &Option<Vec<f64>>) -> Matrix {
    match scales {
        Some(scales) => x.scaled_rows(scales),
        None => x,
    }
}

impl Inverse for Cgls {
    fn apply(
        &self,
        a: &dyn Operator,
        residual: &Matrix,
        effort: &mut Effort<'_>,
    ) -> Result<Matrix, Halt> {
        let mut x = Matrix::zeros(a.shape().1, residual.ncols());
        for j in 0..residual.ncols() {
            x.col_mut(j).copy_from_slice(self.solve(a, residual.col(j), effort)?.col(0));
        }
        Ok(x)
    }

    fn describe(&self) -> Description {
        Description::new("cgls", None, self.nrows)
    }

    fn is_iterative(&self) -> bool {
        true
    }

    fn singularity(&self) -> Singularity {
        if self.column_scales.is_some() { Singularity::AnySolution } else { Singularity::LeastNorm }
    }
}
