//! A sparse matrix, compressed by rows and by columns.

use rayon::prelude::*;

use crate::symmetric::SYMMETRY_TOLERANCE;
use crate::{Axis, Error};

/// Entries below which a product stays on one thread, because waking another costs more.
pub(crate) const PARALLEL_ENTRIES: u64 = 1 << 17;
/// The fewest lines in one thread's task.
pub(crate) const LINES_PER_TASK: usize = 512;

/// A sparse matrix. It keeps both the CSR and the CSC form, so that a row and a column each cost
/// only their own entries: 24 bytes an entry, or 12 if it is symmetric.
#[derive(Clone, Debug, PartialEq)]
pub struct Sparse {
    rows: Compressed,
    /// `None` if they equal the rows.
    columns: Option<Compressed>,
    is_symmetric: bool,
}

/// Lines with ascending, distinct positions.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Compressed {
    starts: Vec<usize>,
    positions: Vec<u32>,
    values: Vec<f64>,
}

impl Compressed {
    /// Sorts `(line, position, value)` entries into `count` lines by counting, which keeps their
    /// order within a line.
    fn bucket(count: usize, entries: impl Iterator<Item = (usize, usize, f64)> + Clone) -> Self {
        let mut starts = vec![0; count + 1];
        entries.clone().for_each(|(line, ..)| starts[line + 1] += 1);
        (0..count).for_each(|line| starts[line + 1] += starts[line]);

        let mut positions = vec![0; starts[count]];
        let mut values = vec![0.0; starts[count]];
        let mut next = starts.clone();
        entries.for_each(|(line, position, value)| {
            positions[next[line]] = position as u32;
            values[next[line]] = value;
            next[line] += 1;
        });
        Self { starts, positions, values }
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    pub fn line(&self, line: usize) -> impl ExactSizeIterator<Item = (usize, f64)> + Clone {
        let span = self.starts[line]..self.starts[line + 1];
        let positions = self.positions[span.clone()].iter().map(|&position| position as usize);
        positions.zip(self.values[span].iter().copied())
    }

    pub fn dot(&self, line: usize, x: &[f64]) -> f64 {
        self.line(line).map(|(position, value)| value * x[position]).sum()
    }

    /// The products of `x` with the lines from `first` on.
    pub fn multiply(&self, out: &mut [f64], first: usize, x: &[f64]) {
        let values = &self.values[..self.positions.len()];
        let mut at = self.starts[first];
        for (out, &end) in out.iter_mut().zip(&self.starts[first + 1..]) {
            let positions = &self.positions[..end];
            let mut sum = -0.0;
            while at < end {
                sum += values[at] * x[positions[at] as usize];
                at += 1;
            }
            *out = sum;
        }
    }

    fn transpose(&self, length: usize) -> Self {
        let flipped = |line| self.line(line).map(move |(position, value)| (position, line, value));
        Self::bucket(length, (0..self.count()).flat_map(flipped))
    }

    /// Whether a square matrix equals its transpose. Line by line, the entries above the diagonal
    /// meet their mirror images in the order in which those are stored.
    fn equals_transpose(&self) -> bool {
        let mut next = self.starts.clone();
        for line in 0..self.count() {
            for at in next[line]..self.starts[line + 1] {
                let other = self.positions[at] as usize;
                let mirror = next[other];
                let is_mirrored = other >= line
                    && mirror < self.starts[other + 1]
                    && self.positions[mirror] as usize == line
                    && self.values[mirror] == self.values[at];
                if !is_mirrored {
                    return false;
                }
                next[other] += 1;
            }
        }
        true
    }

    /// Sums neighbours that share a position.
    fn merge_repeats(&mut self) {
        let mut kept = 0;
        let mut read = 0;
        for line in 0..self.count() {
            self.starts[line] = kept;
            while read < self.starts[line + 1] {
                let line_has_begun = kept > self.starts[line];
                if line_has_begun && self.positions[kept - 1] == self.positions[read] {
                    self.values[kept - 1] += self.values[read];
                } else {
                    self.positions[kept] = self.positions[read];
                    self.values[kept] = self.values[read];
                    kept += 1;
                }
                read += 1;
            }
        }

        let count = self.count();
        self.starts[count] = kept;
        self.positions.truncate(kept);
        self.values.truncate(kept);
    }

    pub fn touched(&self, lines: &[usize]) -> u64 {
        lines.iter().map(|&line| self.line(line).len() as u64).sum()
    }

    /// The number of entries.
    pub fn len(&self) -> u64 {
        self.values.len() as u64
    }

    pub fn value(&self, line: usize, position: usize) -> f64 {
        let Self { starts, positions, values } = self;
        let found = positions[starts[line]..starts[line + 1]].binary_search(&(position as u32));
        found.map_or(0.0, |at| values[starts[line] + at])
    }
}

impl Sparse {
    /// Builds a matrix from `(row, column, value)` entries in any order. Repeats are summed.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if a side is 2³² or longer, or an entry lies outside the matrix.
    /// [`Error::NotFinite`] if an entry, with its repeats summed, is not finite.
    pub fn from_triplets(
        nrows: usize,
        ncols: usize,
        entries: &[(usize, usize, f64)],
    ) -> Result<Self, Error> {
        Self::build(nrows, ncols, entries.iter().copied())
    }

    /// Builds a matrix from CSR arrays ([`Axis::Rows`]) or CSC arrays ([`Axis::Columns`]), as SciPy
    /// has them in `indptr`, `indices` and `data`. Positions may be unsorted; repeats are summed.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if the three arrays do not fit each other and the shape, and the errors of
    /// [`from_triplets`](Self::from_triplets).
    pub fn from_compressed(
        axis: Axis,
        shape: (usize, usize),
        starts: &[usize],
        positions: &[usize],
        values: &[f64],
    ) -> Result<Self, Error> {
        let (count, length) = axis.orient(shape);
        let consistent = starts.len().checked_sub(1) == Some(count)
            && starts[0] == 0
            && starts.is_sorted()
            && starts[count] == values.len()
            && positions.len() == values.len();
        let requirement = "one offset per line and one more, rising from 0 to the number of values";
        Error::require(consistent, "the array of line starts", "inconsistent", requirement)?;

        let is_in_order = |span: &[usize]| {
            let line = &positions[span[0]..span[1]];
            line.is_sorted_by(|a, b| a < b) && line.last().is_none_or(|&last| last < length)
        };
        if count.max(length) <= u32::MAX as usize && starts.windows(2).all(is_in_order) {
            let lines = Compressed {
                starts: starts.to_vec(),
                positions: positions.iter().map(|&position| position as u32).collect(),
                values: values.to_vec(),
            };
            return Self::from_lines(axis, lines, length);
        }

        let line = |line: usize| {
            (starts[line]..starts[line + 1]).map(move |at| {
                let (row, column) = axis.orient((line, positions[at]));
                (row, column, values[at])
            })
        };
        let (nrows, ncols) = shape;
        Self::build(nrows, ncols, (0..count).flat_map(line))
    }

    fn build(
        nrows: usize,
        ncols: usize,
        entries: impl Iterator<Item = (usize, usize, f64)> + Clone,
    ) -> Result<Self, Error> {
        let longest = nrows.max(ncols);
        let fits_u32 = longest <= u32::MAX as usize;
        Error::require(fits_u32, "a side of the matrix", longest, "below 2^32")?;
        if let Some((i, j, _)) = entries.clone().find(|&(i, j, _)| i >= nrows || j >= ncols) {
            let inside = format_args!("inside the {nrows} × {ncols} matrix");
            return Err(Error::invalid("an entry's place", format_args!("[{i}, {j}]"), inside));
        }

        // Each transposition sorts the positions within the lines.
        let mut columns = Compressed::bucket(nrows, entries).transpose(ncols);
        columns.merge_repeats();
        Self::from_lines(Axis::Columns, columns, nrows)
    }

    /// The matrix with these `lines` of `length` along `axis`.
    fn from_lines(axis: Axis, lines: Compressed, length: usize) -> Result<Self, Error> {
        let is_square = lines.count() == length;
        let mut matrix = if is_square && lines.equals_transpose() {
            Self { rows: lines, columns: None, is_symmetric: true }
        } else {
            let across = lines.transpose(length);
            let (rows, columns) = axis.orient((lines, across));
            Self { rows, columns: Some(columns), is_symmetric: false }
        };

        if !matrix.rows.values.iter().all(|value| value.is_finite()) {
            let not_finite = matrix.triplets().find(|(_, _, value)| !value.is_finite());
            let (row, column, value) = not_finite.expect("one value is not finite");
            return Err(Error::NotFinite { name: "matrix".into(), row, column, value });
        }

        // Finite elements are often summed in another order on each side of the diagonal.
        matrix.is_symmetric = matrix.is_symmetric || (is_square && matrix.is_nearly_symmetric());
        Ok(matrix)
    }

    fn is_nearly_symmetric(&self) -> bool {
        let root = |i| self.rows.value(i, i).abs().sqrt();
        let is_near = |i: usize, j: usize, value: f64, mirror: f64| {
            let gap = (value - mirror).abs();
            gap <= SYMMETRY_TOLERANCE * value.abs() || gap <= SYMMETRY_TOLERANCE * root(i) * root(j)
        };
        (0..self.rows.count()).all(|i| {
            let (row_positions, _) = self.line(Axis::Rows, i);
            let (column_positions, mirrors) = self.line(Axis::Columns, i);
            let mut row = self.rows.line(i);
            if row_positions == column_positions {
                row.zip(mirrors).all(|((j, value), &mirror)| is_near(i, j, value, mirror))
            } else {
                row.all(|(j, value)| is_near(i, j, value, self.rows.value(j, i)))
            }
        })
    }

    /// The positions of the stored entries of a row or a column, ascending, and their values.
    #[inline]
    pub fn line(&self, axis: Axis, line: usize) -> (&[u32], &[f64]) {
        let Compressed { starts, positions, values } = self.along(axis);
        let span = starts[line]..starts[line + 1];
        (&positions[span.clone()], &values[span])
    }

    /// Whether it is symmetric to rounding, as [`Symmetric::new`](crate::Symmetric::new) asks.
    pub fn is_symmetric(&self) -> bool {
        self.is_symmetric
    }

    /// Whether it equals its transpose exactly, with the same entries stored.
    pub(crate) fn equals_transpose(&self) -> bool {
        self.columns.is_none()
    }

    /// The entries of a row or a column, as `(position, value)`.
    #[inline]
    pub(crate) fn entries_of(&self, axis: Axis, line: usize) -> impl Iterator<Item = (usize, f64)> {
        self.along(axis).line(line)
    }

    /// The stored entries as `(row, column, value)`, row by row.
    pub fn triplets(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        let row = |i| self.rows.line(i).map(move |(j, value)| (i, j, value));
        (0..self.rows.count()).flat_map(row)
    }

    /// |B|·x, for the lines of `axis`.
    pub(crate) fn magnitudes(&self, axis: Axis, x: &[f64]) -> Vec<f64> {
        let lines = self.along(axis);
        let sum = |line| lines.line(line).map(|(at, value)| value.abs() * x[at]).sum();
        if self.rows.len() < PARALLEL_ENTRIES {
            return (0..lines.count()).map(sum).collect();
        }
        (0..lines.count()).into_par_iter().with_min_len(LINES_PER_TASK).map(sum).collect()
    }

    #[inline]
    pub(crate) fn along(&self, axis: Axis) -> &Compressed {
        match axis {
            Axis::Rows => &self.rows,
            Axis::Columns => self.columns.as_ref().unwrap_or(&self.rows),
        }
    }
}
