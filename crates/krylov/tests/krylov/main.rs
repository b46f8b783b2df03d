//! The Krylov methods and direct solves, against their definitions.

mod direct;
mod inner;
mod iterations;
mod sparse_factors;

use std::ops::ControlFlow;

use sketchmo_contraction::linalg::Matrix;
use sketchmo_contraction::{Method, Step, Work};

const SEED: u64 = 3;

/// A poll that never asks for a stop.
fn never() -> ControlFlow<()> {
    ControlFlow::Continue(())
}

/// The first `count` iterates from x = 0.
fn iterates(method: &mut dyn Method, count: u64) -> Vec<Matrix> {
    let (b, mut work) = (method.problem().rhs().clone(), Work::default());
    method.start(&Matrix::zeros(method.problem().shape().1, b.ncols()), &b, &mut work);
    let next = |t| {
        method.step(Step::new(SEED, t), &mut work).unwrap();
        method.solution().clone()
    };
    (0..count).map(next).collect()
}
