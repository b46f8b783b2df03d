//! QR by Householder reflections, with or without column pivoting.
//!
//! faer's cannot be stopped, and it drops what is left of a column below 16·m roundoffs, which
//! would cost an ill-conditioned matrix its last directions.

use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{MatMut, MatRef};
use rayon::prelude::*;

use crate::{Backend, Matrix, Poll, Routines, Stopped, vector};

/// The widths of the nested panels. The narrowest is factored column by column.
const PANELS: [usize; 3] = [96, 24, 6];
/// Columns that one thread updates at a time.
const STRIP: usize = 48;
/// Entries in one thread's task of a pivoted step.
const TASK_ENTRIES: usize = 1 << 15;
/// Entries that pivoted steps sweep between two polls.
const ENTRIES_PER_POLL: usize = 1 << 26;

/// A·Π = Q·R for a matrix with no more columns than rows, in the matrix's own storage.
pub struct Householder {
    /// R, and below it the reflections' vectors, whose first entries are 1 and are left out.
    factors: Matrix,
    /// Column `j` of A·Π is column `order[j]` of A.
    order: Vec<usize>,
}

impl Householder {
    /// Factors `a` with Π = I, at the speed of matrix products.
    ///
    /// # Errors
    ///
    /// [`Stopped`] if `poll` breaks.
    pub fn new(mut a: Matrix, backend: &dyn Backend, poll: &mut Poll<'_>) -> Result<Self, Stopped> {
        factor_blocks(backend, a.view_mut(), &PANELS, poll)?;
        Ok(Self { order: (0..a.ncols()).collect(), factors: a })
    }

    /// Factors `a`, taking the longest column that is left at each step. The diagonal of R then
    /// falls, and reveals the rank. It runs at the speed of memory.
    ///
    /// # Errors
    ///
    /// [`Stopped`] if `poll` breaks.
    pub fn pivoted(mut a: Matrix, poll: &mut Poll<'_>) -> Result<Self, Stopped> {
        let (m, n) = a.view().shape();
        let mut order: Vec<usize> = (0..n).collect();
        let mut norms: Vec<f64> = (0..n).map(|j| vector::norm(a.col(j))).collect();

        for k in 0..n {
            if k.is_multiple_of(ENTRIES_PER_POLL.div_ceil(m * n)) && poll().is_break() {
                return Err(Stopped);
            }

            let longest = (k..n).fold(k, |best, j| if norms[j] > norms[best] { j } else { best });
            let (column, trailing) = a.as_mut_slice()[k * m..].split_at_mut(m);
            if longest > k {
                column.swap_with_slice(&mut trailing[(longest - k - 1) * m..][..m]);
                order.swap(k, longest);
            }

            make_reflection(&mut column[k..]);
            let reflection = Reflection::new(&column[k + 1..]);
            let others = trailing.par_chunks_mut(m).zip(&mut norms[k + 1..]);
            others.with_min_len(TASK_ENTRIES.div_ceil(m)).for_each(|(other, norm)| {
                reflection.apply(&mut other[k..]);
                *norm = vector::norm(&other[k + 1..]);
            });
        }
        Ok(Self { factors: a, order })
    }

    /// The square R.
    pub fn triangle(&self) -> Matrix {
        let n = self.factors.ncols();
        Matrix::from_fn(n, n, |i, j| if i <= j { self.factors[(i, j)] } else { 0.0 })
    }

    /// The transpose of the first `count` rows and columns of R.
    pub fn lower(&self, count: usize) -> Matrix {
        Matrix::from_fn(count, count, |i, j| if j <= i { self.factors[(j, i)] } else { 0.0 })
    }

    /// Column `j` of A·Π is column `order()[j]` of A.
    pub fn order(&self) -> &[usize] {
        &self.order
    }

    /// The first `count` rows of Qᵀ·b.
    pub fn reduce(&self, mut b: Matrix, count: usize) -> Matrix {
        self.reflect(&mut b, 0..count);
        Matrix::copy_of(&b.view().subrows(0, count))
    }

    /// Q·[y; 0].
    pub fn expand(&self, y: &Matrix) -> Matrix {
        let padded = |i, j| if i < y.nrows() { y[(i, j)] } else { 0.0 };
        let mut b = Matrix::from_fn(self.factors.nrows(), y.ncols(), padded);
        self.reflect(&mut b, (0..y.nrows()).rev());
        b
    }

    fn reflect(&self, b: &mut Matrix, steps: impl Iterator<Item = usize>) {
        for k in steps {
            let reflection = Reflection::new(&self.factors.col(k)[k + 1..]);
            (0..b.ncols()).for_each(|j| reflection.apply(&mut b.col_mut(j)[k..]));
        }
    }
}

/// I − τ·v·vᵀ, with v = [1; tail] and τ = 2/vᵀv.
struct Reflection<'a> {
    tail: &'a [f64],
    tau: f64,
}

impl<'a> Reflection<'a> {
    fn new(tail: &'a [f64]) -> Self {
        Self { tail, tau: 2.0 / (1.0 + vector::dot(tail, tail)) }
    }

    fn apply(&self, x: &mut [f64]) {
        let (head, rest) = x.split_first_mut().expect("a reflection has a first row");
        let weight = self.tau * (*head + vector::dot(self.tail, rest));
        *head -= weight;
        vector::add_scaled(rest, -weight, self.tail);
    }
}

/// Replaces `column` by its image ∓‖column‖ and the tail of the reflection that gives it.
fn make_reflection(column: &mut [f64]) {
    let image = -vector::norm(column).copysign(column[0]);
    if image != 0.0 {
        let first = column[0] - image;
        column[1..].iter_mut().for_each(|entry| *entry /= first);
        column[0] = image;
    }
}

fn factor_blocks(
    routines: &dyn Routines<f64>,
    mut a: MatMut<'_, f64>,
    widths: &[usize],
    poll: &mut Poll<'_>,
) -> Result<(), Stopped> {
    let Some((&width, narrower)) = widths.split_first() else {
        factor_columns(a);
        return Ok(());
    };

    while a.ncols() > 0 {
        if !narrower.is_empty() && poll().is_break() {
            return Err(Stopped);
        }
        let width = width.min(a.ncols());
        let (mut panel, mut trailing) = a.split_at_col_mut(width);
        factor_blocks(routines, panel.rb_mut(), narrower, poll)?;
        if trailing.ncols() > 0 {
            reflect_block(routines, panel.rb(), trailing.rb_mut());
        }
        a = trailing.get_mut(width.., ..);
    }
    Ok(())
}

fn factor_columns(a: MatMut<'_, f64>) {
    let contiguous = a.col_iter_mut().filter_map(|column| column.try_as_col_major_mut());
    let mut columns: Vec<&mut [f64]> = contiguous.map(|column| column.as_slice_mut()).collect();
    for k in 0..columns.len() {
        let (column, others) = columns[k..].split_first_mut().expect("k is a column");
        make_reflection(&mut column[k..]);
        let reflection = Reflection::new(&column[k + 1..]);
        others.iter_mut().for_each(|other| reflection.apply(&mut other[k..]));
    }
}

/// C ← Qᵀ·C = C − V·T⁻¹·Vᵀ·C, where T is the lower triangle of VᵀV with its diagonal halved
/// (Joffrain and others, 2006).
fn reflect_block(routines: &dyn Routines<f64>, panel: MatRef<'_, f64>, c: MatMut<'_, f64>) {
    let width = panel.ncols();
    let (corner, tail) = panel.split_at_row(width);
    let head =
        Matrix::from_fn(
            width,
            width,
            |i, j| if i > j { corner[(i, j)] } else { f64::from(i == j) },
        );

    let mut t = Matrix::zeros(width, width);
    routines.add_gram(t.view_mut(), 1.0, head.view().transpose());
    routines.add_gram(t.view_mut(), 1.0, tail.transpose());
    (0..width).for_each(|i| t[(i, i)] /= 2.0);

    c.par_col_chunks_mut(STRIP).for_each(|strip| {
        let mut weights = Matrix::zeros(width, strip.ncols());
        let (top, bottom) = strip.split_at_row_mut(width);
        routines.add_product(weights.view_mut(), 1.0, head.view().transpose(), top.rb());
        routines.add_product(weights.view_mut(), 1.0, tail.transpose(), bottom.rb());

        routines.solve_lower(weights.view_mut(), t.view());
        routines.add_product(top, -1.0, head.view(), weights.view());
        routines.add_product(bottom, -1.0, tail, weights.view());
    });
}
