//! Operators that add a ridge to another operator.

use crate::{Axis, Matrix, Operator, Precision, Real, SymmetricOperator, Target};

/// A + D, for a symmetric A and a diagonal D.
#[derive(Clone)]
pub struct Shifted<'a> {
    inner: &'a dyn SymmetricOperator,
    shifts: Vec<f64>,
}

impl<'a> Shifted<'a> {
    /// A + `shift` · I.
    pub fn new(inner: &'a dyn SymmetricOperator, shift: f64) -> Self {
        Self::from_fn(inner, |_| shift)
    }

    /// A with `shift(i)` added to diagonal entry `i`.
    pub fn from_fn(inner: &'a dyn SymmetricOperator, shift: impl FnMut(usize) -> f64) -> Self {
        Self { inner, shifts: (0..inner.size()).map(shift).collect() }
    }

    /// Fills `out` by `fill`, then adds the shift of `index` at each `(row, column, index)`.
    fn shifted(
        &self,
        out: Target<'_>,
        fill: impl FnOnce(Target<'_>) -> u64,
        places: impl Iterator<Item = (usize, usize, usize)>,
    ) -> u64 {
        fn run<T: Real>(
            out: &mut Matrix<T>,
            fill: impl FnOnce(Target<'_>) -> u64,
            places: impl Iterator<Item = (usize, usize, f64)>,
        ) -> u64 {
            let touched = fill(T::target(out));
            places.for_each(|(i, j, shift)| out[(i, j)] = T::narrow(out[(i, j)].widen() + shift));
            touched
        }
        let places = places.map(|(i, j, index)| (i, j, self.shifts[index]));
        match out {
            Target::Double(out) => run(out, fill, places),
            Target::Single(out) => run(out, fill, places),
        }
    }
}

/// Every `(i, j, index)` with `rows[i] == columns[j] == index`.
fn diagonal_places(rows: &[usize], columns: &[usize]) -> Vec<(usize, usize, usize)> {
    let mut sorted: Vec<(usize, usize)> = columns.iter().copied().zip(0..).collect();
    sorted.sort_unstable();
    let places = rows.iter().enumerate().flat_map(|(i, &row)| {
        let from = sorted.partition_point(|&(column, _)| column < row);
        sorted[from..].iter().take_while(move |at| at.0 == row).map(move |at| (i, at.1, row))
    });
    places.collect()
}

impl SymmetricOperator for Shifted<'_> {
    fn size(&self) -> usize {
        self.inner.size()
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        self.inner.entry(row, column) + if row == column { self.shifts[row] } else { 0.0 }
    }

    fn entries(&self) -> u64 {
        self.inner.entries()
    }

    fn diagonal(&self) -> Vec<f64> {
        self.inner.diagonal().iter().zip(&self.shifts).map(|(a, shift)| a + shift).collect()
    }

    fn block(&self, out: Target<'_>, rows: &[usize], columns: &[usize]) -> u64 {
        let places = diagonal_places(rows, columns).into_iter();
        self.shifted(out, |out| self.inner.block(out, rows, columns), places)
    }

    fn add_block(
        &self,
        out: &mut Matrix,
        (rows, columns): (&[usize], &[usize]),
        weights: &Matrix,
        precision: Precision,
    ) -> u64 {
        for (i, c, index) in diagonal_places(rows, columns) {
            (0..weights.ncols()).for_each(|j| out[(i, j)] += self.shifts[index] * weights[(c, j)]);
        }
        self.inner.add_block(out, (rows, columns), weights, precision)
    }

    fn principal(&self, out: Target<'_>, indices: &[usize]) -> u64 {
        let places = indices.iter().enumerate().map(|(i, &index)| (i, i, index));
        self.shifted(out, |out| self.inner.principal(out, indices), places)
    }

    fn add_columns(
        &self,
        out: &mut Matrix,
        columns: &[usize],
        weights: &Matrix,
        precision: Precision,
    ) -> u64 {
        let touched = self.inner.add_columns(out, columns, weights, precision);
        for j in 0..weights.ncols() {
            for (&i, weight) in columns.iter().zip(weights.col(j)) {
                out[(i, j)] += self.shifts[i] * weight;
            }
        }
        touched
    }

    fn apply(&self, out: &mut Matrix, x: &Matrix, precision: Precision) -> u64 {
        let touched = self.inner.apply(out, x, precision);
        for j in 0..x.ncols() {
            for ((out, x), shift) in out.col_mut(j).iter_mut().zip(x.col(j)).zip(&self.shifts) {
                *out += shift * x;
            }
        }
        touched
    }
}

/// A with a multiple of the identity beneath it or beside it.
///
/// With δ = √λ, minimising ‖Ax − b‖² + λ‖x‖² is least squares on [A; δI] against [b; 0], and also
/// the first part of the minimum-norm solution of [A δI] z = b, which always has one.
#[derive(Clone, Copy)]
pub struct Stacked<'a> {
    inner: &'a dyn Operator,
    grown: Axis,
    delta: f64,
}

impl<'a> Stacked<'a> {
    /// [A; δI] for [`Axis::Rows`], and [A δI] for [`Axis::Columns`].
    pub fn new(inner: &'a dyn Operator, grown: Axis, delta: f64) -> Self {
        Self { inner, grown, delta }
    }

    /// The number of A's lines along the grown axis, and the order of the identity.
    fn sizes(&self) -> (usize, usize) {
        self.grown.orient(self.inner.shape())
    }
}

impl Operator for Stacked<'_> {
    fn shape(&self) -> (usize, usize) {
        let (own, added) = self.sizes();
        self.grown.orient((own + added, added))
    }

    fn entry(&self, row: usize, column: usize) -> f64 {
        let (line, position) = self.grown.orient((row, column));
        match line.checked_sub(self.sizes().0) {
            None => self.inner.entry(row, column),
            Some(added) if added == position => self.delta,
            Some(_) => 0.0,
        }
    }

    fn entries(&self) -> u64 {
        self.inner.entries().max(1)
    }

    fn fast_axis(&self) -> Axis {
        self.inner.fast_axis()
    }

    fn visit(&self, axis: Axis, line: usize, each: &mut dyn FnMut(usize, f64)) -> u64 {
        let own = self.sizes().0;
        if axis == self.grown && line >= own {
            each(line - own, self.delta);
            return 1;
        }
        let touched = self.inner.visit(axis, line, each);
        if axis != self.grown {
            each(own + line, self.delta);
        }
        touched
    }

    fn multiply(&self, axis: Axis, out: &mut Matrix, x: &Matrix) -> u64 {
        let (own, added) = self.sizes();
        if axis == self.grown {
            let mut top = Matrix::default();
            let touched = self.inner.multiply(axis, &mut top, x);
            out.reset(own + added, x.ncols());
            for j in 0..x.ncols() {
                let (upper, lower) = out.col_mut(j).split_at_mut(own);
                upper.copy_from_slice(top.col(j));
                crate::vector::add_scaled(lower, self.delta, x.col(j));
            }
            return touched;
        }
        let touched = self.inner.multiply(axis, out, &Matrix::copy_of(&x.view().subrows(0, own)));
        for j in 0..x.ncols() {
            crate::vector::add_scaled(out.col_mut(j), self.delta, &x.col(j)[own..]);
        }
        touched
    }
}
