//! A new sampler: windows of adjacent indices, which suit a matrix whose couplings are local.
//!
//! `cargo run -p sketchmo-examples --example sampler`

use sketchmo::contraction::{CoordinateDescent, Plain, Problem, Run};
use sketchmo::linalg::Symmetric;
use sketchmo::sketch::{Draw, Sampler, Uniform, check_sampler};
use sketchmo::{Dense, Error, Matrix, Report};

/// A run of adjacent indices that starts anywhere and wraps around.
struct Window {
    population: usize,
    width: usize,
}

impl Sampler for Window {
    fn population(&self) -> usize {
        self.population
    }

    fn block_size(&self) -> usize {
        self.width
    }

    fn sample(&self, out: &mut Vec<usize>, draw: &Draw) {
        let start = draw.stream().below(self.population);
        out.extend((0..self.width).map(|i| (start + i) % self.population));
    }

    fn name(&self) -> &str {
        "window"
    }
}

fn main() -> Result<(), Error> {
    let n = 400;
    let width = 32;
    let window = Window { population: n, width };
    check_sampler(&window)?;

    // The covariance of a process that forgets its past slowly.
    let a = Matrix::from_fn(n, n, |i, j| 0.9f64.powi(i.abs_diff(j) as i32));
    let b = Matrix::from_fn(n, 1, |i, _| (i as f64).sin());
    let dense = Dense::new(&a);
    let a = Symmetric::new(&dense)?;
    let problem = Problem::symmetric(&a, &b)?;

    let run = |sampler: &dyn Sampler| -> Result<Report, Error> {
        let descent = CoordinateDescent::new(problem, sampler)?;
        let report = Run::new().tolerance(1e-8).solve(&mut Plain::new(&descent, 1)?)?.report;
        println!("{:8} {} after {} iterations", sampler.name(), report.stop, report.iterations);
        Ok(report)
    };

    let uniform = run(&Uniform::new(n, width)?)?;
    let windows = run(&window)?;
    assert!(uniform.converged() && windows.converged());
    assert!(2 * windows.iterations < uniform.iterations);
    Ok(())
}
