//! A borrowed dense matrix as an operator.

use faer::{MatMut, MatRef};
use rayon::prelude::*;

use crate::{AsView, Axis, Backend, Faer, Matrix, Operator, Routines, Storage, vector};

/// Entries below which a product stays on one thread, because waking another costs more.
const PARALLEL_ENTRIES: usize = 1 << 17;
/// The fewest rows in a piece of a column-major matrix, whose columns must stay long to stream.
const LEAST_ROWS_BY_COLUMNS: usize = 1024;
/// The fewest rows in a piece of a row-major matrix.
const LEAST_ROWS_BY_ROWS: usize = 64;
/// A piece with too few rows to halve is halved by columns, if it has this many.
const LONG_ROW: usize = 4096;
/// The fewest lines whose norms are one thread's task.
const NORMS_PER_TASK: usize = 256;

/// A dense matrix in either memory order, borrowed from ndarray, faer or a [`Matrix`].
///
/// Row methods are fastest on row-major storage, and column methods on column-major storage.
#[derive(Clone, Copy)]
pub struct Dense<'a> {
    view: MatRef<'a, f64>,
    backend: &'a dyn Backend,
}

impl<'a> Dense<'a> {
    /// Borrows `matrix`.
    pub fn new(matrix: &'a (impl AsView + ?Sized)) -> Self {
        Self { view: matrix.as_view(), backend: &Faer }
    }

    /// Does its products with `backend` rather than faer.
    pub fn backend(self, backend: &'a dyn Backend) -> Self {
        Self { backend, ..self }
    }

    /// The matrix whose columns are the lines of `axis`.
    fn lines(&self, axis: Axis) -> MatRef<'a, f64> {
        match axis {
            Axis::Rows => self.view.transpose(),
            Axis::Columns => self.view,
        }
    }

    /// A line, if its entries are adjacent.
    fn slice(&self, axis: Axis, line: usize) -> Option<&'a [f64]> {
        self.lines(axis).col(line).try_as_col_major().map(|line| line.as_slice())
    }

    fn routines(&self) -> &dyn Routines<f64> {
        self.backend
    }

    /// `out += a · x`, halved until the pieces are small. The pieces do not depend on the number of
    /// threads, so neither do the bits.
    fn add_product(&self, mut out: MatMut<'_, f64>, a: MatRef<'_, f64>, x: MatRef<'_, f64>) {
        let least_rows =
            if a.row_stride() == 1 { LEAST_ROWS_BY_COLUMNS } else { LEAST_ROWS_BY_ROWS };
        let is_short = a.nrows() < 2 * least_rows;
        let is_small = a.nrows() * a.ncols() < 4 * PARALLEL_ENTRIES;
        if is_small || (is_short && a.ncols() < LONG_ROW) {
            return self.routines().add_product(out, 1.0, a, x);
        }

        if is_short {
            let (left, right) = a.split_at_col(a.ncols() / 2);
            let (early, late) = x.split_at_row(left.ncols());
            let mut rest = Matrix::zeros(a.nrows(), x.ncols());
            rayon::join(
                || self.add_product(out.as_mut(), left, early),
                || self.add_product(rest.view_mut(), right, late),
            );
            out += rest.view();
            return;
        }

        let middle = a.nrows() / 2;
        let (out_top, out_bottom) = out.split_at_row_mut(middle);
        let (top, bottom) = a.split_at_row(middle);
        rayon::join(
            || self.add_product(out_top, top, x),
            || self.add_product(out_bottom, bottom, x),
        );
    }

    /// The inner product of a line with `x`.
    fn dot_line(&self, axis: Axis, line: usize, x: &[f64]) -> f64 {
        match self.slice(axis, line) {
            Some(line) => vector::dot(line, x),
            None => self.lines(axis).col(line).iter().zip(x).map(|(a, x)| a * x).sum(),
        }
    }

    /// Adds the weighted `lines` to `part`, which stands for their positions from `start` on.
    fn add_to_part(
        &self,
        axis: Axis,
        part: &mut [f64],
        start: usize,
        lines: &[usize],
        weights: &[f64],
    ) {
        let slice = |line| self.slice(axis, line).map(|line| &line[start..]);

        // Four lines in each sweep, while they are contiguous.
        let (line_fours, _) = lines.as_chunks::<4>();
        let (weight_fours, _) = weights.as_chunks::<4>();
        let mut done = 0;
        for (&lines, &weights) in line_fours.iter().zip(weight_fours) {
            let [Some(a), Some(b), Some(c), Some(d)] = lines.map(slice) else { break };
            vector::add_four(part, weights, [a, b, c, d]);
            done += 4;
        }

        // The rest, one by one.
        for (&line, &weight) in lines.iter().zip(weights).skip(done) {
            if let Some(line) = slice(line) {
                vector::add_scaled(part, weight, &line[..part.len()]);
            } else {
                let line = self.lines(axis).col(line).subrows(start, part.len());
                part.iter_mut().zip(line.iter()).for_each(|(out, a)| *out += weight * a);
            }
        }
    }
}

impl Operator for Dense<'_> {
    fn shape(&self) -> (usize, usize) {
        self.view.shape()
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        self.view[(row, column)]
    }

    fn storage(&self) -> Storage<'_> {
        Storage::Dense(self.view)
    }

    fn fast_axis(&self) -> Axis {
        if self.view.row_stride() == 1 { Axis::Columns } else { Axis::Rows }
    }

    fn visit(&self, axis: Axis, line: usize, each: &mut dyn FnMut(usize, f64)) -> u64 {
        let line = self.lines(axis).col(line);
        line.iter().enumerate().for_each(|(position, &value)| each(position, value));
        line.nrows() as u64
    }

    fn dot_lines(&self, axis: Axis, out: &mut Matrix, lines: &[usize], x: &Matrix) -> u64 {
        out.reset(lines.len(), x.ncols());
        for (i, &line) in lines.iter().enumerate() {
            for j in 0..x.ncols() {
                out[(i, j)] = self.dot_line(axis, line, x.col(j));
            }
        }
        (lines.len() * x.nrows()) as u64
    }

    fn add_lines(&self, axis: Axis, out: &mut Matrix, lines: &[usize], weights: &Matrix) -> u64 {
        let length = out.nrows();
        let threads = rayon::current_num_threads();
        let is_small = lines.len() * length < PARALLEL_ENTRIES;

        for j in 0..weights.ncols() {
            if is_small || threads == 1 {
                self.add_to_part(axis, out.col_mut(j), 0, lines, weights.col(j));
            } else {
                let part_length = length.div_ceil(threads);
                let parts = out.col_mut(j).par_chunks_mut(part_length).enumerate();
                parts.for_each(|(index, part)| {
                    self.add_to_part(axis, part, index * part_length, lines, weights.col(j));
                });
            }
        }
        (lines.len() * length) as u64
    }

    fn gram(&self, axis: Axis, out: &mut Matrix, lines: &[usize], scratch: &mut Vec<f64>) -> u64 {
        let all = self.lines(axis);
        scratch.clear();
        for &line in lines {
            match self.slice(axis, line) {
                Some(line) => scratch.extend_from_slice(line),
                None => scratch.extend(all.col(line).iter()),
            }
        }

        out.reset(lines.len(), lines.len());
        let block = MatRef::from_row_major_slice(scratch, lines.len(), all.nrows());
        self.routines().add_gram(out.view_mut(), 1.0, block);

        let touched = scratch.len() as u64;
        scratch.clear();
        touched
    }

    fn multiply(&self, axis: Axis, out: &mut Matrix, x: &Matrix) -> u64 {
        let a = self.lines(axis).transpose();
        out.reset(a.nrows(), x.ncols());
        self.add_product(out.view_mut(), a, x.view());
        self.entries()
    }

    fn squared_norms(&self, axis: Axis) -> Vec<f64> {
        let all = self.lines(axis);
        if axis == self.fast_axis() {
            let norm = |line| match self.slice(axis, line) {
                Some(line) => vector::dot(line, line),
                None => all.col(line).iter().map(|value| value * value).sum(),
            };
            return (0..all.ncols())
                .into_par_iter()
                .with_min_len(NORMS_PER_TASK)
                .map(norm)
                .collect();
        }

        // Across the grain, all norms grow together, so that memory is read in order.
        let mut norms = vec![0.0; all.ncols()];
        for across in all.row_iter() {
            norms.iter_mut().zip(across.iter()).for_each(|(norm, value)| *norm += value * value);
        }
        norms
    }
}
