//! Sparse rows as the preconditioners build them, and a matrix split into its two triangles.

use sketchmo_contraction::linalg::{Axis, Operator, Sparse};

/// A square matrix that is read row by row.
pub(super) trait ByRows: Sync {
    fn size(&self) -> usize;

    fn stored(&self) -> usize;

    /// The columns and values of row `i`, in any order.
    fn row(&self, i: usize) -> impl ExactSizeIterator<Item = (usize, f64)>;

    fn diagonal(&self) -> Vec<f64> {
        let entry = |i| self.row(i).find(|&(j, _)| j == i).map_or(0.0, |(_, value)| value);
        (0..self.size()).map(entry).collect()
    }
}

#[inline(always)]
fn pairs<'a>(columns: &'a [u32], values: &'a [f64]) -> impl ExactSizeIterator<Item = (usize, f64)> {
    columns.iter().zip(values).map(|(&column, &value)| (column as usize, value))
}

impl ByRows for Sparse {
    fn size(&self) -> usize {
        self.shape().0
    }

    fn stored(&self) -> usize {
        self.entries() as usize
    }

    #[inline(always)]
    fn row(&self, i: usize) -> impl ExactSizeIterator<Item = (usize, f64)> {
        let (columns, values) = self.line(Axis::Rows, i);
        pairs(columns, values)
    }
}

/// Compressed rows that grow at the end.
pub(super) struct Rows {
    starts: Vec<usize>,
    columns: Vec<u32>,
    pub values: Vec<f64>,
}

impl Rows {
    pub fn with_capacity(rows: usize, entries: usize) -> Self {
        let mut starts = Vec::with_capacity(rows + 1);
        starts.push(0);
        Self { starts, columns: Vec::with_capacity(entries), values: Vec::with_capacity(entries) }
    }

    #[inline]
    pub fn push(&mut self, column: usize, value: f64) {
        self.columns.push(column as u32);
        self.values.push(value);
    }

    #[inline]
    pub fn end_row(&mut self) {
        self.starts.push(self.values.len());
    }

    /// Calls `work` with the columns and values of row `i`. It is compiled anew for each of the short
    /// lengths that grids have, where a loop would cost more than its body.
    #[inline(always)]
    pub fn unrolled(&self, i: usize, mut work: impl FnMut(&[u32], &[f64])) {
        let span = self.starts[i]..self.starts[i + 1];
        let columns = &self.columns[span.clone()];
        let values = &self.values[span];
        match columns.len() {
            1 => work(&columns[..1], &values[..1]),
            2 => work(&columns[..2], &values[..2]),
            3 => work(&columns[..3], &values[..3]),
            _ => work(columns, values),
        }
    }

    /// `start` less the product of row `i` and `x`.
    #[inline(always)]
    pub fn subtract_product(&self, start: f64, i: usize, x: &[f64]) -> f64 {
        let end = self.starts[i + 1];
        let columns = &self.columns[..end];
        let values = &self.values[..end];
        (self.starts[i]..end).fold(start, |sum, at| sum - values[at] * x[columns[at] as usize])
    }
}

impl ByRows for Rows {
    fn size(&self) -> usize {
        self.starts.len() - 1
    }

    fn stored(&self) -> usize {
        self.values.len()
    }

    #[inline(always)]
    fn row(&self, i: usize) -> impl ExactSizeIterator<Item = (usize, f64)> {
        let span = self.starts[i]..self.starts[i + 1];
        pairs(&self.columns[span.clone()], &self.values[span])
    }
}

/// D, L and U, where the triangles are strict and each of their rows has been divided by D.
pub(super) struct Triangles {
    pub diagonal: Vec<f64>,
    pub lower: Rows,
    pub upper: Rows,
}

impl Triangles {
    pub fn with_capacity(rows: usize, entries: usize) -> Self {
        Self {
            diagonal: Vec::with_capacity(rows),
            lower: Rows::with_capacity(rows, entries / 2),
            upper: Rows::with_capacity(rows, entries / 2),
        }
    }

    /// Adds the next row, given its `diagonal` and all its entries.
    #[inline]
    pub fn push_row(&mut self, diagonal: f64, entries: &[(usize, f64)]) {
        let i = self.diagonal.len();
        let inverse = diagonal.recip();
        self.diagonal.push(diagonal);

        // The neighbour that a sweep has just computed comes last, so the sum need not wait for it.
        for &(j, value) in entries.iter().filter(|&&(j, _)| j < i) {
            self.lower.push(j, inverse * value);
        }
        for &(j, value) in entries.iter().rev().filter(|&&(j, _)| j > i) {
            self.upper.push(j, inverse * value);
        }
        self.lower.end_row();
        self.upper.end_row();
    }

    /// x = (I + L)⁻¹·D⁻¹·`rhs`.
    pub fn solve_lower(&self, x: &mut [f64], rhs: &[f64]) {
        for (i, (rhs, diagonal)) in rhs.iter().zip(&self.diagonal).enumerate() {
            x[i] = self.lower.subtract_product(rhs / diagonal, i, x);
        }
    }

    /// The same, and sets `residual` to −D·U·x.
    pub fn sweep_forward(&self, x: &mut [f64], residual: &mut [f64], rhs: &[f64]) {
        self.solve_lower(x, rhs);
        for (i, (residual, diagonal)) in residual.iter_mut().zip(&self.diagonal).enumerate() {
            *residual = diagonal * self.upper.subtract_product(0.0, i, x);
        }
    }

    /// Solves D·(I + U)·x = b − D·L·`start`, where `x` arrives as b.
    pub fn sweep_backward(&self, x: &mut [f64], start: &[f64]) {
        for (i, diagonal) in self.diagonal.iter().enumerate().rev() {
            let sum = self.lower.subtract_product(x[i] / diagonal, i, start);
            x[i] = self.upper.subtract_product(sum, i, x);
        }
    }

    /// `out = D·(I + L + U)·x`.
    pub fn multiply(&self, out: &mut [f64], x: &[f64]) {
        for (i, (diagonal, own)) in self.diagonal.iter().zip(x).enumerate() {
            let negated = self.lower.subtract_product(-own, i, x);
            out[i] = -diagonal * self.upper.subtract_product(negated, i, x);
        }
    }

    /// x ← (I + U)⁻¹·x.
    pub fn solve_upper(&self, x: &mut [f64]) {
        for i in (0..x.len()).rev() {
            x[i] = self.upper.subtract_product(x[i], i, x);
        }
    }
}
