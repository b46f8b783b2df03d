//! The rows of U and the columns of L that one front leaves, and substitution with them.

use pulp::Arch;

use super::front::Front;
use crate::sparse_factor::solver::subtract_multiple;

/// A front's share of the factors. Rows and columns are numbered by their step in the order.
#[derive(Default)]
pub(super) struct Piece {
    rows: Box<[u32]>,
    columns: Box<[u32]>,
    pivots: usize,
    /// For each pivot, its column of L from the next row on, and its row of U from the diagonal on.
    values: Box<[f64]>,
}

/// One pivot's part of the factors.
struct Pivot<'a> {
    lower: &'a [f64],
    diagonal: f64,
    upper: &'a [f64],
}

impl Piece {
    pub fn of(front: &Front) -> Self {
        let size = front.size();
        let mut values = Vec::with_capacity(front.done * (2 * size - front.done));
        for k in 0..front.done {
            values.extend_from_slice(&front.values.col(k)[k + 1..]);
            values.extend(front.values.as_slice()[k * size + k..].iter().step_by(size));
        }
        Self {
            rows: front.rows[..].into(),
            columns: front.columns[..].into(),
            pivots: front.done,
            values: values.into(),
        }
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&*self.values) + 2 * size_of_val(&*self.rows)
    }

    #[inline(always)]
    fn pivot(&self, k: usize) -> Pivot<'_> {
        let size = self.rows.len();
        let length = size - k - 1;
        let (lower, row) = self.values[k * (2 * size - k)..].split_at(length);
        Pivot { lower, diagonal: row[0], upper: &row[1..][..length] }
    }
}

/// Sets `x` to the solution of LUx = `rhs`, and uses up `rhs`.
pub(super) fn solve(pieces: &[Piece], x: &mut [f64], rhs: &mut [f64]) {
    let mut local = Vec::new();
    Arch::new().dispatch(
        #[inline(always)]
        || {
            for piece in pieces {
                gather(&mut local, rhs, &piece.rows);
                for k in 0..piece.pivots {
                    subtract_multiple(&mut local[k..], piece.pivot(k).lower);
                }
                scatter(rhs, &piece.rows, &local);
            }

            for piece in pieces.iter().rev() {
                gather(&mut local, x, &piece.columns);
                for k in (0..piece.pivots).rev() {
                    let Pivot { diagonal, upper, .. } = piece.pivot(k);
                    local[k] =
                        (rhs[piece.rows[k] as usize] - dot(upper, &local[k + 1..])) / diagonal;
                }
                scatter(x, &piece.columns[..piece.pivots], &local);
            }
        },
    );
}

/// Sets `x` to the solution of UᵀLᵀx = `rhs`, and uses up `rhs`.
pub(super) fn solve_transposed(pieces: &[Piece], x: &mut [f64], rhs: &mut [f64]) {
    let mut local = Vec::new();
    for piece in pieces {
        gather(&mut local, rhs, &piece.columns);
        for k in 0..piece.pivots {
            let Pivot { diagonal, upper, .. } = piece.pivot(k);
            local[k] /= diagonal;
            subtract_multiple(&mut local[k..], upper);
        }
        scatter(rhs, &piece.columns, &local);
    }

    for piece in pieces.iter().rev() {
        gather(&mut local, x, &piece.rows);
        for k in (0..piece.pivots).rev() {
            local[k] = rhs[piece.columns[k] as usize] - dot(piece.pivot(k).lower, &local[k + 1..]);
        }
        scatter(x, &piece.rows[..piece.pivots], &local);
    }
}

#[inline(always)]
fn gather(local: &mut Vec<f64>, whole: &[f64], places: &[u32]) {
    local.clear();
    local.extend(places.iter().map(|&place| whole[place as usize]));
}

#[inline(always)]
fn scatter(whole: &mut [f64], places: &[u32], local: &[f64]) {
    places.iter().zip(local).for_each(|(&place, &value)| whole[place as usize] = value);
}

/// An inner product that is inlined, since most are short.
#[inline(always)]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    const LANES: usize = 8;
    let (a_groups, a_tail) = a.as_chunks::<LANES>();
    let (b_groups, b_tail) = b.as_chunks::<LANES>();

    let mut sums = [0.0; LANES];
    for (a, b) in a_groups.iter().zip(b_groups) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    let tail: f64 = a_tail.iter().zip(b_tail).map(|(a, b)| a * b).sum();
    sums.iter().sum::<f64>() + tail
}
