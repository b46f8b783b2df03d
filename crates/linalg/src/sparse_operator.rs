//! A sparse matrix as an operator.

use rayon::prelude::*;

use crate::sparse::{LINES_PER_TASK, PARALLEL_ENTRIES};
use crate::{Axis, Matrix, Operator, Sparse, Storage};

impl Operator for Sparse {
    fn shape(&self) -> (usize, usize) {
        (self.along(Axis::Rows).count(), self.along(Axis::Columns).count())
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        self.along(Axis::Rows).value(row, column)
    }

    fn entries(&self) -> u64 {
        self.along(Axis::Rows).len()
    }

    fn storage(&self) -> Storage<'_> {
        Storage::Sparse(self)
    }

    fn visit(&self, axis: Axis, line: usize, each: &mut dyn FnMut(usize, f64)) -> u64 {
        self.along(axis).line(line).for_each(|(position, value)| each(position, value));
        self.along(axis).touched(&[line])
    }

    fn dot_lines(&self, axis: Axis, out: &mut Matrix, lines: &[usize], x: &Matrix) -> u64 {
        out.reset(lines.len(), x.ncols());
        for j in 0..x.ncols() {
            for (out, &line) in out.col_mut(j).iter_mut().zip(lines) {
                *out = self.along(axis).dot(line, x.col(j));
            }
        }
        self.along(axis).touched(lines)
    }

    fn add_lines(&self, axis: Axis, out: &mut Matrix, lines: &[usize], weights: &Matrix) -> u64 {
        for j in 0..weights.ncols() {
            let out = out.col_mut(j);
            for (&line, weight) in lines.iter().zip(weights.col(j)) {
                self.along(axis).line(line).for_each(|(at, value)| out[at] += weight * value);
            }
        }
        self.along(axis).touched(lines)
    }

    fn multiply(&self, axis: Axis, out: &mut Matrix, x: &Matrix) -> u64 {
        let lines = self.along(axis);
        out.reset(lines.count(), x.ncols());
        for j in 0..x.ncols() {
            if self.entries() < PARALLEL_ENTRIES {
                lines.multiply(out.col_mut(j), 0, x.col(j));
            } else {
                let tasks = out.col_mut(j).par_chunks_mut(LINES_PER_TASK).enumerate();
                tasks.for_each(|(task, out)| lines.multiply(out, task * LINES_PER_TASK, x.col(j)));
            }
        }
        self.entries()
    }
}
