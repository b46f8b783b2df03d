//! The readers and writers, through their public interface.

mod dates;
mod doubts;
#[cfg(feature = "binary-formats")]
mod formats;
mod matrices;
mod peers;
mod properties;
mod stored;
mod tables;
mod writing;

use std::fmt::Debug;

use sketchmo_io::{Dataset, Error, Reader, Selection, StoredMatrix, Table};
use sketchmo_linalg::{Matrix, Operator};

fn table(reader: &Reader, bytes: impl AsRef<[u8]>) -> Result<Table, Error> {
    reader.table_from_bytes("data.csv", bytes.as_ref().to_vec(), &mut Vec::new())
}

fn dataset(bytes: impl AsRef<[u8]>, selection: &Selection) -> Result<Dataset, Error> {
    table(&Reader::new(), bytes)?.dataset(selection, &mut Vec::new())
}

fn matrix(reader: &Reader, bytes: impl AsRef<[u8]>) -> Result<Matrix, Error> {
    Ok(match reader.matrix_from_bytes("a", bytes.as_ref().to_vec(), &mut Vec::new())? {
        StoredMatrix::Dense(dense) => dense,
        StoredMatrix::Sparse(sparse) => {
            let (rows, columns) = sparse.shape();
            Matrix::from_fn(rows, columns, |i, j| sparse.entry(i, j))
        }
    })
}

fn rows<const N: usize>(rows: &[[f64; N]]) -> Matrix {
    Matrix::from_fn(rows.len(), N, |i, j| rows[i][j])
}

#[track_caller]
fn assert_refused(result: Result<impl Debug, Error>, parts: &[&str]) {
    let message = result.expect_err(parts[0]).to_string();
    for part in parts {
        assert!(message.contains(part), "{part:?} is not in: {message}");
    }
}
