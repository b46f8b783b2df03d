//! Exact variances from a Cholesky factor of the whole matrix.

use std::ops::ControlFlow::{self, Continue};

use rayon::prelude::*;
use sketchmo_contraction::Stop;
use sketchmo_linalg::{Matrix, Target, cholesky, vector};

use super::system::{System, Watch, go_on};

/// Queries in one triangular solve: enough that reading the factor is a small part of it.
pub(super) const QUERIES_PER_SOLVE: usize = 128;
/// Columns of A that a thread fills at once.
const STRIP: usize = 64;

/// Lowers each of `bounds` to k(x, x) − ‖L⁻¹k‖², where A = LLᵀ. Gives false, and changes nothing, if
/// A is not definite to rounding.
pub(super) fn tighten(
    bounds: &mut [f64],
    system: &System<'_>,
    watch: Watch<'_>,
) -> ControlFlow<Stop, bool> {
    let mut lower = lower_triangle(system, watch)?;
    let mut poll = || go_on(watch).map_break(drop);
    if cholesky(system.backend, lower.view_mut(), &mut poll).is_err() {
        go_on(watch)?;
        return Continue(false);
    }

    bounds.par_chunks_mut(QUERIES_PER_SOLVE).enumerate().try_for_each(|(index, bounds)| {
        go_on(watch)?;
        let queries: Vec<usize> = (index * QUERIES_PER_SOLVE..).take(bounds.len()).collect();
        let mut columns = system.columns(&queries);
        system.routines().solve_lower(columns.view_mut(), lower.view());

        for (place, bound) in bounds.iter_mut().enumerate() {
            let explained = vector::dot(columns.col(place), columns.col(place));
            *bound = bound.min(system.prior(queries[place]) - explained);
        }
        Continue(())
    })?;
    Continue(true)
}

fn lower_triangle(system: &System<'_>, watch: Watch<'_>) -> ControlFlow<Stop, Matrix> {
    let n = system.size();
    let mut a = Matrix::zeros(n, n);

    let strips = a.as_mut_slice().par_chunks_mut(n * STRIP).zip(system.rows.par_chunks(STRIP));
    strips.try_for_each(|(values, columns)| {
        go_on(watch)?;
        let first = columns[0];
        let mut block = Matrix::default();
        system.training.block(Target::Double(&mut block), &system.rows[first..], columns);

        for (place, (column, &j)) in values.chunks_mut(n).zip(columns).enumerate() {
            column[first..].copy_from_slice(block.col(place));
            column[j] = system.diagonal[j] + system.shifts[j];
        }
        Continue(())
    })?;
    Continue(a)
}
