//! A sparse matrix as a table whose features stay sparse. Its last column may be the target.

use sketchmo::SparseRows;
use sketchmo_linalg::{Matrix, Operator, Sparse};

use super::grid::Table;
use super::hints::{Hints, Sparsity};
use super::indices::{IndexRange, STAND_IN, SparseFeatures};
use crate::error::{Error, counted};
use crate::limits::Budget;

impl Table {
    /// The table of a matrix, unless it should be dense.
    pub(crate) fn of_sparse_matrix(
        file: &str,
        matrix: &Sparse,
        hints: &Hints,
        budget: Budget,
    ) -> Result<Option<Self>, Error> {
        let Some(range) = sparse_range(file, matrix, hints)? else { return Ok(None) };
        let (rows, columns) = matrix.shape();
        budget.allow_sparse(file, rows, 0, matrix.entries() as usize)?;

        // The stand-in for the features, and the target.
        let mut dense = Matrix::zeros(rows, 2);
        let mut starts = vec![0; rows + 1];
        let mut places = Vec::new();
        let mut values = Vec::new();
        for (row, column, value) in matrix.triplets() {
            if column < range.count {
                starts[row + 1] += 1;
                places.push(column);
                values.push(value);
            } else {
                dense[(row, 1)] = value;
            }
        }
        for row in 0..rows {
            starts[row + 1] += starts[row];
        }

        let features = SparseRows::new(range.count, starts, places, values);
        let features = features.map_err(|error| Error::new(file, error))?;
        let names = vec![STAND_IN.to_owned(), format!("column{columns}")];
        let mut table = Self::of_numbers(file, Some(names), dense, hints, budget)?;
        table.sparse = Some(SparseFeatures { range, rows: features });
        Ok(Some(table))
    }
}

/// The features that the first columns of a matrix stand for, if they are to stay sparse.
fn sparse_range(file: &str, matrix: &Sparse, hints: &Hints) -> Result<Option<IndexRange>, Error> {
    let (rows, columns) = matrix.shape();
    let Some(trained) = hints.expected_indices else {
        let count = columns - 1;
        let is_nearly_dense = SparseRows::are_nearly_dense(rows, count, matrix.entries() as usize);
        let stays_sparse = hints.sparsity != Sparsity::Never && count > 0 && !is_nearly_dense;
        return Ok(stays_sparse.then_some(IndexRange { first: 1, count }));
    };

    if columns != trained.count && columns - 1 != trained.count {
        let problem = format!(
            "the matrix has {}, but the model takes {}, or one more for the target",
            counted(columns, "column"),
            trained.count
        );
        return Err(Error::new(file, problem));
    }
    Ok(Some(trained))
}
