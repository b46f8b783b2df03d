//! Products of a stored strip of entries with several targets.

use super::{Float, Isa, Level, PANEL, dispatch};

/// Runs `$body` over all targets, `$count` at a time from target `$first`.
macro_rules! by_targets {
    ($targets:expr, |$first:ident, $count:ident| $body:expr) => {{
        let mut $first = 0;
        by_targets!(@ $targets, $first, $count, $body, 5 3 2 1);
    }};
    (@ $targets:expr, $first:ident, $count:ident, $body:expr, $($size:literal)*) => {$(
        while $first + $size <= $targets {
            const $count: usize = $size;
            $body;
            $first += $size;
        }
    )*};
}

/// Adds K · `weights` to `sums`, which has a strip for each target.
///
/// `entries` has a strip for each `near` column, and `weights` has each column's targets together.
pub(crate) fn multiply<T: Float>(
    level: Level,
    sums: &mut [T],
    entries: &[T],
    near: &[u8],
    weights: &[T],
) {
    let targets = sums.len() / T::STRIP;
    dispatch!(level, s => by_targets!(targets, |first, COUNT| {
        let (sums, weights) = (&mut sums[first * T::STRIP..], &weights[first..]);
        add_rows::<_, T, COUNT>(s, sums, entries, near, (weights, targets))
    }));
}

#[inline(always)]
fn add_rows<S: Isa, T: Float, const COUNT: usize>(
    s: S,
    sums: &mut [T],
    entries: &[T],
    near: &[u8],
    (weights, targets): (&[T], usize),
) {
    let (height, sums) = (T::STRIP / T::lanes(s), &mut sums[..COUNT * T::STRIP]);
    for part in 0..height / S::HEIGHT {
        let top = part * S::HEIGHT;
        let mut block = [[T::splat(s, T::default()); 4]; COUNT];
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

/// Adds Kᵀ · `weights` to `lanes`, which has `PANEL` vectors for each target.
///
/// `entries` has a strip for each near column, and `weights` one for each target.
pub(crate) fn multiply_transposed<T: Float>(
    level: Level,
    lanes: &mut [T],
    entries: &[T],
    weights: &[T],
) {
    let targets = weights.len() / T::STRIP;
    dispatch!(level, s => by_targets!(targets, |first, COUNT| {
        let lanes = &mut lanes[first * PANEL * T::lanes(s)..];
        add_columns::<_, T, COUNT>(s, lanes, entries, &weights[first * T::STRIP..])
    }));
}

#[inline(always)]
fn add_columns<S: Isa, T: Float, const COUNT: usize>(
    s: S,
    lanes: &mut [T],
    entries: &[T],
    weights: &[T],
) {
    let (height, lanes) = (T::STRIP / T::lanes(s), &mut lanes[..COUNT * PANEL * T::lanes(s)]);
    for part in 0..height / S::HEIGHT {
        let top = part * S::HEIGHT;
        let mut block = [[T::splat(s, T::default()); 4]; COUNT];
        for t in 0..COUNT {
            for v in 0..S::HEIGHT {
                block[t][v] = T::load(s, weights, t * height + top + v);
            }
        }
        for (j, column) in (0..PANEL).zip(entries.chunks_exact(T::STRIP)) {
            for t in 0..COUNT {
                let mut sum = T::load(s, lanes, t * PANEL + j);
                for v in 0..S::HEIGHT {
                    sum = T::fma(s, T::load(s, column, top + v), block[t][v], sum);
                }
                T::store(s, lanes, t * PANEL + j, sum);
            }
        }
    }
}

/// Adds up the `lanes` of the `near` columns into `out`, whose targets are `stride` apart, and
/// leaves them zero.
pub(crate) fn collect<T: Float>(
    level: Level,
    (out, stride): (&mut [f64], usize),
    lanes: &mut [T],
    near: &[u8],
) {
    dispatch!(level, s => {
        for (out, lanes) in out.chunks_mut(stride).zip(lanes.chunks_exact_mut(PANEL * T::lanes(s))) {
            for (&j, lanes) in near.iter().zip(lanes.chunks_exact_mut(T::lanes(s))) {
                out[usize::from(j)] += T::sum(s, T::load(s, lanes, 0)).widen();
                T::store(s, lanes, 0, T::splat(s, T::default()));
            }
            // The copies that fill up the last group of columns.
            let padding = near.len()..near.len().next_multiple_of(super::GROUP);
            for j in padding {
                T::store(s, lanes, j, T::splat(s, T::default()));
            }
        }
    });
}
