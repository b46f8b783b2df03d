//! Bringing each right-hand side near 1 by a power of two, and the solution back.
//!
//! No digit changes, and squares and `f32` copies of the residual stay in range.

use sketchmo_linalg::{check_finite, vector};

use crate::{Error, Matrix};

/// For each column, the power of two by which the solver's x is larger than the caller's.
#[derive(Clone, Debug)]
pub(crate) struct ColumnScales(Vec<f64>);

impl ColumnScales {
    /// The scales that bring the largest entry of each column of `b` into [1, 2).
    pub fn of(b: &Matrix) -> Self {
        Self((0..b.ncols()).map(|j| vector::unit_scale(vector::largest(b.col(j)))).collect())
    }

    /// The scales of x when the matrix has been multiplied by `matrix_scale` too.
    pub fn with_matrix_scale(&self, matrix_scale: f64) -> Self {
        Self(self.0.iter().map(|scale| scale / matrix_scale).collect())
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn scale(&self, x: &Matrix) -> Matrix {
        Matrix::from_fn(x.nrows(), x.ncols(), |i, j| x[(i, j)] * self.0[j])
    }

    pub fn unscale(&self, x: &Matrix) -> Matrix {
        Self(self.0.iter().map(|scale| scale.recip()).collect()).scale(x)
    }

    /// Checks the caller's starting point, and scales it.
    pub fn scale_start(&self, start: &Matrix, unknowns: usize) -> Result<Matrix, Error> {
        let given = format!("{} × {}", start.nrows(), start.ncols());
        let needed = format!("{unknowns} × {}", self.len());
        Error::require(given == needed, "the starting point", &given, &needed)?;
        check_finite("the starting point", start.view())?;
        Ok(self.scale(start))
    }

    /// Unscales the answer. Fails if digits are lost, since the report would not hold for the result.
    pub fn unscale_solution(&self, x: &Matrix) -> Result<Matrix, Error> {
        let result = self.unscale(x);
        check_finite("the solution, which overflows: x", result.view())?;

        let vanishes = |j| {
            vector::largest(x.col(j)) > 0.0 && vector::largest(result.col(j)) < f64::MIN_POSITIVE
        };
        let needed = "in the range of f64; scale the right-hand side up";
        Error::require(!(0..x.ncols()).any(vanishes), "the solution", "below 1e-308", needed)?;
        Ok(result)
    }
}
