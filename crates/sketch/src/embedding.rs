//! A sparse random matrix that shortens a tall one and nearly keeps the length of every A·x.

use rayon::prelude::*;
use sketchmo_linalg::{MatMut, MatRef, Matrix, Tall, vector};

use crate::{Error, Stream};

/// Entries in each column of S.
const ENTRIES: usize = 4;
/// Their magnitude, which gives a column the length 1.
const MAGNITUDE: f64 = 0.5;

/// A sparse sign matrix S, with an entry of ±½ in each quarter of each column.
///
/// If A has n columns and S has d rows, then ‖SAx‖/‖Ax‖ is within about √(n/d) of 1 for all x.
/// Applying it costs four additions for each entry of A, and it takes 16 bytes for each row of A.
/// The construction is Kane and Nelson's (2014).
///
/// ```
/// use sketchmo_linalg::{Matrix, vector};
/// use sketchmo_sketch::Embedding;
///
/// let ones = Matrix::column(vec![1.0; 10_000]);
/// let short = Embedding::new(400, 10_000, 0)?.apply(&ones);
/// assert!((vector::norm(short.col(0)) / 100.0 - 1.0).abs() < 0.15);
/// # Ok::<(), sketchmo_sketch::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Embedding {
    size: usize,
    /// For each entry of each column: twice its row, plus 1 if it is negative.
    columns: Vec<[u32; ENTRIES]>,
}

impl Embedding {
    /// S with `size` rows and `population` columns.
    ///
    /// # Errors
    ///
    /// Unless `size` is at least 4 and below 2³¹.
    pub fn new(size: usize, population: usize, seed: u64) -> Result<Self, Error> {
        let is_valid = (ENTRIES..1 << 31).contains(&size);
        Error::require(is_valid, "the size of the embedding", size, "at least 4 and below 2^31")?;

        let mut stream = Stream::new(seed, "embedding", 0);
        let mut entry = |quarter: usize| {
            let first = quarter * size / ENTRIES;
            let end = (quarter + 1) * size / ENTRIES;
            (2 * first + stream.below(2 * (end - first))) as u32
        };
        let columns = (0..population).map(|_| std::array::from_fn(&mut entry)).collect();
        Ok(Self { size, columns })
    }

    /// The number of rows of S.
    pub fn size(&self) -> usize {
        self.size
    }

    /// S·x.
    ///
    /// # Panics
    ///
    /// Unless `x` has a row for each column of S.
    pub fn apply(&self, x: &Matrix) -> Matrix {
        assert_eq!(x.nrows(), self.columns.len(), "x needs a row for each column of S");
        self.by_columns(x.ncols(), |out, j| self.add_column(out, x.col(j)))
    }

    /// S·B, on all threads.
    ///
    /// # Panics
    ///
    /// If B has more rows than S has columns.
    pub fn sketch(&self, b: Tall<'_>) -> Matrix {
        let (_, n) = b.shape();
        if let Some((inner, delta)) = b.without_ridge() {
            let (first, _) = inner.shape();
            let mut sketch = self.sketch(inner);
            (0..n).for_each(|j| self.add_entry(sketch.col_mut(j), first + j, delta));
            return sketch;
        }

        if let Some(columns) = b.view().and_then(|view| view.try_as_col_major()) {
            return self.by_columns(n, |out, j| self.add_column(out, columns.col(j).as_slice()));
        }
        if let Some(view) = b.view().filter(|view| view.col_stride() == 1) {
            return self.by_rows(view);
        }
        let across = b.axis().flip();
        self.by_columns(n, |out, j| {
            b.operator().visit(across, j, &mut |row, entry| self.add_entry(out, row, entry));
        })
    }

    fn by_columns(&self, count: usize, add: impl Fn(&mut [f64], usize) + Sync) -> Matrix {
        let mut sketch = Matrix::zeros(self.size, count);
        sketch
            .as_mut_slice()
            .par_chunks_mut(self.size)
            .enumerate()
            .for_each(|(j, out)| add(out, j));
        sketch
    }

    fn add_column(&self, out: &mut [f64], column: &[f64]) {
        column.iter().enumerate().for_each(|(row, &entry)| self.add_entry(out, row, entry));
    }

    #[inline(always)]
    fn add_entry(&self, out: &mut [f64], row: usize, entry: f64) {
        self.columns[row].iter().for_each(|&code| out[code as usize / 2] += value(code) * entry);
    }

    /// For a `b` with contiguous rows. Each thread takes a strip of columns, and adds whole rows.
    fn by_rows(&self, b: MatRef<'_, f64>) -> Matrix {
        let width = b.ncols().div_ceil(rayon::current_num_threads());
        let mut sketch = Matrix::zeros(self.size, b.ncols());

        let strips = sketch.as_mut_slice().par_chunks_mut(width * self.size);
        strips.zip(b.par_col_chunks(width)).for_each(|(out, strip)| {
            let rows = strip.transpose().try_as_col_major().expect("the rows are contiguous");
            let mut sums = Matrix::zeros(strip.ncols(), self.size);
            for (row, codes) in self.columns[..b.nrows()].iter().enumerate() {
                for &code in codes {
                    let sum = sums.col_mut(code as usize / 2);
                    vector::add_scaled(sum, value(code), rows.col(row).as_slice());
                }
            }
            let mut out = MatMut::from_column_major_slice_mut(out, self.size, strip.ncols());
            out.copy_from(sums.view().transpose());
        });
        sketch
    }
}

#[inline(always)]
fn value(code: u32) -> f64 {
    [MAGNITUDE, -MAGNITUDE][code as usize % 2]
}
