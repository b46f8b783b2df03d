//! The partial LU factorisation of one dense frontal matrix.

use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_unit_lower_triangular_in_place;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, MatRef, Par};
use pulp::Arch;
use rayon::prelude::*;

use crate::sparse_factor::solver::subtract_multiple;
use crate::{Matrix, Poll, Stopped, vector};

/// A pivot is at least this share of the largest entry in its column, or else it is put off.
const PIVOT_THRESHOLD: f64 = 0.01;
/// The diagonal, which causes no new fill, is preferred if it has this share.
const DIAGONAL_THRESHOLD: f64 = 0.1;
/// Columns that are eliminated one by one, before a matrix product updates the others.
const PANEL: usize = 24;
/// Panels are grouped into blocks of this many columns, for deeper products.
const BLOCK: usize = 192;
/// A front of up to this many rows is too small for matrix products.
const SMALL_FRONT: usize = 24;
/// Columns in one thread's share of a product, and the multiply-adds that are worth sharing.
const COLUMNS_PER_TASK: usize = 96;
const PARALLEL_UPDATES: usize = 1 << 21;

/// A square matrix whose first `summed` rows and columns have had all their contributions.
#[derive(Default)]
pub(super) struct Front {
    pub rows: Vec<u32>,
    pub columns: Vec<u32>,
    pub values: Matrix,
    pub summed: usize,
    /// The pivots so far.
    pub done: usize,
    /// A column with no larger entry counts as zero.
    pub negligible: f64,
}

impl Front {
    pub fn size(&self) -> usize {
        self.rows.len()
    }

    /// Takes all the stable pivots that it finds, and leaves their Schur complement behind them.
    /// The summed rows and columns without a pivot come first in that.
    pub fn eliminate(&mut self, poll: &mut Poll<'_>) -> Result<(), Stopped> {
        let size = self.size();
        if size <= SMALL_FRONT {
            self.eliminate_panel(self.summed, size);
            return Ok(());
        }

        let mut untried_end = self.summed;
        while self.done < untried_end {
            if poll().is_break() {
                return Err(Stopped);
            }
            let first = self.done;
            let end = untried_end.min(first + BLOCK);
            self.eliminate_block(end);
            self.update(first, end, size);
            self.set_aside(end, &mut untried_end);
        }
        Ok(())
    }

    /// Tries each column before `block_end`, and updates only those.
    fn eliminate_block(&mut self, block_end: usize) {
        let mut untried_end = block_end;
        while self.done < untried_end {
            let first = self.done;
            let end = untried_end.min(first + PANEL);
            self.eliminate_panel(end, end);
            self.update(first, end, block_end);
            self.set_aside(end, &mut untried_end);
        }
    }

    /// Moves the columns from the last pivot to `tried_end` behind those that are still to be tried.
    fn set_aside(&mut self, tried_end: usize, untried_end: &mut usize) {
        for column in (self.done..tried_end).rev() {
            *untried_end -= 1;
            self.swap_columns(column, *untried_end);
        }
    }

    /// Tries each column before `untried_end`, and updates those before `updated_end`.
    fn eliminate_panel(&mut self, mut untried_end: usize, updated_end: usize) {
        Arch::new().dispatch(
            #[inline(always)]
            || {
                while self.done < untried_end {
                    if let Some(row) = self.pivot_row() {
                        self.swap_rows(self.done, row);
                        self.pivot(updated_end);
                    } else {
                        untried_end -= 1;
                        self.swap_columns(self.done, untried_end);
                    }
                }
            },
        );
    }

    /// A summed row that is a stable pivot for the next column.
    #[inline(always)]
    fn pivot_row(&self) -> Option<usize> {
        let column = self.values.col(self.done);
        let largest = vector::largest(&column[self.done..]);
        if largest <= self.negligible {
            return None;
        }
        if column[self.done].abs() >= DIAGONAL_THRESHOLD * largest {
            return Some(self.done);
        }

        let by_size = |&a: &usize, &b: &usize| column[a].abs().total_cmp(&column[b].abs());
        let best = (self.done..self.summed).max_by(by_size)?;
        (column[best].abs() >= PIVOT_THRESHOLD * largest).then_some(best)
    }

    /// Eliminates the next column from the columns before `end`.
    #[inline(always)]
    fn pivot(&mut self, end: usize) {
        let k = self.done;
        let size = self.size();
        let columns = &mut self.values.as_mut_slice()[k * size..end * size];
        let (column, later) = columns.split_at_mut(size);

        let inverse = column[k].recip();
        let multipliers = &mut column[k + 1..];
        multipliers.iter_mut().for_each(|entry| *entry *= inverse);

        for other in later.chunks_exact_mut(size) {
            subtract_multiple(&mut other[k..], multipliers);
        }
        self.done += 1;
    }

    /// Applies the pivots from `first` on to the columns from `start` to `end`.
    fn update(&mut self, first: usize, start: usize, end: usize) {
        let pivots = self.done - first;
        if pivots == 0 || start == end {
            return;
        }

        let height = self.size() - first;
        let rows = self.values.view_mut().subrows_mut(first, height);
        let (left, right) = rows.split_at_col_mut(start);
        let lower = left.rb().subcols(first, pivots);
        let target = right.subcols_mut(0, end - start);
        if height * pivots * target.ncols() < PARALLEL_UPDATES {
            apply_pivots(target, lower);
        } else {
            target.par_col_chunks_mut(COLUMNS_PER_TASK).for_each(|part| apply_pivots(part, lower));
        }
    }

    fn swap_rows(&mut self, a: usize, b: usize) {
        if a != b {
            self.rows.swap(a, b);
            let size = self.size();
            self.values.as_mut_slice().chunks_exact_mut(size).for_each(|column| column.swap(a, b));
        }
    }

    /// Exchanges column `a` and column `b`, which does not come before it.
    fn swap_columns(&mut self, a: usize, b: usize) {
        if a != b {
            self.columns.swap(a, b);
            let size = self.size();
            let (left, right) = self.values.as_mut_slice().split_at_mut(b * size);
            left[a * size..][..size].swap_with_slice(&mut right[..size]);
        }
    }
}

/// U₁₂ = L₁₁⁻¹·A₁₂ and A₂₂ ← A₂₂ − L₂₁·U₁₂, for `target` = [A₁₂; A₂₂] and `lower` = [L₁₁; L₂₁].
fn apply_pivots(target: MatMut<'_, f64>, lower: MatRef<'_, f64>) {
    let (corner, below) = lower.split_at_row(lower.ncols());
    let (mut top, rest) = target.split_at_row_mut(lower.ncols());
    solve_unit_lower_triangular_in_place(corner, top.rb_mut(), Par::Seq);
    matmul(rest, Accum::Add, below, top.rb(), -1.0, Par::Seq);
}
