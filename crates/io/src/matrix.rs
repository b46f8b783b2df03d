//! A matrix as its file stores it, dense or sparse.

use sketchmo_linalg::{Matrix, Operator, Sparse};

use crate::error::Error;
use crate::limits::Budget;

/// A matrix as its file stores it.
#[derive(Clone, Debug, PartialEq)]
pub enum StoredMatrix {
    /// From a table, a NumPy array or a Matrix Market array.
    Dense(Matrix),
    /// From a Matrix Market coordinate file, or one of SciPy's sparse matrices.
    Sparse(Sparse),
}

impl StoredMatrix {
    pub(crate) fn into_dense(self, file: &str, budget: Budget) -> Result<Matrix, Error> {
        let sparse = match self {
            Self::Dense(matrix) => return Ok(matrix),
            Self::Sparse(sparse) => sparse,
        };

        let (rows, columns) = sparse.shape();
        budget.allow_dense(file, rows, columns, 1)?;
        let mut matrix = Matrix::zeros(rows, columns);
        for (i, j, value) in sparse.triplets() {
            matrix[(i, j)] = value;
        }
        Ok(matrix)
    }

    /// Fails at the first NaN or infinity. A sparse matrix was checked when it was made.
    pub(crate) fn require_finite(&self, file: &str) -> Result<(), Error> {
        let Self::Dense(matrix) = self else { return Ok(()) };
        let values = matrix.as_slice();
        let Some(at) = values.iter().position(|value| !value.is_finite()) else { return Ok(()) };

        let row = at % matrix.nrows() + 1;
        let column = at / matrix.nrows() + 1;
        let problem = format!("row {row}, column {column} is {}, but must be finite", values[at]);
        Err(Error::new(file, problem))
    }
}
