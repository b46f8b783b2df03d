//! Seeded matrices and reference arithmetic for tests, in plain loops that share no code with the
//! solvers or their backends.

pub mod networks;

use sketchmo_linalg::{Matrix, Sparse};
use sketchmo_sketch::Stream;

/// Standard normal entries.
pub fn random(nrows: usize, ncols: usize, seed: u64) -> Matrix {
    let mut stream = Stream::new(seed, "test", 0);
    Matrix::from_fn(nrows, ncols, |_, _| stream.normal())
}

/// The square matrix with this diagonal.
pub fn diagonal(entries: &[f64]) -> Matrix {
    Matrix::from_fn(entries.len(), entries.len(), |i, j| if i == j { entries[i] } else { 0.0 })
}

/// A positive definite matrix with eigenvalues from about 0.5 to 4.5.
pub fn definite(n: usize, seed: u64) -> Matrix {
    let root = scaled(&random(n, n, seed), (n as f64).powf(-0.5));
    sum(&product(&root, &transpose(&root)), 0.5, &diagonal(&vec![1.0; n]))
}

/// The tridiagonal matrix with `centre` on its diagonal and −1 beside it.
pub fn tridiagonal(n: usize, centre: f64) -> Sparse {
    let beside = (1..n).flat_map(|i| [(i, i - 1, -1.0), (i - 1, i, -1.0)]);
    let entries: Vec<_> = (0..n).map(|i| (i, i, centre)).chain(beside).collect();
    Sparse::from_triplets(n, n, &entries).unwrap()
}

/// The nonzero entries of `a`.
pub fn sparse(a: &Matrix) -> Sparse {
    let all = (0..a.ncols()).flat_map(|j| (0..a.nrows()).map(move |i| (i, j, a[(i, j)])));
    let entries: Vec<_> = all.filter(|&(_, _, value)| value != 0.0).collect();
    Sparse::from_triplets(a.nrows(), a.ncols(), &entries).unwrap()
}

/// A·B.
pub fn product(a: &Matrix, b: &Matrix) -> Matrix {
    assert_eq!(a.ncols(), b.nrows());
    let mut out = Matrix::zeros(a.nrows(), b.ncols());
    for j in 0..b.ncols() {
        for (k, weight) in b.col(j).iter().enumerate() {
            out.col_mut(j).iter_mut().zip(a.col(k)).for_each(|(out, a)| *out += weight * a);
        }
    }
    out
}

/// Aᵀ.
pub fn transpose(a: &Matrix) -> Matrix {
    Matrix::from_fn(a.ncols(), a.nrows(), |i, j| a[(j, i)])
}

/// factor·A.
pub fn scaled(a: &Matrix, factor: f64) -> Matrix {
    Matrix::from_fn(a.nrows(), a.ncols(), |i, j| factor * a[(i, j)])
}

/// A + factor·B.
pub fn sum(a: &Matrix, factor: f64, b: &Matrix) -> Matrix {
    assert_eq!((a.nrows(), a.ncols()), (b.nrows(), b.ncols()));
    Matrix::from_fn(a.nrows(), a.ncols(), |i, j| a[(i, j)] + factor * b[(i, j)])
}

/// The given rows of A.
pub fn rows(a: &Matrix, rows: &[usize]) -> Matrix {
    Matrix::from_fn(rows.len(), a.ncols(), |i, j| a[(rows[i], j)])
}

/// The given columns of the identity of order `n`.
pub fn selection(n: usize, columns: &[usize]) -> Matrix {
    Matrix::from_fn(n, columns.len(), |i, j| f64::from(i == columns[j]))
}

/// The Frobenius norm, at any scale.
pub fn norm(a: &Matrix) -> f64 {
    a.as_slice().iter().fold(0.0, |norm, entry| entry.hypot(norm))
}

/// A⁻¹B, by Gaussian elimination with partial pivoting.
pub fn eliminate(a: &Matrix, b: &Matrix) -> Matrix {
    let n = a.nrows();
    let row = |i| (0..n).map(|j| a[(i, j)]).chain((0..b.ncols()).map(|j| b[(i, j)])).collect();
    let mut rows: Vec<Vec<f64>> = (0..n).map(row).collect();

    // Reduce [A B] to an upper triangle.
    for k in 0..n {
        let pivot = (k..n).max_by(|&i, &j| rows[i][k].abs().total_cmp(&rows[j][k].abs()));
        rows.swap(k, pivot.unwrap());
        let (above, below) = rows.split_at_mut(k + 1);
        for row in below {
            let factor = row[k] / above[k][k];
            row[k..].iter_mut().zip(&above[k][k..]).for_each(|(own, top)| *own -= factor * top);
        }
    }

    // Substitute backwards.
    let mut x = Matrix::zeros(n, b.ncols());
    for j in 0..b.ncols() {
        for i in (0..n).rev() {
            let known: f64 = (i + 1..n).map(|k| rows[i][k] * x[(k, j)]).sum();
            x[(i, j)] = (rows[i][n + j] - known) / rows[i][i];
        }
    }
    x
}

/// The minimiser of ‖Ax − b‖² + ridge·‖x‖² of least norm, for a well-conditioned A of full rank.
pub fn least_squares(a: &Matrix, b: &Matrix, ridge: f64) -> Matrix {
    let t = transpose(a);
    let shift = diagonal(&vec![ridge; a.nrows().min(a.ncols())]);
    if a.nrows() >= a.ncols() {
        // (AᵀA + λI)⁻¹ Aᵀb
        eliminate(&sum(&product(&t, a), 1.0, &shift), &product(&t, b))
    } else {
        // Aᵀ (AAᵀ + λI)⁻¹ b
        product(&t, &eliminate(&sum(&product(a, &t), 1.0, &shift), b))
    }
}

/// ‖found − expected‖/‖expected‖.
pub fn error(found: &Matrix, expected: &Matrix) -> f64 {
    norm(&sum(found, -1.0, expected)) / norm(expected)
}

/// Fails unless the relative [`error`] is at most `tolerance`.
#[track_caller]
pub fn assert_close(found: &Matrix, expected: &Matrix, tolerance: f64) {
    let error = error(found, expected);
    assert!(error <= tolerance, "the relative error is {error:e}, above {tolerance:e}");
}
