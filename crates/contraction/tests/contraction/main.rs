//! Contractions, mini-batches and the run loop, against the formulas written out.

mod batches;
mod runs;
mod steps;

use sketchmo_contraction::linalg::Matrix;
use sketchmo_contraction::sketch::{Draw, Sampler};
use sketchmo_contraction::{Contraction, Method, Plain, Step, Work};

const SEED: u64 = 5;

/// The plain driver at `x`.
fn started<'a>(contraction: &'a dyn Contraction, batch_size: usize, x: &Matrix) -> Plain<'a> {
    let mut method = Plain::new(contraction, batch_size).unwrap();
    let mut residual = x.clone();
    contraction.problem().residual(&mut residual, x, &mut Work::default());
    method.start(x, &residual, &mut Work::default());
    method
}

fn step(method: &mut dyn Method, iteration: u64) -> Work {
    let mut work = Work::default();
    method.step(Step::new(SEED, iteration), &mut work).unwrap();
    work
}

/// The block of an iteration with a batch of one.
fn block(sampler: &dyn Sampler, iteration: u64) -> Vec<usize> {
    let mut out = Vec::new();
    sampler.sample(&mut out, &Draw::new(SEED, iteration, 0, 1));
    out
}
