//! Operators that add a ridge to another operator.

use crate::{Axis, Matrix, Operator, Precision, Real, Storage, SymmetricOperator, Target, vector};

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

    /// Fills `out` by `fill`, then adds the shifts at `places`.
    fn fill_and_shift<T: Real>(
        &self,
        out: &mut Matrix<T>,
        fill: impl FnOnce(Target<'_>) -> u64,
        places: impl IntoIterator<Item = DiagonalPlace>,
    ) -> u64 {
        let touched = fill(T::target(out));
        for place in places {
            let entry = &mut out[(place.row, place.column)];
            *entry = T::narrow(entry.widen() + self.shifts[place.index]);
        }
        touched
    }
}

/// Where a block holds diagonal entry `index` of the whole matrix.
struct DiagonalPlace {
    row: usize,
    column: usize,
    index: usize,
}

/// The places in the block of `rows` and `columns` that lie on the whole matrix's diagonal.
fn diagonal_places(rows: &[usize], columns: &[usize]) -> Vec<DiagonalPlace> {
    let mut by_index: Vec<(usize, usize)> = columns.iter().copied().zip(0..).collect();
    by_index.sort_unstable();

    let mut places = Vec::new();
    for (row, &index) in rows.iter().enumerate() {
        let first = by_index.partition_point(|&(other, _)| other < index);
        let matches = by_index[first..].iter().take_while(|&&(other, _)| other == index);
        places.extend(matches.map(|&(_, column)| DiagonalPlace { row, column, index }));
    }
    places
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
        let places = diagonal_places(rows, columns);
        let fill = |out: Target<'_>| self.inner.block(out, rows, columns);
        match out {
            Target::Double(out) => self.fill_and_shift(out, fill, places),
            Target::Single(out) => self.fill_and_shift(out, fill, places),
        }
    }

    fn add_block(
        &self,
        out: &mut Matrix,
        block: (&[usize], &[usize]),
        weights: &Matrix,
        precision: Precision,
    ) -> u64 {
        let (rows, columns) = block;
        for DiagonalPlace { row, column, index } in diagonal_places(rows, columns) {
            for j in 0..weights.ncols() {
                out[(row, j)] += self.shifts[index] * weights[(column, j)];
            }
        }
        self.inner.add_block(out, block, weights, precision)
    }

    fn principal(&self, out: Target<'_>, indices: &[usize]) -> u64 {
        let place = |(i, &index)| DiagonalPlace { row: i, column: i, index };
        let places = indices.iter().enumerate().map(place);
        let fill = |out: Target<'_>| self.inner.principal(out, indices);
        match out {
            Target::Double(out) => self.fill_and_shift(out, fill, places),
            Target::Single(out) => self.fill_and_shift(out, fill, places),
        }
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
        let (own, _) = self.sizes();
        match line.checked_sub(own) {
            None => self.inner.entry(row, column),
            Some(added) if added == position => self.delta,
            Some(_) => 0.0,
        }
    }

    fn entries(&self) -> u64 {
        self.inner.entries().max(1)
    }

    fn storage(&self) -> Storage<'_> {
        let Self { inner, grown, delta } = *self;
        Storage::Stacked { inner, grown, delta }
    }

    fn fast_axis(&self) -> Axis {
        self.inner.fast_axis()
    }

    fn visit(&self, axis: Axis, line: usize, each: &mut dyn FnMut(usize, f64)) -> u64 {
        let (own, _) = self.sizes();
        let is_added_line = axis == self.grown && line >= own;
        if is_added_line {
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

        // [B; δI]·x = [B·x; δx]
        if axis == self.grown {
            let mut top = Matrix::default();
            let touched = self.inner.multiply(axis, &mut top, x);
            out.reset(own + added, x.ncols());
            for j in 0..x.ncols() {
                let (upper, lower) = out.col_mut(j).split_at_mut(own);
                upper.copy_from_slice(top.col(j));
                vector::add_scaled(lower, self.delta, x.col(j));
            }
            return touched;
        }

        // [B δI]·[x₁; x₂] = B·x₁ + δx₂
        let top = Matrix::copy_of(&x.view().subrows(0, own));
        let touched = self.inner.multiply(axis, out, &top);
        for j in 0..x.ncols() {
            vector::add_scaled(out.col_mut(j), self.delta, &x.col(j)[own..]);
        }
        touched
    }
}
