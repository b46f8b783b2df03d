//! LU with partial pivoting inside a band.

use rayon::prelude::*;

use super::error::{SparseFactorError, try_zeros};
use super::solver::{Solver, SparseCost, scale, subtract_multiple};
use crate::{Axis, Equilibration, Matrix, Operator, Poll, Sparse};

/// Seconds for a multiply-add of the elimination, and for each number stored.
const SECONDS_PER_UPDATE: f64 = 0.4e-9;
const SECONDS_PER_ENTRY: f64 = 8e-9;
/// Multiply-adds between two polls.
const UPDATES_PER_POLL: usize = 1 << 27;

/// The diagonals that hold a square matrix's entries.
#[derive(Clone, Copy)]
pub(super) struct Band {
    size: usize,
    below: usize,
    above: usize,
}

impl Band {
    pub fn of(a: &Sparse) -> Self {
        let (size, _) = a.shape();
        let mut band = Self { size, below: 0, above: 0 };
        for i in 0..size {
            let (positions, _) = a.line(Axis::Rows, i);
            if let (Some(&first), Some(&last)) = (positions.first(), positions.last()) {
                band.below = band.below.max(i.saturating_sub(first as usize));
                band.above = band.above.max((last as usize).saturating_sub(i));
            }
        }
        band
    }

    /// The diagonals of U above the main one. Exchanging rows adds those of L.
    fn reach(self) -> usize {
        self.below + self.above
    }

    /// The numbers stored for a column.
    fn height(self) -> usize {
        self.reach() + 1 + self.below
    }

    pub fn cost(self) -> SparseCost {
        let size = self.size as f64;
        let entries = size * self.height() as f64;
        let updates = size * self.below as f64 * self.reach() as f64;
        let vectors = 4.0 * size;
        SparseCost {
            bytes: 8.0 * (entries + vectors),
            seconds: SECONDS_PER_UPDATE * updates + SECONDS_PER_ENTRY * entries,
            entries,
        }
    }

    pub fn factor(
        self,
        a: &Sparse,
        scales: Equilibration,
        poll: &mut Poll<'_>,
    ) -> Result<BandLu, SparseFactorError> {
        let mut values = try_zeros(self.size * self.height())?;
        for (j, column) in values.chunks_mut(self.height()).enumerate() {
            for (i, value) in a.entries_of(Axis::Columns, j) {
                column[self.reach() + i - j] = scales.entry(i, j, value);
            }
        }

        let columns_per_poll = UPDATES_PER_POLL.div_ceil(self.height().pow(2));
        let mut exchanges = Vec::with_capacity(self.size);
        for j in 0..self.size {
            if (j + 1) % columns_per_poll == 0 && poll().is_break() {
                return Err(SparseFactorError::Stopped);
            }
            exchanges.push(self.eliminate(&mut values[j * self.height()..])?);
        }
        Ok(BandLu { band: self, scales, values, exchanges })
    }

    /// Eliminates the first of `columns`, and returns how far below the diagonal its pivot was.
    fn eliminate(self, columns: &mut [f64]) -> Result<u32, SparseFactorError> {
        let (first, later) = columns.split_at_mut(self.height());
        let lower = &mut first[self.reach()..];

        let larger =
            |best: usize, i: usize| if lower[i].abs() > lower[best].abs() { i } else { best };
        let pivot = (1..lower.len()).fold(0, larger);
        lower.swap(0, pivot);
        let inverse = lower[0].recip();
        if !inverse.is_finite() {
            return Err(SparseFactorError::Singular);
        }
        lower[0] = inverse;
        let multipliers = &mut lower[1..];
        multipliers.iter_mut().for_each(|entry| *entry *= inverse);

        // In each later column the pivot's row is stored one place higher.
        for (top, column) in (0..self.reach()).rev().zip(later.chunks_mut(self.height())) {
            let column = &mut column[top..];
            column.swap(0, pivot);
            subtract_multiple(column, multipliers);
        }
        Ok(pivot as u32)
    }
}

/// The factors in LAPACK's band storage, with the inverse of each pivot.
pub(super) struct BandLu {
    band: Band,
    scales: Equilibration,
    values: Vec<f64>,
    exchanges: Vec<u32>,
}

impl BandLu {
    fn solve_column(&self, x: &mut [f64]) {
        let reach = self.band.reach();
        let columns = || self.values.chunks(self.band.height()).enumerate();
        scale(x, &self.scales.rows);

        for (j, column) in columns() {
            x.swap(j, j + self.exchanges[j] as usize);
            subtract_multiple(&mut x[j..], &column[reach + 1..]);
        }

        for (j, column) in columns().rev() {
            let solved = x[j] * column[reach];
            x[j] = solved;
            let above = x[..j].iter_mut().rev().zip(column[..reach].iter().rev());
            above.for_each(|(x, entry)| *x -= solved * entry);
        }
        scale(x, &self.scales.columns);
    }
}

impl Solver for BandLu {
    fn solve(&self, x: &mut Matrix) {
        x.as_mut_slice().par_chunks_mut(self.band.size).for_each(|x| self.solve_column(x));
    }
}
