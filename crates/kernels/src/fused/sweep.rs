//! One tile times many columns, on one thread.

use std::cell::Cell;

use sketchmo_linalg::Precision;

use super::context::Context;
use super::entries::{MirrorLanes, add_unstored, evaluate};
use super::multiply::{ColumnSums, collect, multiply, multiply_transposed};
use super::prepare::{Prepared, prepare};
use super::sizes::{ENTRY_COLUMNS, PANEL, TALLEST};
use super::sources::Sources;
use super::tile::{Packed, PackedTile, Staging, Tile};
use super::weights::Scales;
use crate::points::Points;
use crate::profile::Profile;
use crate::scratch::{Kept, with_kept};
use crate::simd::{Aligned, BothPrecisions, Float};

/// Sums move from the working precision to `f64` after this many panels, to bound their error.
const PANELS_PER_FLUSH: usize = 8;

/// Scratch for setting up the sweeps of one call.
#[derive(Default)]
pub(super) struct Call {
    pub sources: Sources,
    pub scales: Scales,
    pub weights: BothPrecisions,
    pub sums: Vec<f64>,
    pub tile: Tile,
    pub staging: Staging,
}

/// Scratch for the inner loops.
#[derive(Default)]
pub(super) struct Work<T> {
    pub panel: Prepared<T>,
    /// A strip of entries for each near column.
    pub entries: Aligned<T>,
    /// Strip after strip, each with a line for every target.
    sums: Aligned<T>,
    /// A vector of partial sums for each near column, in a symmetric product that stores no entries.
    lanes: Aligned<T>,
}

/// That scratch, for each precision.
#[derive(Default)]
pub(super) struct Works {
    pub single: Work<f32>,
    pub double: Work<f64>,
}

thread_local! {
    pub(super) static CALL: Kept<Call> = const { Cell::new(None) };
    pub(super) static WORK: Kept<Works> = const { Cell::new(None) };
}

/// The other half of a symmetric product: `sums += Kᵀ · weights`.
pub(super) struct Mirror<'a> {
    /// The tile's own weights, by strip, in the precision that the tile runs in.
    pub weights: &'a BothPrecisions,
    /// A line of the sources' sums for each target.
    pub sums: &'a mut [f64],
}

impl Mirror<'_> {
    /// The same, with the sums starting at this column.
    fn starting_at(&mut self, column: usize) -> Mirror<'_> {
        Mirror { weights: self.weights, sums: &mut self.sums[column..] }
    }
}

/// Weighted columns, ready to be multiplied with any tile.
pub(super) struct Sweep<'a> {
    pub context: &'a Context,
    /// The points that the tiles' rows refer to.
    pub row_points: &'a Points,
    pub sources: &'a Sources,
    /// Each column's targets together.
    pub weights: &'a BothPrecisions,
    pub targets: usize,
    pub precision: Precision,
}

impl Sweep<'_> {
    /// Adds K[tile, sources] · weights to `out`, which has a line of rows for each target, and
    /// returns the number of entries evaluated.
    pub fn add(&self, out: &mut [f64], tile: &Tile, mirror: Option<Mirror<'_>>) -> u64 {
        if self.context.shape.is_opaque() {
            return self.add_entry_by_entry(out, tile, mirror);
        }
        with_kept(&WORK, |Works { single, double }| match tile.single(self.precision) {
            Some(tile) => self.add_packed(out, tile, mirror, single),
            None => self.add_packed(out, tile.double(), mirror, double),
        })
    }

    fn add_packed<T: Float>(
        &self,
        out: &mut [f64],
        tile: PackedTile<'_, T>,
        mut mirror: Option<Mirror<'_>>,
        work: &mut Work<T>,
    ) -> u64 {
        let rows = tile.tile.rows.len();
        let strips = rows.div_ceil(T::STRIP);
        let fits_registers =
            self.targets == 1 && self.context.shape.profile == Profile::Exponential;

        let mut evaluated = 0;
        let mut unflushed = 0;
        for index in 0..self.sources.panels() {
            prepare(
                self.context,
                &mut work.panel,
                tile,
                &self.sources.panel(index),
                self.precision,
            );
            if work.panel.near.is_empty() {
                continue;
            }
            if unflushed == 0 {
                work.sums.reset(strips * self.targets * T::STRIP);
            }

            let weights = &self.weights.get::<T>()[index * PANEL * self.targets..];
            let mirror = mirror.as_mut().map(|mirror| mirror.starting_at(index * PANEL));
            if fits_registers {
                self.add_panel_unstored(work, tile.packed, weights, mirror);
            } else {
                self.add_panel_stored(work, tile.packed, weights, mirror);
            }
            evaluated += (rows * work.panel.near.len()) as u64;

            unflushed += 1;
            if unflushed == PANELS_PER_FLUSH {
                flush(out, &work.sums, self.targets);
                unflushed = 0;
            }
        }
        if unflushed > 0 {
            flush(out, &work.sums, self.targets);
        }
        evaluated
    }

    /// Multiplies the prepared panel's entries while they are still in registers.
    fn add_panel_unstored<T: Float>(
        &self,
        work: &mut Work<T>,
        packed: &Packed<T>,
        weights: &[T],
        mirror: Option<Mirror<'_>>,
    ) {
        let level = self.context.level;
        let Work { panel, sums, lanes, .. } = work;
        let Some(mirror) = mirror else {
            return add_unstored(level, sums, packed, panel, weights, None);
        };

        // A strip is `TALLEST` of the widest vectors. `collect` leaves the lanes zero.
        lanes.reshape(PANEL * T::STRIP / TALLEST);
        let mirror_lanes = MirrorLanes { row_weights: mirror.weights.get(), lanes };
        add_unstored(level, sums, packed, panel, weights, Some(mirror_lanes));
        collect(level, mirror.sums, lanes, &panel.near);
    }

    /// Stores the prepared panel's entries strip by strip, and multiplies them with all targets.
    fn add_panel_stored<T: Float>(
        &self,
        work: &mut Work<T>,
        packed: &Packed<T>,
        weights: &[T],
        mirror: Option<Mirror<'_>>,
    ) {
        let level = self.context.level;
        let Work { panel, entries, sums, .. } = work;
        let sums_per_strip = self.targets * T::STRIP;
        let entries_per_strip = ENTRY_COLUMNS * T::STRIP;

        // Only the transposed product needs more than one strip of entries at a time.
        let kept_strips = if mirror.is_some() { sums.len() / sums_per_strip } else { 1 };
        entries.reshape(kept_strips * entries_per_strip);
        for (strip, sums) in sums.chunks_exact_mut(sums_per_strip).enumerate() {
            let entries = &mut entries[strip % kept_strips * entries_per_strip..];
            evaluate(self.context, entries, packed, panel, strip, panel.near.len());
            multiply(level, sums, entries, &panel.near, weights);
        }

        if let Some(Mirror { weights, sums }) = mirror {
            let out = ColumnSums { values: sums, stride: self.sources.columns.len() };
            multiply_transposed(level, out, entries, &panel.near, weights.get(), self.targets);
        }
    }

    /// One call of the kernel function for each entry.
    fn add_entry_by_entry(
        &self,
        out: &mut [f64],
        tile: &Tile,
        mut mirror: Option<Mirror<'_>>,
    ) -> u64 {
        let rows = tile.rows.len();
        let columns = self.sources.columns.len();
        let weights = self.weights.double.chunks_exact(self.targets);

        for (j, (&column, weights)) in self.sources.columns.iter().zip(weights).enumerate() {
            let y = self.context.points.get(column);
            for (i, &row) in tile.rows.iter().enumerate() {
                let entry = self.context.kernel.value(self.row_points.get(row), y);
                for (target, weight) in weights.iter().enumerate() {
                    out[target * rows + i] += entry * weight;
                    if let Some(Mirror { weights, sums }) = &mut mirror {
                        let line = i / f64::STRIP * self.targets + target;
                        let row_weight = weights.double[line * f64::STRIP + i % f64::STRIP];
                        sums[target * columns + j] += entry * row_weight;
                    }
                }
            }
        }
        (rows * columns) as u64
    }
}

/// Adds sums that are stored by strip to `out`, which has a line for each target.
fn flush<T: Float>(out: &mut [f64], sums: &[T], targets: usize) {
    for (target, line) in out.chunks_exact_mut(out.len() / targets).enumerate() {
        for (out, strip) in line.chunks_mut(T::STRIP).zip(sums.chunks_exact(targets * T::STRIP)) {
            let sums = &strip[target * T::STRIP..];
            out.iter_mut().zip(sums).for_each(|(out, sum)| *out += sum.widen());
        }
    }
}
