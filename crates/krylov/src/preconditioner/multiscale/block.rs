//! One group's rows of the sparse inverse Cholesky factor B.

use sketchmo_contraction::linalg::{Axis, Backend, Matrix, Routines, vector};

use super::covariance::Covariance;
use super::summary::Summary;

/// Shares of the diagonal that are added to it, in turn, until rounding lets a block be factored.
const JITTERS: [f64; 6] = [1e-13, 1e-11, 1e-9, 1e-7, 1e-4, 1.0];
/// An entry below this share of its block's largest is stored as 0, to keep out subnormals.
const NEGLIGIBLE: f64 = 1e-20;

pub(super) struct Block {
    /// The numbers of the neighbours, and then of the group.
    pub kept: Vec<usize>,
    /// The rows of B on those, as columns, times `scale`.
    rows: Matrix<f32>,
    /// A power of two that keeps them in the range of `f32`.
    scale: f64,
}

impl Block {
    /// The last `own` rows of L⁻¹, where LLᵀ is the covariance of `kept`. `lower` is scratch.
    pub fn new(
        covariance: &Covariance<'_>,
        summary: &Summary,
        kept: Vec<usize>,
        own: usize,
        lower: &mut Matrix,
    ) -> Self {
        let routines: &dyn Routines<f64> = covariance.backend;
        let size = kept.len();
        let mut rows = Matrix::from_fn(size, own, |i, j| f64::from(i == size - own + j));

        // If none helps, the kernel is not definite, and any positive diagonal will do.
        for jitter in JITTERS {
            summary.principal(lower, covariance, &kept);
            (0..size).for_each(|i| lower[(i, i)] *= 1.0 + jitter);
            if routines.cholesky(lower.view_mut()).is_ok() {
                routines.solve_lower_transposed(rows.view_mut(), lower.view());
                break;
            }
        }

        let scale = vector::unit_scale(vector::largest(rows.as_slice()));
        let narrow = |value: f64| if value.abs() < NEGLIGIBLE { 0.0 } else { value as f32 };
        Self { kept, rows: Matrix::from_fn(size, own, |i, j| narrow(rows[(i, j)] * scale)), scale }
    }

    /// The block's term of BᵀB·x, on its own `kept` rows.
    pub fn term(&self, x: &Matrix, backend: &dyn Backend) -> Matrix {
        let rows = &self.rows;
        let own = rows.ncols();
        let mut local = Matrix::default();
        local.gather(x, &self.kept);

        let mut whitened = Matrix::zeros(own, x.ncols());
        rows.add_range_product(whitened.view_mut(), 0..own, Axis::Columns, local.view(), backend);
        whitened.scale(self.scale.powi(-2));

        local.as_mut_slice().fill(0.0);
        rows.add_range_product(local.view_mut(), 0..own, Axis::Rows, whitened.view(), backend);
        local
    }
}
