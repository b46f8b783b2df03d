//! The interface to a matrix of any shape.

use crate::{Axis, MatRef, Matrix, Sparse};

/// How an [`Operator`] holds its matrix, which decides what a solver can do with it, and how fast.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum Storage<'a> {
    /// All entries, in memory.
    Dense(MatRef<'a, f64>),
    /// The nonzero entries, in memory.
    Sparse(&'a Sparse),
    /// Another operator, with δ·I joined to it as [`Stacked`](crate::Stacked) does.
    Stacked {
        /// That operator.
        inner: &'a dyn Operator,
        /// The axis that has gained lines.
        grown: Axis,
        /// δ.
        delta: f64,
    },
    /// Entries on demand.
    Entries,
    /// Only [`multiply`](Operator::multiply) is cheap. A line costs a whole product.
    Products,
}

/// A matrix A, stored or computed on demand.
///
/// Implement [`shape`](Self::shape) and [`entry`](Self::entry), and every solver works. Override
/// [`visit`](Self::visit) if A is sparse, and the other methods where you can do them faster.
///
/// Below, a *line* is a row or a column, and B is A for [`Axis::Rows`] and Aᵀ for
/// [`Axis::Columns`]. Methods return the number of entries that they touched.
pub trait Operator: Sync {
    /// The numbers of rows and columns.
    fn shape(&self) -> (usize, usize);

    /// One entry.
    fn entry(&self, row: usize, column: usize) -> f64;

    /// The number of entries that one pass over A touches.
    fn entries(&self) -> u64 {
        self.shape().0 as u64 * self.shape().1 as u64
    }

    /// How it holds its matrix.
    fn storage(&self) -> Storage<'_> {
        Storage::Entries
    }

    /// Whether it can multiply by Aᵀ. One with [`Storage::Products`] may be unable to; it is then
    /// never asked for such a product or a row, and its [`fast_axis`](Self::fast_axis) is the columns.
    fn has_transpose(&self) -> bool {
        true
    }

    /// The axis whose lines are cheaper to read.
    fn fast_axis(&self) -> Axis {
        Axis::Rows
    }

    /// Calls `each(position, value)` once for every entry of a line that may be nonzero.
    fn visit(&self, axis: Axis, line: usize, each: &mut dyn FnMut(usize, f64)) -> u64 {
        let (_, length) = axis.orient(self.shape());
        for position in 0..length {
            let (row, column) = axis.orient((line, position));
            each(position, self.entry(row, column));
        }
        length as u64
    }

    /// `out = B[lines, :] · x`.
    fn dot_lines(&self, axis: Axis, out: &mut Matrix, lines: &[usize], x: &Matrix) -> u64 {
        out.reset(lines.len(), x.ncols());
        let mut touched = 0;
        for (i, &line) in lines.iter().enumerate() {
            touched += self.visit(axis, line, &mut |position, value| {
                (0..x.ncols()).for_each(|j| out[(i, j)] += value * x[(position, j)]);
            });
        }
        touched
    }

    /// `out += B[lines, :]ᵀ · weights`.
    fn add_lines(&self, axis: Axis, out: &mut Matrix, lines: &[usize], weights: &Matrix) -> u64 {
        let mut touched = 0;
        for (i, &line) in lines.iter().enumerate() {
            touched += self.visit(axis, line, &mut |position, value| {
                (0..weights.ncols()).for_each(|j| out[(position, j)] += value * weights[(i, j)]);
            });
        }
        touched
    }

    /// Sets the lower triangle of `out` to that of `B[lines, :] · B[lines, :]ᵀ`.
    ///
    /// The caller keeps `scratch` between calls. It arrives empty or as this method left it.
    fn gram(&self, axis: Axis, out: &mut Matrix, lines: &[usize], scratch: &mut Vec<f64>) -> u64 {
        let (_, length) = axis.orient(self.shape());
        scratch.resize(length, 0.0);
        out.reset(lines.len(), lines.len());

        // Spread one line over zeros, meet the others with it, and wipe it: no work on zeros.
        let mut touched = 0;
        for (j, &line) in lines.iter().enumerate() {
            touched += self.visit(axis, line, &mut |position, value| scratch[position] = value);
            for (sum, &other) in out.col_mut(j).iter_mut().zip(lines).skip(j) {
                self.visit(axis, other, &mut |position, value| *sum += value * scratch[position]);
            }
            self.visit(axis, line, &mut |position, _| scratch[position] = 0.0);
        }
        touched
    }

    /// `out = B · x`.
    fn multiply(&self, axis: Axis, out: &mut Matrix, x: &Matrix) -> u64 {
        let (count, _) = axis.orient(self.shape());
        let lines: Vec<usize> = (0..count).collect();
        self.dot_lines(axis, out, &lines, x)
    }

    /// The squared Euclidean norm of every line. It costs one pass.
    fn squared_norms(&self, axis: Axis) -> Vec<f64> {
        let (count, _) = axis.orient(self.shape());
        let mut norms = vec![0.0; count];
        for (line, norm) in norms.iter_mut().enumerate() {
            self.visit(axis, line, &mut |_, value| *norm += value * value);
        }
        norms
    }
}
