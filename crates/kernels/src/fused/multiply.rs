//! Products of stored entries with several targets.

use super::sizes::{ENTRY_COLUMNS, GROUP, TALLEST};
use crate::simd::{Float, Isa, Level, dispatch};

/// Runs `$body` over all targets, `$count` at a time from target `$first`. Five targets fill the
/// registers.
macro_rules! by_targets {
    ($targets:expr, |$first:ident, $count:ident| $body:expr) => {{
        let mut $first = 0;
        by_targets!(@ $targets, $first, $count, $body, 5 3 2 1);
    }};
    (@ $targets:expr, $first:ident, $count:ident, $body:expr, $($size:literal)*) => {$(
        while $targets - $first >= $size {
            const $count: usize = $size;
            $body;
            $first += $size;
        }
    )*};
}

/// Adds K · `weights` to `sums`, which has a strip for each target.
///
/// `entries` has a strip for each `near` column, and `weights` has each column's targets together.
pub(super) fn multiply<T: Float>(
    level: Level,
    sums: &mut [T],
    entries: &[T],
    near: &[u8],
    weights: &[T],
) {
    let targets = sums.len() / T::STRIP;
    dispatch!(level, s => by_targets!(targets, |first, COUNT| {
        let sums = &mut sums[first * T::STRIP..];
        add_rows::<_, T, COUNT>(s, sums, entries, near, &weights[first..], targets)
    }));
}

#[inline(always)]
fn add_rows<S: Isa, T: Float, const COUNT: usize>(
    s: S,
    sums: &mut [T],
    entries: &[T],
    near: &[u8],
    weights: &[T],
    targets: usize,
) {
    let height = T::STRIP / T::lanes(s);
    let sums = &mut sums[..COUNT * T::STRIP];

    for part in 0..height / S::HEIGHT {
        let top = part * S::HEIGHT;
        let mut block = [[T::splat(s, T::default()); TALLEST]; COUNT];
        for (column, &j) in entries.chunks_exact(T::STRIP).zip(near) {
            let weights = &weights[usize::from(j) * targets..][..COUNT];
            for t in 0..COUNT {
                let weight = T::splat(s, weights[t]);
                for v in 0..S::HEIGHT {
                    block[t][v] = T::fma(s, T::load(s, column, top + v), weight, block[t][v]);
                }
            }
        }

        for t in 0..COUNT {
            for v in 0..S::HEIGHT {
                let at = t * height + top + v;
                T::store(s, sums, at, T::add(s, T::load(s, sums, at), block[t][v]));
            }
        }
    }
}

/// A sum for each column of a panel and each target.
pub(super) struct ColumnSums<'a> {
    pub values: &'a mut [f64],
    /// The distance between targets.
    pub stride: usize,
}

/// Adds Kᵀ · `weights` to the `near` places of `out`.
///
/// Both hold a whole tile, strip after strip: `entries` with `ENTRY_COLUMNS` lines for each, and
/// `weights` with a line for each target.
pub(super) fn multiply_transposed<T: Float>(
    level: Level,
    out: ColumnSums<'_>,
    entries: &[T],
    near: &[u8],
    weights: &[T],
    targets: usize,
) {
    dispatch!(level, s => by_targets!(targets, |first, COUNT| {
        let out = ColumnSums { values: &mut out.values[first * out.stride..], stride: out.stride };
        add_columns::<_, T, COUNT>(s, out, entries, near, &weights[first * T::STRIP..], targets)
    }));
}

#[inline(always)]
fn add_columns<S: Isa, T: Float, const COUNT: usize>(
    s: S,
    out: ColumnSums<'_>,
    entries: &[T],
    near: &[u8],
    weights: &[T],
    targets: usize,
) {
    let height = T::STRIP / T::lanes(s);
    for (g, near) in near.chunks(S::HEIGHT).enumerate() {
        // A vector of partial sums for each column and target, over the whole tile.
        let mut block = [[T::splat(s, T::default()); TALLEST]; COUNT];
        for (strip, entries) in entries.chunks_exact(ENTRY_COLUMNS * T::STRIP).enumerate() {
            let entries = &entries[g * S::HEIGHT * T::STRIP..][..S::HEIGHT * T::STRIP];
            let weights = &weights[strip * targets * T::STRIP..][..COUNT * T::STRIP];
            for v in 0..height {
                for t in 0..COUNT {
                    let weight = T::load(s, weights, t * height + v);
                    for j in 0..S::HEIGHT {
                        let entry = T::load(s, entries, j * height + v);
                        block[t][j] = T::fma(s, entry, weight, block[t][j]);
                    }
                }
            }
        }

        // Their lanes are added up only once.
        let mut sums = [[T::default(); TALLEST]; COUNT];
        for t in 0..COUNT {
            sums[t] = T::sums(s, block[t]);
        }
        for (j, &place) in near.iter().enumerate() {
            for t in 0..COUNT {
                out.values[t * out.stride + usize::from(place)] += sums[t][j].widen();
            }
        }
    }
}

/// Adds each vector of `lanes` to its `near` place of `out`, and leaves it zero.
pub(super) fn collect<T: Float>(level: Level, out: &mut [f64], lanes: &mut [T], near: &[u8]) {
    dispatch!(level, s => {
        for (near, lanes) in near.chunks(GROUP).zip(lanes.chunks_exact_mut(GROUP * T::lanes(s))) {
            let mut vectors = [T::splat(s, T::default()); GROUP];
            for j in 0..GROUP {
                vectors[j] = T::load(s, lanes, j);
            }
            lanes.fill(T::default());
            for (&place, sum) in near.iter().zip(T::sums(s, vectors)) {
                out[usize::from(place)] += sum.widen();
            }
        }
    });
}
