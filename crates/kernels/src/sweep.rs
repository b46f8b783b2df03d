//! One tile times many columns, on one thread.

use std::cell::Cell;
use std::thread::LocalKey;

use sketchmo_linalg::Precision;

use crate::KernelMatrix;
use crate::points::Points;
use crate::shape::{Metric, Profile};
use crate::simd::{self, Aligned, ENTRY_COLUMNS, Float, PANEL, Pair, Prepared};
use crate::sources::Sources;
use crate::tile::{Packed, Tile};

/// Sums move from the working precision to `f64` after this many panels, to bound their error.
const PANELS_PER_FLUSH: usize = 8;

/// Scratch that a thread keeps between calls.
pub(crate) type Kept<T> = Cell<Option<Box<T>>>;

/// Lends this thread's scratch. It is taken out meanwhile, because rayon or a custom kernel may
/// start another call on the same thread.
pub(crate) fn with_kept<T: Default, R>(
    key: &'static LocalKey<Kept<T>>,
    body: impl FnOnce(&mut T) -> R,
) -> R {
    let mut scratch = key.take().unwrap_or_default();
    let result = body(&mut scratch);
    key.set(Some(scratch));
    result
}

/// Scratch for the inner loops.
#[derive(Default)]
pub(crate) struct Work<T> {
    pub panel: Prepared<T>,
    /// A strip of entries for each near column.
    pub entries: Aligned<T>,
    /// Strip after strip, each with a line for every target.
    sums: Aligned<T>,
    /// A vector of partial sums for each near column, in a fused symmetric product.
    lanes: Aligned<T>,
}

thread_local! {
    pub(crate) static WORK: Kept<(Work<f32>, Work<f64>)> = const { Cell::new(None) };
}

/// The other half of a symmetric product: `sums += Kᵀ · weights`.
pub(crate) struct Mirror<'a> {
    /// The tile's own weights, by strip, in the precision that the tile runs in.
    pub weights: &'a Pair,
    /// A line of the sources' sums for each target.
    pub sums: &'a mut [f64],
}

/// Weighted columns, ready to be multiplied with any tile.
pub(crate) struct Sweep<'a> {
    pub matrix: &'a KernelMatrix<'a>,
    /// The points that the tiles' rows refer to.
    pub row_points: &'a Points,
    pub sources: &'a Sources,
    /// Each column's targets together.
    pub weights: &'a Pair,
    pub targets: usize,
    pub precision: Precision,
}

impl Sweep<'_> {
    /// Adds K[tile, sources] · weights to `out`, which has a line of rows for each target, and
    /// returns the number of entries evaluated.
    pub fn add(&self, out: &mut [f64], tile: &Tile, mirror: Option<Mirror<'_>>) -> u64 {
        if self.matrix.shape.metric == Metric::Opaque {
            return self.add_plainly(out, tile, mirror);
        }
        with_kept(&WORK, |(single, double)| match tile.single(self.precision) {
            Some(packed) => self.add_packed(out, (tile, packed), mirror, single),
            None => self.add_packed(out, (tile, &tile.double), mirror, double),
        })
    }

    fn add_packed<T: Float>(
        &self,
        out: &mut [f64],
        (tile, packed): (&Tile, &Packed<T>),
        mut mirror: Option<Mirror<'_>>,
        work: &mut Work<T>,
    ) -> u64 {
        let (shape, level, targets) = (&self.matrix.shape, self.matrix.level, self.targets);
        let (rows, columns) = (tile.rows.len(), self.sources.columns.len());
        let (limit, size) = ((shape.metric, shape.reach(self.precision)), targets * T::STRIP);
        let Work { panel, entries, sums, lanes } = work;
        let strips = rows.div_ceil(T::STRIP);
        let (mut evaluated, mut pending) = (0, 0);
        for p in 0..self.sources.panels() {
            simd::prepare(level, panel, (tile, packed), &self.sources.panel(p), limit);
            let count = panel.near.len();
            if count == 0 {
                continue;
            }
            if pending == 0 {
                sums.reset(strips * size);
            }
            let weights = &self.weights.get::<T>()[p * PANEL * targets..];
            let mirror = mirror.as_mut().map(|m| (m.weights.get(), &mut m.sums[p * PANEL..]));
            if targets > 1 || shape.profile != Profile::Exponential {
                // Only the transposed product needs more than one strip of entries at a time.
                let (kept, length) =
                    (if mirror.is_some() { strips } else { 1 }, ENTRY_COLUMNS * T::STRIP);
                entries.reshape(kept * length);
                for (strip, sums) in sums.chunks_exact_mut(size).enumerate() {
                    let entries = &mut entries[strip % kept * length..];
                    simd::evaluate(level, entries, (packed, panel), (strip, count), shape.profile);
                    simd::multiply(level, sums, entries, &panel.near, weights);
                }
                if let Some((own, out)) = mirror {
                    simd::multiply_transposed(
                        level,
                        (out, columns),
                        entries,
                        &panel.near,
                        (own, targets),
                    );
                }
            } else if let Some((own, out)) = mirror {
                // The widest vector is a quarter of a strip. `collect` leaves the lanes zero.
                lanes.reshape(PANEL * T::STRIP / 4);
                simd::fused(level, sums, (packed, panel), weights, Some((own, lanes)));
                simd::collect(level, out, lanes, &panel.near);
            } else {
                simd::fused(level, sums, (packed, panel), weights, None);
            }
            evaluated += (rows * count) as u64;
            pending += 1;
            if pending == PANELS_PER_FLUSH {
                flush(out, sums, targets);
                pending = 0;
            }
        }
        if pending > 0 {
            flush(out, sums, targets);
        }
        evaluated
    }

    /// One call of the kernel function for each entry.
    fn add_plainly(&self, out: &mut [f64], tile: &Tile, mut mirror: Option<Mirror<'_>>) -> u64 {
        let (rows, columns, targets) = (tile.rows.len(), self.sources.columns.len(), self.targets);
        let weights = self.weights.double.chunks_exact(targets);
        for (j, (&column, weights)) in self.sources.columns.iter().zip(weights).enumerate() {
            let y = self.matrix.points.get(column);
            for (i, &row) in tile.rows.iter().enumerate() {
                let entry = self.matrix.kernel.value(self.row_points.get(row), y);
                for (t, weight) in weights.iter().enumerate() {
                    out[t * rows + i] += entry * weight;
                    if let Some(Mirror { weights, sums }) = &mut mirror {
                        let at = (i / f64::STRIP * targets + t) * f64::STRIP + i % f64::STRIP;
                        sums[t * columns + j] += entry * weights.double[at];
                    }
                }
            }
        }
        (rows * columns) as u64
    }
}

/// Adds sums that are stored by strip to `out`, which has a line for each target.
fn flush<T: Float>(out: &mut [f64], sums: &[T], targets: usize) {
    for (t, line) in out.chunks_exact_mut(out.len() / targets).enumerate() {
        for (out, strip) in line.chunks_mut(T::STRIP).zip(sums.chunks_exact(targets * T::STRIP)) {
            out.iter_mut().zip(&strip[t * T::STRIP..]).for_each(|(out, sum)| *out += sum.widen());
        }
    }
}
