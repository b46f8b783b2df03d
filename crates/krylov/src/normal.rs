//! A triangular factor of the normal equations, from whichever source.

use sketchmo_contraction::linalg::{Faer, Matrix, Routines, vector};
use sketchmo_contraction::sketch::Stream;

use crate::null_space::NullSpace;

/// Steps of the power iteration for each end of the spectrum.
const POWER_STEPS: usize = 4;

/// A matrix P such that B·P has orthonormal columns, or nearly, and spans the range of B.
///
/// P = C·E·L⁻ᵀ, where C scales the columns of B, E picks independent ones, and L is triangular.
pub struct NormalFactor {
    /// The diagonal of C.
    pub(crate) scales: Vec<f64>,
    /// The columns that E picks.
    pub(crate) kept: Vec<usize>,
    pub(crate) lower: Matrix,
    /// Of B.
    pub(crate) null_space: NullSpace,
    /// The relative error that doubt about the rank or the null space adds to any answer.
    pub(crate) doubt: f64,
    /// The norms of the columns of B, if they are known exactly.
    pub(crate) norms: Option<Vec<f64>>,
}

impl NormalFactor {
    /// For a B of full rank, with L·Lᵀ ≈ (B·C)ᵀ(B·C).
    pub(crate) fn new(lower: Matrix, scales: Vec<f64>) -> Self {
        Self {
            kept: (0..scales.len()).collect(),
            scales,
            lower,
            null_space: NullSpace::default(),
            doubt: 0.0,
            norms: None,
        }
    }

    /// The rank of the matrix, to rounding.
    pub fn rank(&self) -> usize {
        self.kept.len()
    }

    /// Pᵀ·g.
    pub(crate) fn whiten(&self, g: &Matrix) -> Matrix {
        let entry = |i: usize, j| self.scales[self.kept[i]] * g[(self.kept[i], j)];
        let mut y = Matrix::from_fn(self.rank(), g.ncols(), entry);
        Faer.solve_lower(y.view_mut(), self.lower.view());
        y
    }

    /// P·y.
    pub(crate) fn colour(&self, y: &Matrix) -> Matrix {
        let mut solved = y.clone();
        Faer.solve_lower_transposed(solved.view_mut(), self.lower.view());

        let mut x = Matrix::zeros(self.scales.len(), y.ncols());
        x.scatter_add(&self.kept, 1.0, &solved);
        x.scaled_rows(&self.scales)
    }

    /// (BᵀB)⁺·g, for a `g` in the range of Bᵀ.
    pub(crate) fn solve(&self, g: &Matrix) -> Matrix {
        self.null_space.remove_from(self.colour(&self.whiten(g)))
    }

    /// ‖P‖ = 1/σmin(B), from below and within a small factor.
    pub(crate) fn inverse_norm(&self) -> f64 {
        largest_eigenvalue(self.scales.len(), |x| *x = self.solve(x)).sqrt()
    }

    /// The condition number of L, from below and within a small factor. Infinite if it is singular.
    pub(crate) fn condition(&self) -> f64 {
        let lower = self.lower.view();
        let n = self.rank();
        let gram = |x: &mut Matrix| {
            let mut image = Matrix::zeros(n, 1);
            Faer.add_product(image.view_mut(), 1.0, lower.transpose(), x.view());
            x.reset(n, 1);
            Faer.add_product(x.view_mut(), 1.0, lower, image.view());
        };
        let inverse = |x: &mut Matrix| {
            Faer.solve_lower(x.view_mut(), lower);
            Faer.solve_lower_transposed(x.view_mut(), lower);
        };

        let condition = (largest_eigenvalue(n, gram) * largest_eigenvalue(n, inverse)).sqrt();
        if condition.is_nan() { f64::INFINITY } else { condition }
    }
}

fn largest_eigenvalue(size: usize, multiply: impl Fn(&mut Matrix)) -> f64 {
    let mut stream = Stream::new(0, "power iteration", 0);
    let mut x = Matrix::from_fn(size, 1, |_, _| stream.normal());
    for _ in 0..POWER_STEPS {
        x.scale(vector::norm(x.col(0)).recip());
        multiply(&mut x);
    }
    vector::norm(x.col(0))
}
