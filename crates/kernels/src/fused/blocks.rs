//! Blocks of the matrix on one thread, with the rows packed as tiles for the occasion.

use sketchmo_linalg::{Matrix, Precision, Target, vector};

use super::context::Context;
use super::entries::evaluate;
use super::prepare::prepare;
use super::sizes::{PANEL, TILE};
use super::sources::Sources;
use super::sweep::{CALL, Call, Sweep, WORK, Work, Works};
use super::tile::PackedTile;
use crate::product::Block;
use crate::scratch::with_kept;
use crate::simd::{Float, dispatch};

/// Up to this many entries, packing costs more than it saves.
const FEW_ENTRIES: usize = 36;

/// `out = K[block]`.
pub(super) fn fill(context: &Context, out: Target<'_>, block: Block<'_>) -> u64 {
    let Block { rows, columns, lower } = block;
    if block.entries() <= FEW_ENTRIES || context.shape.is_opaque() {
        out.fill((rows.len(), columns.len()), lower, |i, j| context.entry(rows[i], columns[j]));
        return block.entries() as u64;
    }

    match out {
        Target::Single(out) => fill_by_tiles(context, out, block, Precision::Single),
        Target::Double(out) => fill_by_tiles(context, out, block, Precision::Double),
    }
}

fn fill_by_tiles<U: Float>(
    context: &Context,
    out: &mut Matrix<U>,
    block: Block<'_>,
    precision: Precision,
) -> u64 {
    let Block { rows, columns, lower } = block;
    out.reset(rows.len(), columns.len());

    let mut evaluated = 0;
    with_kept(&CALL, |Call { sources, tile, staging, .. }| {
        sources.gather(context, columns);
        for (index, rows) in rows.chunks(TILE).enumerate() {
            tile.pack(context, &context.points, rows, &[precision], staging);
            let mut band = Band { context, sources, out, top: index * TILE, lower, precision };
            evaluated +=
                with_kept(&WORK, |Works { single, double }| match tile.single(precision) {
                    Some(tile) => band.fill(tile, single),
                    None => band.fill(tile.double(), double),
                });
        }
    });

    // The expansion leaves rounding errors on the diagonal too.
    if lower {
        for (i, &row) in rows.iter().enumerate() {
            out[(i, i)] = U::narrow(context.diagonal_entry(row));
        }
    }
    evaluated
}

/// The rows of a block that one tile fills.
struct Band<'a, U> {
    context: &'a Context,
    sources: &'a Sources,
    out: &'a mut Matrix<U>,
    /// The row of `out` that is the tile's first.
    top: usize,
    /// Whether only the lower triangle is wanted.
    lower: bool,
    precision: Precision,
}

impl<U: Float> Band<'_, U> {
    fn fill<T: Float>(&mut self, tile: PackedTile<'_, T>, work: &mut Work<T>) -> u64 {
        let Self { context, sources, top, lower, precision, .. } = *self;
        let Work { panel, entries, .. } = work;
        let bottom = top + tile.tile.rows.len();
        let panels = if lower { bottom.div_ceil(PANEL) } else { sources.panels() };
        entries.reshape(PANEL * T::STRIP);

        let mut evaluated = 0;
        for index in 0..panels {
            prepare(context, panel, tile, &sources.panel(index), precision);
            let column_of = |&place: &u8| index * PANEL + usize::from(place);

            for (strip, start) in (top..bottom).step_by(T::STRIP).enumerate() {
                let end = bottom.min(start + T::STRIP);
                let wanted = panel.near.partition_point(|place| !lower || column_of(place) < end);
                if wanted == 0 {
                    continue;
                }
                evaluate(context, entries, tile.packed, panel, strip, wanted);

                let columns = panel.near[..wanted].iter().zip(entries.chunks_exact(T::STRIP));
                dispatch!(context.level, _s => {
                    for (place, values) in columns {
                        let column = column_of(place);
                        let first = if lower { start.max(column) } else { start };
                        let out = &mut self.out.col_mut(column)[first..end];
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
}

#[inline(always)]
fn convert<T: Float, U: Float>(out: &mut [U], values: &[T]) {
    for (out, value) in out.iter_mut().zip(values) {
        *out = U::narrow(value.widen());
    }
}

/// `out += K[block] · weights`.
pub(super) fn add_product(
    context: &Context,
    out: &mut Matrix,
    block: Block<'_>,
    weights: &Matrix,
    precision: Precision,
) -> u64 {
    let Block { rows, columns, .. } = block;
    let targets = weights.ncols();
    if targets == 0 {
        return 0;
    }
    if block.entries() <= FEW_ENTRIES {
        return add_entry_by_entry(context, out, block, weights);
    }

    with_kept(&CALL, |Call { sources, scales, weights: scaled, sums, tile, staging }| {
        sources.gather(context, columns);
        scales.measure(weights);
        scales.by_row(scaled, weights, 0..columns.len(), precision);
        let row_points = &context.points;
        let sweep = Sweep { context, row_points, sources, weights: scaled, targets, precision };

        let mut evaluated = 0;
        for (index, rows) in rows.chunks(TILE).enumerate() {
            tile.pack(context, row_points, rows, &[precision], staging);
            sums.clear();
            sums.resize(rows.len() * targets, 0.0);
            evaluated += sweep.add(sums, tile, None);

            for (target, sums) in sums.chunks_exact(rows.len()).enumerate() {
                let out = &mut out.col_mut(target)[index * TILE..][..rows.len()];
                vector::add_scaled(out, scales.inverse(target), sums);
            }
        }
        evaluated
    })
}

fn add_entry_by_entry(
    context: &Context,
    out: &mut Matrix,
    block: Block<'_>,
    weights: &Matrix,
) -> u64 {
    for (j, &column) in block.columns.iter().enumerate() {
        for (i, &row) in block.rows.iter().enumerate() {
            let entry = context.entry(row, column);
            for target in 0..weights.ncols() {
                out[(i, target)] += entry * weights[(j, target)];
            }
        }
    }
    block.entries() as u64
}
