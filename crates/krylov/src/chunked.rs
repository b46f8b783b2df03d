//! Operations on long vectors, shared among threads in fixed chunks so that their bits do not vary.

use std::ops::Range;

use rayon::prelude::*;
use sketchmo_contraction::linalg::{Matrix, vector};

/// The entries in a chunk: enough to be worth waking a thread for.
pub(crate) const CHUNK: usize = 1 << 13;

pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    if a.len() <= CHUNK {
        return vector::dot(a, b);
    }
    let parts = a.par_chunks(CHUNK).zip(b.par_chunks(CHUNK)).map(|(a, b)| vector::dot(a, b));
    parts.collect::<Vec<f64>>().iter().sum()
}

/// Calls `change(entry of out, entry of x)` for each place.
pub(crate) fn update<T: Copy + Sync>(
    out: &mut [f64],
    x: &[T],
    change: impl Fn(&mut f64, T) + Sync,
) {
    let chunk = |(out, x): (&mut [f64], &[T])| {
        out.iter_mut().zip(x).for_each(|(out, &x)| change(out, x));
    };
    if out.len() <= CHUNK {
        chunk((out, x));
    } else {
        out.par_chunks_mut(CHUNK).zip(x.par_chunks(CHUNK)).for_each(chunk);
    }
}

/// The sums of what `part` gives for each chunk of `out`, which it gets with the chunk's places.
/// Several operations on one chunk cost little more than one, since it stays in the cache.
pub(crate) fn sums<const N: usize>(
    out: &mut [f64],
    part: impl Fn(&mut [f64], Range<usize>) -> [f64; N] + Sync,
) -> [f64; N] {
    if out.len() <= CHUNK {
        let places = 0..out.len();
        return part(out, places);
    }
    let chunk = |(index, out): (usize, &mut [f64])| {
        let places = index * CHUNK..index * CHUNK + out.len();
        part(out, places)
    };
    let parts: Vec<_> = out.par_chunks_mut(CHUNK).enumerate().map(chunk).collect();
    std::array::from_fn(|k| parts.iter().map(|part| part[k]).sum())
}

/// The inner product of `x` with each of `columns`.
pub(crate) fn dots(columns: &[Matrix], x: &[f64]) -> Vec<f64> {
    let chunk = |(index, x): (usize, &[f64])| -> Vec<f64> {
        let dot = |column: &Matrix| vector::dot(&column.col(0)[index * CHUNK..][..x.len()], x);
        columns.iter().map(dot).collect()
    };
    let parts: Vec<_> = x.par_chunks(CHUNK).enumerate().map(chunk).collect();
    (0..columns.len()).map(|k| parts.iter().map(|part| part[k]).sum()).collect()
}

/// Adds each of `columns` times its weight to `out`, and returns the squared norm of the result.
pub(crate) fn add_combination(out: &mut [f64], columns: &[Matrix], weights: &[f64]) -> f64 {
    let [squares] = sums(out, |out, places| {
        for (column, &weight) in columns.iter().zip(weights) {
            vector::add_scaled(out, weight, &column.col(0)[places.clone()]);
        }
        [vector::dot(out, out)]
    });
    squares
}

/// `out += scale · x`.
pub(crate) fn add_scaled(out: &mut [f64], scale: f64, x: &[f64]) {
    update(out, x, |out, x| *out += scale * x);
}
