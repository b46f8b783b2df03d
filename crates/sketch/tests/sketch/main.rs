//! Samplers and sketches draw what they say, from their address alone.

mod conformance;
mod distributions;
mod sketches;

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

#[test]
fn cells_partition_the_points_and_find_the_nearest_earlier_cell() {
    // Ten clusters of eight points on a line, with the clusters interleaved.
    let place = |i: usize| (100 * (i % 10) + i / 10) as f64;
    let points = sketchmo_linalg::Matrix::from_fn(80, 1, |i, _| place(i));
    let cells = sketchmo_sketch::Cells::new(&points, 8, 3).unwrap();
    let mut all = cells.members().concat();
    all.sort_unstable();
    assert_eq!(all, Vec::from_iter(0..80));
    let cluster = |cell: usize| cells.members()[cell][0] % 10;
    for (cell, members) in cells.members().iter().enumerate() {
        assert!(members.iter().all(|index| index % 10 == cluster(cell)));
        let gap = |other: usize| cluster(other).abs_diff(cluster(cell));
        let found = cells.nearest_before(cell, 1).first().map(|&other| gap(other));
        assert_eq!(found, (0..cell).map(gap).min());
    }
}
