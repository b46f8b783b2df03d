//! Flexible conjugate gradients, on one right-hand side.

use sketchmo_contraction::linalg::{Matrix, vector};

use super::System;
use super::pace::Pace;
use crate::chunked::{self, dot};
use crate::{Effort, Halt};

/// The steps for which the residual may stay level, at the least and at the most. Between those it
/// is the number of rows, since on a chain a step reaches only the next one.
const LEAST_PATIENCE: usize = 500;
const MOST_PATIENCE: usize = 20_000;
/// A residual that has fallen this far is all rounding.
const EXHAUSTED: f64 = 1e-15;

/// Adds to `x`, which is 0, the solution against `r`.
pub(super) fn solve(
    system: &System<'_>,
    x: &mut [f64],
    mut r: Matrix,
    effort: &mut Effort<'_>,
) -> Result<(), Halt> {
    let size = x.len();
    let mut pace =
        Pace::new(system.iteration.present_limit(), size.clamp(LEAST_PATIENCE, MOST_PATIENCE));
    let mut z = r.clone();
    let mut p = Matrix::zeros(size, 1);
    let mut q = Matrix::zeros(size, 1);
    let mut curvature = 1.0;
    system.weigh(z.col_mut(0));
    let first_norm = vector::norm(z.col(0));

    while effort.pause().is_ok() {
        // p ← z + β·p, with z = M⁻¹r and β = −zᵀAp/pᵀAp.
        system.precondition(&mut z, &r)?;
        let beta = -dot(z.col(0), q.col(0)) / curvature;
        chunked::update(p.col_mut(0), z.col(0), |p, z| *p = z + beta * *p);

        // x ← x + α·p and r ← r − α·Ap, with α = pᵀr/pᵀAp.
        system.multiply(&mut q, &p, effort);
        let direction = p.col(0);
        let image = q.col(0);
        let [new_curvature, slope] = chunked::sums(r.col_mut(0), |r, places| {
            let p = &direction[places.clone()];
            [vector::dot(p, &image[places]), vector::dot(p, r)]
        });
        curvature = new_curvature;
        let alpha = slope / curvature;
        chunked::add_scaled(x, alpha, direction);
        let [squares] = chunked::sums(r.col_mut(0), |r, places| {
            vector::add_scaled(r, -alpha, &image[places.clone()]);
            [system.squares(r, places, first_norm.recip())]
        });

        let left = squares.sqrt();
        let verdict = pace.record(left);
        if left <= EXHAUSTED {
            return Ok(());
        }

        // A small residual can hide a smooth error, which shows as steps that still move x. At this
        // rate, the steps to come add up to rate/(1 − rate) times the last.
        if left <= effort.accuracy {
            let last_step = alpha.abs() * dot(p.col(0), p.col(0)).sqrt();
            let allowed = effort.accuracy * dot(x, x).sqrt();
            if last_step * pace.rate() <= allowed * (1.0 - pace.rate()) {
                return Ok(());
            }
        }
        verdict?;
    }
    Ok(())
}
