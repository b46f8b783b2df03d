//! A matrix-free operator: Poisson's equation on a grid, from its stencil alone.
//!
//! `cargo run -p sketchmo-examples --example matrix_free`

use std::f64::consts::PI;

use sketchmo::linalg::{Axis, Operator};
use sketchmo::{Error, Options, solve};

/// The five-point Laplacian on the `side` × `side` inner points of a square, with zeros on its edge.
struct Laplacian {
    side: usize,
}

impl Operator for Laplacian {
    // `shape` and `entry` are enough for every solver.
    fn shape(&self) -> (usize, usize) {
        (self.side * self.side, self.side * self.side)
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        let across = (row % self.side).abs_diff(column % self.side);
        match across + (row / self.side).abs_diff(column / self.side) {
            0 => 4.0,
            1 => -1.0,
            _ => 0.0,
        }
    }

    // With `entries` and `visit`, they skip the zeros.
    fn entries(&self) -> u64 {
        (5 * self.side * self.side - 4 * self.side) as u64
    }

    fn visit(&self, _: Axis, point: usize, each: &mut dyn FnMut(usize, f64)) -> u64 {
        let side = self.side;
        let x = point % side;
        let y = point / side;
        let neighbours = [
            (x > 0).then(|| point - 1),
            (x + 1 < side).then(|| point + 1),
            (y > 0).then(|| point - side),
            (y + 1 < side).then(|| point + side),
        ];

        each(point, 4.0);
        neighbours.iter().flatten().for_each(|&neighbour| each(neighbour, -1.0));
        1 + neighbours.iter().flatten().count() as u64
    }
}

fn main() -> Result<(), Error> {
    // −Δu = f on the unit square, for u = x(1 − x)·sin(πy).
    let side = 150;
    let h = 1.0 / (side + 1) as f64;
    let x = |i: usize| (i % side + 1) as f64 * h;
    let y = |i: usize| (i / side + 1) as f64 * h;
    let u = |i| x(i) * (1.0 - x(i)) * (PI * y(i)).sin();
    let f = |i| 2.0 * (PI * y(i)).sin() + PI * PI * u(i);
    let b: Vec<f64> = (0..side * side).map(|i| h * h * f(i)).collect();

    let solution = solve(&Laplacian { side }, &b, &Options::new().tolerance(1e-8))?;
    let errors = (0..side * side).map(|i| (u(i) - solution.x[(i, 0)]).abs());
    let error = errors.fold(0.0, f64::max);
    let report = &solution.report;
    println!(
        "{} unknowns: {} {} after {:.0} passes, error {error:.1e}",
        side * side,
        report.description.method,
        report.stop,
        report.passes
    );
    // What is left is the stencil's own error, of order h².
    assert!(report.converged() && error < h * h);
    Ok(())
}
