//! A stored copy of a symmetric operator whose entries are costly.

use faer::MatMut;
use rayon::prelude::*;

use crate::cholesky::Poll;
use crate::half::{HalfMatrix, Stopped};
use crate::{Axis, Backend, Matrix, Precision, Real, Routines, SymmetricOperator, Target};

/// The rows of a product with some columns that are one thread's task.
const ROWS_PER_TASK: usize = 256;

/// The lower half of a symmetric operator, stored so that each entry is computed only once.
///
/// In `f64` it takes about 4n² bytes and stands in for its source everywhere. In `f32` it takes half
/// that, and leaves whatever is asked for in double precision to the source.
pub struct Stored<'a, T = f64> {
    source: &'a dyn SymmetricOperator,
    half: HalfMatrix<T>,
    backend: &'a dyn Backend,
}

impl<'a, T: Real> Stored<'a, T> {
    /// Reads `source`, on all threads.
    ///
    /// # Errors
    ///
    /// [`Stopped`] if `poll` breaks.
    pub fn new(
        source: &'a dyn SymmetricOperator,
        backend: &'a dyn Backend,
        poll: &mut Poll<'_>,
    ) -> Result<Self, Stopped> {
        let half =
            HalfMatrix::read(source, &|entries, _| entries.to_precision().into_owned(), poll)?;
        Ok(Self { source, half, backend })
    }

    /// The memory for an operator with `size` rows.
    pub fn bytes_for(size: usize) -> u64 {
        HalfMatrix::<T>::bytes_for(size)
    }

    /// The entries of the source that were read.
    pub fn entries_read(&self) -> u64 {
        self.half.entries_read
    }

    /// Whether the stored entries are exact enough for this precision.
    fn serves(&self, precision: Precision) -> bool {
        precision == Precision::Single || size_of::<T>() == size_of::<f64>()
    }

    fn serves_target(&self, target: &Target<'_>) -> bool {
        self.serves(if let Target::Single(_) = target {
            Precision::Single
        } else {
            Precision::Double
        })
    }

    /// `out = A[rows, columns]`.
    fn gather<U: Real>(&self, out: &mut Matrix<U>, rows: &[usize], columns: &[usize]) {
        let side = self.half.side;
        out.reset(rows.len(), columns.len());

        // Consecutive rows within one tile are copied together.
        let mut first = 0;
        for run in rows.chunk_by(|&a, &b| b == a + 1 && b % side != 0) {
            let i = run[0] / side;
            let top = run[0] % side;
            for (place, &column) in columns.iter().enumerate() {
                let j = column / side;
                let out = &mut out.col_mut(place)[first..][..run.len()];
                let copy = |(out, entry): (&mut U, &T)| *out = U::narrow(entry.widen());
                if i >= j {
                    out.iter_mut()
                        .zip(&self.half.tile(i, j).col(column % side)[top..])
                        .for_each(copy);
                } else {
                    let mirror = self.half.tile(j, i).view().row(column % side);
                    out.iter_mut().zip(mirror.subcols(top, run.len()).iter()).for_each(copy);
                }
            }
            first += run.len();
        }
    }

    /// `out += A[rows, columns] · weights`.
    fn add_gathered(
        &self,
        out: MatMut<'_, f64>,
        rows: &[usize],
        columns: &[usize],
        weights: &Matrix,
    ) {
        let mut block = Matrix::<f64>::default();
        self.gather(&mut block, rows, columns);
        Routines::<f64>::add_product(self.backend, out, 1.0, block.view(), weights.view());
    }

    /// Adds tile (i, j) and its mirror image, times `x`, to `sums`.
    fn add_tile(&self, sums: &mut Matrix, i: usize, j: usize, x: &Matrix) {
        let tile = self.half.tile(i, j);
        // A single vector widens the entries in registers; several are worth a matrix product.
        let wide = (x.ncols() > 1).then(|| tile.to_precision::<f64>());

        let mut add = |axis: Axis| {
            let (to, from) = axis.orient((self.half.span(i), self.half.span(j)));
            let out = sums.view_mut().subrows_mut(to.start, to.len());
            let x = x.view().subrows(from.start, from.len());
            match &wide {
                None => tile.add_range_product(out, 0..tile.ncols(), axis, x, self.backend),
                Some(wide) => {
                    let entries =
                        if axis == Axis::Rows { wide.view() } else { wide.view().transpose() };
                    Routines::<f64>::add_product(self.backend, out, 1.0, entries, x);
                }
            }
        };
        add(Axis::Rows);
        if i != j {
            add(Axis::Columns);
        }
    }
}

impl<T: Real> SymmetricOperator for Stored<'_, T> {
    fn size(&self) -> usize {
        self.half.size
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        if self.serves(Precision::Double) {
            self.half.entry(row, column).widen()
        } else {
            self.source.entry(row, column)
        }
    }

    fn block(&self, out: Target<'_>, rows: &[usize], columns: &[usize]) -> u64 {
        if !self.serves_target(&out) {
            return self.source.block(out, rows, columns);
        }
        match out {
            Target::Double(out) => self.gather(out, rows, columns),
            Target::Single(out) => self.gather(out, rows, columns),
        }
        (rows.len() * columns.len()) as u64
    }

    fn principal(&self, out: Target<'_>, indices: &[usize]) -> u64 {
        if !self.serves_target(&out) {
            return self.source.principal(out, indices);
        }
        self.block(out, indices, indices);
        (indices.len() * (indices.len() + 1) / 2) as u64
    }

    fn add_block(
        &self,
        out: &mut Matrix,
        block: (&[usize], &[usize]),
        weights: &Matrix,
        precision: Precision,
    ) -> u64 {
        if !self.serves(precision) {
            return self.source.add_block(out, block, weights, precision);
        }
        let (rows, columns) = block;
        for (first, rows) in (0..).step_by(ROWS_PER_TASK).zip(rows.chunks(ROWS_PER_TASK)) {
            self.add_gathered(
                out.view_mut().subrows_mut(first, rows.len()),
                rows,
                columns,
                weights,
            );
        }
        (rows.len() * columns.len()) as u64
    }

    fn add_columns(
        &self,
        out: &mut Matrix,
        columns: &[usize],
        weights: &Matrix,
        precision: Precision,
    ) -> u64 {
        if !self.serves(precision) {
            return self.source.add_columns(out, columns, weights, precision);
        }
        let all: Vec<usize> = (0..self.size()).collect();
        let bands =
            out.view_mut().par_row_chunks_mut(ROWS_PER_TASK).zip(all.par_chunks(ROWS_PER_TASK));
        bands.for_each(|(out, rows)| self.add_gathered(out, rows, columns, weights));
        (all.len() * columns.len()) as u64
    }

    fn apply(&self, out: &mut Matrix, x: &Matrix, precision: Precision) -> u64 {
        if !self.serves(precision) {
            return self.source.apply(out, x, precision);
        }
        let count = self.half.tiles_per_side();
        let places = || (0..count).flat_map(|j| (j..count).map(move |i| (i, j)));

        // A tile adds to two bands of rows, so the tiles are dealt to hands with sums of their own.
        // Each is read from memory once.
        let hands = rayon::current_num_threads().min(count);
        let play = |hand: usize| {
            let mut sums = Matrix::zeros(self.size(), x.ncols());
            places().skip(hand).step_by(hands).for_each(|(i, j)| self.add_tile(&mut sums, i, j, x));
            sums
        };
        let parts: Vec<Matrix> = (0..hands).into_par_iter().with_max_len(1).map(play).collect();

        out.reset(self.size(), x.ncols());
        parts.iter().for_each(|part| out.add_scaled(1.0, part));
        (self.size() * (self.size() + 1) / 2) as u64
    }
}
