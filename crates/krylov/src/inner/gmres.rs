//! Restarted flexible GMRES, on one right-hand side.

use sketchmo_contraction::linalg::{Matrix, vector};

use super::System;
use super::pace::Pace;
use crate::{Effort, Halt, chunked};

/// The steps before the first restart.
const FIRST_CYCLE: usize = 20;
/// A cycle that leaves more than this share of its residual is followed by one twice as long.
const SLOW_CYCLE: f64 = 0.5;
/// A vector that orthogonalisation shortens by this factor has lost digits.
const CANCELLED: f64 = 0.05;
/// The longest cycles for which the residual may stay level.
const PATIENT_CYCLES: usize = 6;

/// Adds to `x`, which is 0, the solution against `rhs`.
pub(super) fn solve(
    system: &System<'_>,
    x: &mut [f64],
    mut rhs: Matrix,
    longest_cycle: usize,
    effort: &mut Effort<'_>,
) -> Result<(), Halt> {
    let patience = PATIENT_CYCLES * longest_cycle.max(FIRST_CYCLE);
    let mut pace = Pace::new(system.iteration.present_limit(), patience);
    system.weigh(rhs.col_mut(0));
    let first_norm = vector::norm(rhs.col(0));
    let mut length = FIRST_CYCLE.min(longest_cycle);

    loop {
        let mut cycle = Cycle::new(rhs);
        let start_norm = cycle.residual_norm();
        while cycle.directions.len() < length {
            cycle.extend(system, effort)?;
            let left = cycle.residual_norm() / first_norm;
            if left <= effort.accuracy || effort.pause().is_err() {
                cycle.add_solution(x);
                return Ok(());
            }
            pace.record(left)?;
        }

        cycle.add_solution(x);
        rhs = cycle.residual();
        if cycle.residual_norm() > SLOW_CYCLE * start_norm {
            length = longest_cycle.min(2 * length);
        }
    }
}

/// A plane rotation.
#[derive(Clone, Copy)]
struct Rotation {
    cosine: f64,
    sine: f64,
}

impl Rotation {
    /// Turns the first two entries of `x`.
    fn turn(self, x: &mut [f64]) {
        let first = self.cosine * x[0] + self.sine * x[1];
        x[1] = self.cosine * x[1] - self.sine * x[0];
        x[0] = first;
    }

    fn inverse(self) -> Self {
        Self { sine: -self.sine, ..self }
    }
}

/// Arnoldi's relation W·A·Z = V·H since the last restart, with H = QR and the weights W.
struct Cycle {
    /// V, which is orthonormal and begins with the weighted residual.
    basis: Vec<Matrix>,
    /// Z.
    directions: Vec<Matrix>,
    /// The columns of R.
    triangle: Vec<Vec<f64>>,
    /// Qᵀ.
    rotations: Vec<Rotation>,
    /// Qᵀ·Vᵀ times the first residual. Its last entry is what no step has removed.
    target: Vec<f64>,
}

impl Cycle {
    fn new(mut residual: Matrix) -> Self {
        let norm = vector::norm(residual.col(0));
        residual.scale(norm.recip());
        Self {
            basis: vec![residual],
            directions: Vec::new(),
            triangle: Vec::new(),
            rotations: Vec::new(),
            target: vec![norm],
        }
    }

    fn residual_norm(&self) -> f64 {
        self.target[self.directions.len()].abs()
    }

    fn extend(&mut self, system: &System<'_>, effort: &mut Effort<'_>) -> Result<(), Halt> {
        let k = self.directions.len();

        // z = M⁻¹·W⁻¹·v, and its image W·A·z.
        let mut image = self.basis[k].clone();
        let mut direction = Matrix::default();
        system.unweigh(image.col_mut(0));
        system.precondition(&mut direction, &image)?;
        system.multiply(&mut image, &direction, effort);
        system.weigh(image.col_mut(0));

        let mut column = vec![0.0; k + 1];
        let norm = self.orthogonalise(image.col_mut(0), &mut column);
        column.push(norm);
        image.scale(norm.recip());

        // The earlier rotations and a new one make it a column of R.
        for (i, rotation) in self.rotations.iter().enumerate() {
            rotation.turn(&mut column[i..]);
        }
        let length = column[k].hypot(norm);
        let rotation = Rotation { cosine: column[k] / length, sine: norm / length };
        rotation.turn(&mut column[k..]);
        self.target.push(0.0);
        rotation.turn(&mut self.target[k..]);

        self.basis.push(image);
        self.directions.push(direction);
        self.triangle.push(column);
        self.rotations.push(rotation);
        Ok(())
    }

    /// Moves the part of `image` in the basis to `overlaps`, and returns the norm of the rest. This
    /// is classical Gram–Schmidt, which reads the basis only twice, repeated if much has cancelled.
    fn orthogonalise(&self, image: &mut [f64], overlaps: &mut [f64]) -> f64 {
        let mut norm = 0.0;
        for _ in 0..2 {
            let weights: Vec<f64> =
                chunked::dots(&self.basis, image).iter().map(|dot| -dot).collect();
            norm = chunked::add_combination(image, &self.basis, &weights).sqrt();
            vector::add_scaled(overlaps, -1.0, &weights);
            if norm > CANCELLED * vector::norm(&weights) {
                break;
            }
        }
        norm
    }

    /// x += Z·y, where R·y is the target.
    fn add_solution(&self, x: &mut [f64]) {
        let mut y = self.target.clone();
        for (k, column) in self.triangle.iter().enumerate().rev() {
            let solved = y[k] / column[k];
            y[k] = solved;
            vector::add_scaled(&mut y[..k], -solved, &column[..k]);
        }
        chunked::add_combination(x, &self.directions, &y);
    }

    /// The weighted residual that is left: V·Q times the last entry of the target.
    fn residual(&self) -> Matrix {
        let steps = self.directions.len();
        let mut weights = vec![0.0; steps + 1];
        weights[steps] = self.target[steps];
        for (i, rotation) in self.rotations.iter().enumerate().rev() {
            rotation.inverse().turn(&mut weights[i..]);
        }

        let mut residual = Matrix::zeros(self.basis[0].nrows(), 1);
        chunked::add_combination(residual.col_mut(0), &self.basis, &weights);
        residual
    }
}
