//! Blocks of the matrix on one thread, with the rows packed as tiles for the occasion.

use sketchmo_linalg::{Matrix, Precision, Target, vector};

use crate::KernelMatrix;
use crate::products::{CALL, Call};
use crate::shape::Metric;
use crate::simd::{self, Float, PANEL};
use crate::sources::Sources;
use crate::sweep::{Sweep, WORK, Work, with_kept};
use crate::tile::{Packed, TILE, Tile};

/// Up to this many entries, packing costs more than it saves.
const FEW: usize = 36;

/// Where a tile's entries go.
struct Place<'a, U> {
    out: &'a mut Matrix<U>,
    /// The row of `out` that is the tile's first.
    top: usize,
    /// Whether only the lower triangle is wanted.
    lower: bool,
    precision: Precision,
}

impl KernelMatrix<'_> {
    /// Sets `out` to K[rows, columns]. If `lower`, the two are the same and half is enough.
    pub(crate) fn fill(&self, out: Target<'_>, indices: (&[usize], &[usize]), lower: bool) -> u64 {
        let (rows, columns) = indices;
        let shape = (rows.len(), columns.len());
        let entries = if lower { shape.0 * (shape.0 + 1) / 2 } else { shape.0 * shape.1 };
        if entries <= FEW || self.shape.metric == Metric::Opaque {
            out.fill(shape, lower, |i, j| self.value(rows[i], columns[j]));
            return entries as u64;
        }
        match out {
            Target::Single(out) => self.fill_tiles(out, indices, lower, Precision::Single),
            Target::Double(out) => self.fill_tiles(out, indices, lower, Precision::Double),
        }
    }

    fn fill_tiles<U: Float>(
        &self,
        out: &mut Matrix<U>,
        (rows, columns): (&[usize], &[usize]),
        lower: bool,
        precision: Precision,
    ) -> u64 {
        out.reset(rows.len(), columns.len());
        let (setting, mut evaluated) = ((&self.shape, self.level), 0);
        with_kept(&CALL, |Call { sources, tile, staging, .. }| {
            sources.gather(setting, &self.points, columns);
            for (index, rows) in rows.chunks(TILE).enumerate() {
                tile.pack(setting, (&self.points, rows), &[precision], staging);
                let place = Place { out, top: index * TILE, lower, precision };
                evaluated += with_kept(&WORK, |(single, double)| match tile.single(precision) {
                    Some(packed) => self.fill_tile(place, (tile, packed), sources, single),
                    None => self.fill_tile(place, (tile, &tile.double), sources, double),
                });
            }
        });
        if lower {
            // The expansion leaves rounding errors on the diagonal too.
            for (i, &row) in rows.iter().enumerate() {
                out[(i, i)] = U::narrow(self.self_value(row));
            }
        }
        evaluated
    }

    fn fill_tile<T: Float, U: Float>(
        &self,
        Place { out, top, lower, precision }: Place<'_, U>,
        (tile, packed): (&Tile, &Packed<T>),
        sources: &Sources,
        Work { panel, entries, .. }: &mut Work<T>,
    ) -> u64 {
        let (shape, level, bottom) = (&self.shape, self.level, top + tile.rows.len());
        let limit = (shape.metric, shape.reach(precision));
        let mut evaluated = 0;
        entries.reshape(PANEL * T::STRIP);
        for p in 0..if lower { bottom.div_ceil(PANEL) } else { sources.panels() } {
            simd::prepare(level, panel, (tile, packed), &sources.panel(p), limit);
            let column = |&j: &u8| p * PANEL + usize::from(j);
            for (strip, start) in (top..bottom).step_by(T::STRIP).enumerate() {
                let end = bottom.min(start + T::STRIP);
                let count = panel.near.partition_point(|j| !lower || column(j) < end);
                if count == 0 {
                    continue;
                }
                simd::evaluate(level, entries, (packed, panel), (strip, count), shape.profile);
                let columns = panel.near[..count].iter().zip(entries.chunks_exact(T::STRIP));
                simd::dispatch!(level, _s => {
                    for (j, values) in columns {
                        let first = if lower { start.max(column(j)) } else { start };
                        let out = &mut out.col_mut(column(j))[first..end];
                        if out.len() == T::STRIP {
                            // The same copy, with a length that the compiler knows.
                            convert(&mut out[..T::STRIP], values);
                        } else {
                            convert(out, &values[first - start..]);
                        }
                        evaluated += (end - first) as u64;
                    }
                });
            }
        }
        evaluated
    }

    /// Adds K[rows, columns] · weights to `out`.
    pub(crate) fn add_tiles(
        &self,
        out: &mut Matrix,
        (rows, columns): (&[usize], &[usize]),
        weights: &Matrix,
        precision: Precision,
    ) -> u64 {
        let (setting, targets, row_points) =
            ((&self.shape, self.level), weights.ncols(), &self.points);
        if targets == 0 {
            return 0;
        }
        if rows.len() * columns.len() <= FEW {
            for (j, &column) in columns.iter().enumerate() {
                for (i, &row) in rows.iter().enumerate() {
                    let entry = self.value(row, column);
                    (0..targets).for_each(|t| out[(i, t)] += entry * weights[(j, t)]);
                }
            }
            return (rows.len() * columns.len()) as u64;
        }
        with_kept(&CALL, |Call { sources, scales, weights: scaled, sums, tile, staging }| {
            sources.gather(setting, row_points, columns);
            scales.measure(weights);
            scales.by_row(scaled, (weights, 0..columns.len()), precision);
            let weights = &*scaled;
            let sweep = Sweep { matrix: self, row_points, sources, weights, targets, precision };
            let mut evaluated = 0;
            for (index, rows) in rows.chunks(TILE).enumerate() {
                tile.pack(setting, (row_points, rows), &[precision], staging);
                sums.clear();
                sums.resize(rows.len() * targets, 0.0);
                evaluated += sweep.add(sums, tile, None);
                for (t, sums) in sums.chunks_exact(rows.len()).enumerate() {
                    let out = &mut out.col_mut(t)[index * TILE..][..rows.len()];
                    vector::add_scaled(out, scales.inverse(t), sums);
                }
            }
            evaluated
        })
    }
}

#[inline(always)]
fn convert<T: Float, U: Float>(out: &mut [U], values: &[T]) {
    for (out, value) in out.iter_mut().zip(values) {
        *out = U::narrow(value.widen());
    }
}
