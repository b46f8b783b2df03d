//! Backends, operators and factorisations, against plain loops and hand values.

mod backends;
mod factors;
mod halves;
#[cfg(all(feature = "openblas", target_os = "linux"))]
mod openmp;
mod operators;

use sketchmo_linalg::{Backend, Faer, Matrix};

/// Every backend of this build.
const BACKENDS: &[&dyn Backend] = &[
    &Faer,
    #[cfg(feature = "blas")]
    &sketchmo_linalg::Blas,
];

/// Entries spread over (−1, 1).
fn random(nrows: usize, ncols: usize, mut seed: u64) -> Matrix {
    Matrix::from_fn(nrows, ncols, |_, _| {
        seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (seed >> 11) as f64 / (1u64 << 52) as f64 - 1.0
    })
}

fn product(a: &Matrix, b: &Matrix) -> Matrix {
    let entry = |i, j| (0..a.ncols()).map(|k| a[(i, k)] * b[(k, j)]).sum();
    Matrix::from_fn(a.nrows(), b.ncols(), entry)
}

fn transpose(a: &Matrix) -> Matrix {
    Matrix::from_fn(a.ncols(), a.nrows(), |i, j| a[(j, i)])
}

fn lower(a: &Matrix) -> Matrix {
    Matrix::from_fn(a.nrows(), a.ncols(), |i, j| if i >= j { a[(i, j)] } else { 0.0 })
}

fn identity(n: usize) -> Matrix {
    Matrix::from_fn(n, n, |i, j| f64::from(i == j))
}

/// A well-conditioned lower triangle L with a positive diagonal.
fn definite_factor(n: usize) -> Matrix {
    let mut factor = lower(&random(n, n, 9));
    factor.add_scaled(2.0 + (n as f64).sqrt(), &identity(n));
    factor
}

/// L·Lᵀ, for the L of [`definite_factor`].
fn definite(n: usize) -> Matrix {
    let factor = definite_factor(n);
    product(&factor, &transpose(&factor))
}

#[track_caller]
fn assert_close(found: &Matrix, expected: &Matrix, tolerance: f64) {
    assert_eq!((found.nrows(), found.ncols()), (expected.nrows(), expected.ncols()));
    for (found, expected) in found.as_slice().iter().zip(expected.as_slice()) {
        assert!((found - expected).abs() <= tolerance, "{found} is not {expected}");
    }
}
