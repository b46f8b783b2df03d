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
        let (side, x, y) = (self.side, point % self.side, point / self.side);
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
    let points = (0..side * side).map(|i| ((i % side + 1) as f64 * h, (i / side + 1) as f64 * h));
    let u = |(x, y): (f64, f64)| x * (1.0 - x) * (PI * y).sin();
    let f = |point: (f64, f64)| 2.0 * (PI * point.1).sin() + PI * PI * u(point);
    let b: Vec<f64> = points.clone().map(|point| h * h * f(point)).collect();

    let solution = solve(&Laplacian { side }, &b, &Options::new().tolerance(1e-8))?;
    let errors = points.zip(solution.x.col(0)).map(|(point, value)| (u(point) - value).abs());
    let (error, report) = (errors.fold(0.0, f64::max), &solution.report);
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
