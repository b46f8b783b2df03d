//! The vectorised product between two small sets of points, entry by entry.

use sketchmo_linalg::{Faer, MatMut, MatRef, Routines};

use super::space::{AXES, Point, Space};
use crate::profile::{LARGEST_MATERN_ARGUMENT, Profile};
use crate::shape::Metric;
use crate::simd::{Float, Isa, dispatch};

/// Rows that are taken past the columns together: whole vectors at every level.
const STRIP: usize = 64;
/// Columns whose entries are computed together, so that no multiply-add waits for another.
const GROUP: usize = 4;
/// Columns that are stored at once for a matrix product, few enough to stay in cache.
const PANEL: usize = 256;

type Vector<S> = <f64 as Float>::Vector<S>;

/// The two sets of points of a block of the kernel matrix.
#[derive(Clone, Copy)]
pub(super) struct Pair<'a> {
    pub rows: &'a [Point],
    pub columns: &'a [Point],
}

/// Up to [`STRIP`] rows, axis by axis.
struct Strip {
    axes: [[f64; STRIP]; AXES],
    len: usize,
}

/// Computes blocks of the kernel matrix, and holds the scratch for that.
#[derive(Default)]
pub(super) struct Direct {
    entries: Vec<f64>,
}

impl Direct {
    /// `out += K[pair] · weights`.
    pub fn add(
        &mut self,
        space: &Space,
        out: &mut MatMut<'_, f64>,
        pair: Pair<'_>,
        weights: MatRef<'_, f64>,
    ) {
        let only_column = (weights.ncols() == 1).then(|| weights.col(0).try_as_col_major());

        for (top, rows) in (0..).step_by(STRIP).zip(pair.rows.chunks(STRIP)) {
            let strip = Strip::new(rows);
            let mut out = out.as_mut().subrows_mut(top, rows.len());

            // For one vector of weights, the entries never leave the registers.
            if let Some(Some(column)) = only_column {
                let weights = column.as_slice();
                let sums = dispatch!(space.level, s => strip.sums(s, space, pair.columns, weights));
                (0..rows.len()).for_each(|i| out[(i, 0)] += sums[i]);
                continue;
            }

            self.entries.resize(STRIP * PANEL, 0.0);
            for (left, columns) in (0..).step_by(PANEL).zip(pair.columns.chunks(PANEL)) {
                dispatch!(space.level, s => strip.store(s, space, columns, &mut self.entries));
                let block = MatRef::from_column_major_slice(&self.entries, STRIP, PANEL);
                let block = block.submatrix(0, 0, rows.len(), columns.len());
                Faer.add_product(out.as_mut(), 1.0, block, weights.subrows(left, columns.len()));
            }
        }
    }
}

impl Strip {
    fn new(rows: &[Point]) -> Self {
        let mut axes = [[0.0; STRIP]; AXES];
        for (i, point) in rows.iter().enumerate() {
            (0..AXES).for_each(|axis| axes[axis][i] = point[axis]);
        }
        Self { axes, len: rows.len() }
    }

    /// K[strip, columns] · weights.
    #[inline(always)]
    fn sums<S: Isa>(
        &self,
        s: S,
        space: &Space,
        columns: &[Point],
        weights: &[f64],
    ) -> [f64; STRIP] {
        let (groups, rest) = columns.as_chunks::<GROUP>();
        let (group_weights, rest_weights) = weights.as_chunks::<GROUP>();
        let last = filled(rest);
        let last_weights = filled(rest_weights);

        let mut sums = [0.0; STRIP];
        for v in 0..self.len.div_ceil(f64::lanes(s)) {
            let rows = self.vector(s, v);
            let mut sum = f64::splat(s, 0.0);
            for g in 0..columns.len().div_ceil(GROUP) {
                let entries = entries(s, space, &rows, groups.get(g).unwrap_or(&last));
                let weights = group_weights.get(g).unwrap_or(&last_weights);
                for j in 0..GROUP {
                    sum = f64::fma(s, entries[j], f64::splat(s, weights[j]), sum);
                }
            }
            f64::store(s, &mut sums, v, sum);
        }
        sums
    }

    /// Stores K[strip, columns] in `out`, whose columns are [`STRIP`] long.
    #[inline(always)]
    fn store<S: Isa>(&self, s: S, space: &Space, columns: &[Point], out: &mut [f64]) {
        let (groups, rest) = columns.as_chunks::<GROUP>();
        let last = filled(rest);
        let height = STRIP / f64::lanes(s);

        for v in 0..self.len.div_ceil(f64::lanes(s)) {
            let rows = self.vector(s, v);
            for g in 0..columns.len().div_ceil(GROUP) {
                let entries = entries(s, space, &rows, groups.get(g).unwrap_or(&last));
                for j in 0..GROUP {
                    f64::store(s, out, (g * GROUP + j) * height + v, entries[j]);
                }
            }
        }
    }

    /// Vector number `index` of each axis.
    #[inline(always)]
    fn vector<S: Isa>(&self, s: S, index: usize) -> [Vector<S>; AXES] {
        let [x, y, z] = &self.axes;
        [f64::load(s, x, index), f64::load(s, y, index), f64::load(s, z, index)]
    }
}

/// A short group, filled up with zeros.
#[inline(always)]
fn filled<T: Copy + Default>(rest: &[T]) -> [T; GROUP] {
    let mut group = [T::default(); GROUP];
    group[..rest.len()].copy_from_slice(rest);
    group
}

/// The entries of one vector of rows in a group of columns.
#[inline(always)]
fn entries<S: Isa>(
    s: S,
    space: &Space,
    rows: &[Vector<S>; AXES],
    columns: &[Point; GROUP],
) -> [Vector<S>; GROUP] {
    let zero = f64::splat(s, 0.0);

    // −u, from differences in the user's units, which a large offset does not spoil.
    let mut exponents = [zero; GROUP];
    for axis in 0..AXES {
        if axis == space.dimensions {
            break;
        }
        let scale = f64::splat(s, space.scales[axis]);
        for j in 0..GROUP {
            let d = f64::mul(s, f64::sub(s, rows[axis], f64::splat(s, columns[j][axis])), scale);
            exponents[j] = match space.metric {
                Metric::Absolute => f64::sub(s, exponents[j], <f64 as Float>::abs(s, d)),
                _ => f64::fnma(s, d, d, exponents[j]),
            };
        }
    }
    let Profile::Matern { linear, quadratic } = space.profile else {
        return <f64 as Float>::exp2(s, exponents);
    };

    // (1 + linear·r + quadratic·r²) · 2^−r
    let mut factors = [zero; GROUP];
    for j in 0..GROUP {
        let u = <f64 as Float>::min(
            s,
            <f64 as Float>::abs(s, exponents[j]),
            f64::splat(s, LARGEST_MATERN_ARGUMENT),
        );
        let r = <f64 as Float>::sqrt(s, u);
        let affine = f64::fma(s, r, f64::splat(s, linear), f64::splat(s, 1.0));
        factors[j] = f64::fma(s, u, f64::splat(s, quadratic), affine);
        exponents[j] = f64::sub(s, zero, r);
    }
    let mut values = <f64 as Float>::exp2(s, exponents);
    for j in 0..GROUP {
        values[j] = f64::mul(s, values[j], factors[j]);
    }
    values
}
