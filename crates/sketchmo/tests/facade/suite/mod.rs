//! The tests that every backend must pass, and what they share.

mod combinations;
mod extensions;
mod hard_fits;
mod hard_systems;
mod kernel_ridge;
mod maps;
mod resume;
mod shapes;
mod team;

use sketchmo::linalg::backend_named;
use sketchmo::{Control, Dense, Error, Matrix, MethodName, Options, Solution, solve_with};
use sketchmo_testing::*;

fn options() -> Options {
    Options::new().backend(super::BACKEND.to_string()).tolerance(1e-10)
}

fn kernel_methods() -> impl Iterator<Item = MethodName> {
    MethodName::NAMES.iter().map(|name| name.parse().unwrap())
}

/// The methods that need no points behind the matrix.
fn methods() -> impl Iterator<Item = MethodName> {
    kernel_methods().filter(|&method| method != MethodName::NeighbourCg)
}

/// The methods that take a matrix that is not symmetric.
fn general_methods() -> impl Iterator<Item = MethodName> {
    methods().filter(|method| !matches!(method, MethodName::Cg | MethodName::ChainedCd))
}

fn dense(a: &Matrix) -> Dense<'_> {
    Dense::new(a).backend(backend_named(super::BACKEND).unwrap())
}

fn attempt(a: &Matrix, b: &Matrix, options: &Options) -> Result<Solution, Error> {
    solve_with(&dense(a), b, 0.0, options, Control::new())
}

/// Fails unless the run converged to `expected`, within a relative `tolerance`.
#[track_caller]
fn assert_solved(outcome: Result<Solution, Error>, expected: &Matrix, tolerance: f64) {
    let Solution { x, report, .. } = outcome.unwrap();
    let error = error(&x, expected);
    assert!(report.converged() && error <= tolerance, "error {error:e} in {report:?}");
    assert_eq!(report.backend, super::BACKEND);
}

/// `n` points with 3 features, and two smooth targets with noise.
fn data(n: usize) -> (Matrix, Matrix) {
    let x = random(n, 3, 1);
    let noise = random(n, 2, 2);
    let target = |i, j| 3.0 + x[(i, j)].sin() * x[(i, 2)] + 0.1 * noise[(i, j)];
    let y = Matrix::from_fn(n, 2, target);
    (x, y)
}
