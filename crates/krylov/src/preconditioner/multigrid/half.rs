//! Gauss–Seidel sweeps on a symmetric matrix, of which only the lower triangle is stored.
//!
//! A column of the upper triangle is a row of the lower, so one reading of a row serves both. The
//! entry next to the diagonal is kept apart: each row waits for that neighbour, and gets it sooner
//! from a register than through memory.

use crate::preconditioner::rows::Rows;

/// A = D·(I + L) + (D·L)ᵀ.
pub(super) struct Half {
    diagonal: Vec<f64>,
    /// The first subdiagonal of L, from a 0 for the first row.
    near: Vec<f64>,
    /// The rest of L.
    far: Rows,
}

/// `start` less the product of a row and `x`.
#[inline(always)]
fn gather(start: f64, columns: &[u32], values: &[f64], x: &[f64]) -> f64 {
    columns.iter().zip(values).fold(start, |sum, (&j, value)| sum - value * x[j as usize])
}

/// Takes `scale` times a row from `out`.
#[inline(always)]
fn scatter(out: &mut [f64], scale: f64, columns: &[u32], values: &[f64]) {
    columns.iter().zip(values).for_each(|(&j, value)| out[j as usize] -= scale * value);
}

impl Half {
    pub fn with_capacity(rows: usize, entries: usize) -> Self {
        Self {
            diagonal: Vec::with_capacity(rows),
            near: Vec::with_capacity(rows),
            far: Rows::with_capacity(rows, entries / 2),
        }
    }

    /// Adds the next row, given its `diagonal` and all its entries.
    #[inline]
    pub fn push_row(&mut self, diagonal: f64, entries: &[(usize, f64)]) {
        let i = self.diagonal.len();
        let inverse = diagonal.recip();
        let mut near = 0.0;
        for &(j, value) in entries {
            if j + 1 == i {
                near = inverse * value;
            } else if j < i {
                self.far.push(j, inverse * value);
            }
        }
        self.far.end_row();
        self.near.push(near);
        self.diagonal.push(diagonal);
    }

    /// Solves D·(I + L)·x = `rhs`.
    pub fn solve_lower(&self, x: &mut [f64], rhs: &[f64]) {
        let mut solved = 0.0;
        for (i, (diagonal, near)) in self.diagonal.iter().zip(&self.near).enumerate() {
            solved = self.far.subtract_product(rhs[i] / diagonal, i, x) - near * solved;
            x[i] = solved;
        }
    }

    /// The same, and sets `residual` to −(D·L)ᵀ·x.
    pub fn sweep_forward(&self, x: &mut [f64], residual: &mut [f64], rhs: &[f64]) {
        let mut solved = 0.0;
        for (i, (diagonal, near)) in self.diagonal.iter().zip(&self.near).enumerate() {
            self.far.unrolled(
                i,
                #[inline(always)]
                |columns, values| {
                    solved = gather(rhs[i] / diagonal, columns, values, x) - near * solved;
                    x[i] = solved;
                    residual[i] = 0.0;
                    residual[i.saturating_sub(1)] -= near * diagonal * solved;
                    scatter(residual, diagonal * solved, columns, values);
                },
            );
        }
    }

    /// Solves (D + (D·L)ᵀ)·x = b − D·L·`start`, where `x` arrives as b.
    pub fn sweep_backward(&self, x: &mut [f64], start: &[f64]) {
        let mut from_next = 0.0;
        for (i, (diagonal, near)) in self.diagonal.iter().zip(&self.near).enumerate().rev() {
            self.far.unrolled(
                i,
                #[inline(always)]
                |columns, values| {
                    let earlier =
                        gather(-near * start[i.saturating_sub(1)], columns, values, start);
                    let remaining = x[i] + diagonal * earlier - from_next;
                    from_next = near * remaining;
                    scatter(x, remaining, columns, values);
                    x[i] = remaining / diagonal;
                },
            );
        }
    }

    /// `out = A·x`.
    pub fn multiply(&self, out: &mut [f64], x: &[f64]) {
        for (i, (diagonal, near)) in self.diagonal.iter().zip(&self.near).enumerate() {
            let before = i.saturating_sub(1);
            let own = x[i];
            self.far.unrolled(
                i,
                #[inline(always)]
                |columns, values| {
                    out[i] = -diagonal * gather(-own - near * x[before], columns, values, x);
                    out[before] += near * diagonal * own;
                    scatter(out, -diagonal * own, columns, values);
                },
            );
        }
    }
}
