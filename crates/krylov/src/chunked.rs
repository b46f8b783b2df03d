//! Operations on long vectors, shared among threads in fixed chunks so that their bits do not vary.

use rayon::prelude::*;
use sketchmo_contraction::linalg::vector;

/// The entries in a chunk: enough to be worth waking a thread for.
pub(crate) const CHUNK: usize = 1 << 14;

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

/// `out += scale · x`.
pub(crate) fn add_scaled(out: &mut [f64], scale: f64, x: &[f64]) {
    update(out, x, |out, x| *out += scale * x);
}
