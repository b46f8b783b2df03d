//! Samplers and sketches draw what they say, from their address alone.

mod cells;
mod conformance;
mod distributions;
mod sketches;
mod table;

use sketchmo_sketch::{Draw, Sampler};

/// Block number `ordinal` of a run with batches of 4.
fn address(ordinal: usize) -> Draw<'static> {
    Draw::new(7, (ordinal / 4) as u64, ordinal % 4, 4)
}

fn block(sampler: &dyn Sampler, ordinal: usize) -> Vec<usize> {
    let mut out = Vec::new();
    sampler.sample(&mut out, &address(ordinal));
    out
}
