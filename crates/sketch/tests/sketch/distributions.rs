use std::collections::{BTreeMap, BTreeSet};

use sketchmo_linalg::{Axis, Dense, Matrix, Sparse, Symmetric};
use sketchmo_sketch::{GraphBlocks, Memoised, Partition, Stream, Sweeps, Uniform, Weighted};

use crate::*;

const DRAWS: usize = 20_000;

/// Only these outcomes occur, each within 4.5 deviations of its binomial mean.
#[track_caller]
fn assert_law(draw: impl Fn(usize) -> Vec<usize>, law: &[(Vec<usize>, f64)]) {
    let mut counts = BTreeMap::new();
    (0..DRAWS).for_each(|ordinal| *counts.entry(draw(ordinal)).or_insert(0.0) += 1.0);

    for (outcome, p) in law {
        let count = counts.remove(outcome).unwrap_or(0.0);
        let mean = DRAWS as f64 * p;
        assert!((count - mean).abs() <= 4.5 * (mean * (1.0 - p)).sqrt(), "{outcome:?}: {count}");
    }
    assert!(counts.is_empty(), "{counts:?}");
}

#[test]
fn uniform_draws_every_subset_equally_often() {
    let pairs = (0..5).flat_map(|i| (i + 1..5).map(move |j| (vec![i, j], 0.1)));
    assert_law(|at| block(&Uniform::new(5, 2).unwrap(), at), &pairs.collect::<Vec<_>>());
}

#[test]
fn draws_that_differ_in_one_part_of_the_address_are_independent() {
    let pairs: Vec<_> = (0..9).map(|pair| (vec![pair / 3, pair % 3], 1.0 / 9.0)).collect();
    for (seed, iteration, member) in [(1, 0, 0), (0, 1, 0), (0, 0, 1)] {
        let pair = |at: usize| {
            let other = Draw::new(seed, 2 * at as u64 + iteration, member, 2);
            [Draw::new(0, 2 * at as u64, 0, 2), other].map(|draw| draw.stream().below(3)).to_vec()
        };
        assert_law(pair, &pairs);
    }
}

#[test]
fn weighted_draws_in_proportion_to_weights_norms_or_the_diagonal() {
    let diagonal = |d: [f64; 4]| Matrix::from_fn(4, 4, |i, j| if i == j { d[i] } else { 0.0 });
    let roots = diagonal([1.0, 0.0, -2.0, 3.0]);
    let squares = diagonal([1.0, 0.0, 4.0, 9.0]);
    for sampler in [
        Weighted::new(&[1e307, 0.0, 4e307, 9e307], 1),
        Weighted::squared_norms(&Dense::new(&roots), Axis::Rows, 1),
        Weighted::diagonal(&Symmetric::unchecked(&Dense::new(&squares)), 1),
    ] {
        let law = [(vec![0], 1.0 / 14.0), (vec![2], 4.0 / 14.0), (vec![3], 9.0 / 14.0)];
        assert_law(|at| block(sampler.as_ref().unwrap(), at), &law);
    }
}

#[test]
fn a_weighted_block_is_independent_draws_without_the_repeats() {
    let sampler = Weighted::new(&[1.0, 3.0], 2).unwrap();
    let law = [(vec![0], 1.0 / 16.0), (vec![0, 1], 6.0 / 16.0), (vec![1], 9.0 / 16.0)];
    assert_law(|at| block(&sampler, at), &law);
}

#[test]
fn a_partition_draws_its_blocks_equally_often() {
    let blocks = vec![vec![0, 3], vec![1], vec![4, 2, 5]];
    let sampler = Partition::new(blocks.clone()).unwrap();
    let law: Vec<_> = blocks.into_iter().map(|block| (block, 1.0 / 3.0)).collect();
    assert_law(|at| block(&sampler, at), &law);
}

#[test]
fn each_sweep_is_a_uniform_permutation() {
    let sampler = Sweeps::new(3, 2).unwrap();
    let orders = [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]];
    let sweep = |at| [block(&sampler, 2 * at), block(&sampler, 2 * at + 1)].concat();
    assert_law(sweep, &orders.map(|order| (order.to_vec(), 1.0 / 6.0)));
}

#[test]
fn memoised_blocks_grow_in_number_as_a_logarithm() {
    let sampler = Memoised::new(Uniform::new(200, 10).unwrap());
    let distinct = (0..DRAWS).map(|at| block(&sampler, at)).collect::<BTreeSet<_>>().len() as f64;
    let c = 200.0 * 200f64.ln() / 10.0;
    let mean: f64 = (1..=DRAWS).map(|t| (c / t as f64).min(1.0)).sum();
    assert!((distinct - mean).abs() < 4.5 * mean.sqrt(), "{distinct} against {mean}");
}

#[test]
fn a_graph_block_is_a_uniform_index_and_its_neighbours() {
    let ring = (0..5).flat_map(|i| [(i, (i + 1) % 5, 1.0), ((i + 1) % 5, i, 1.0)]);
    let ring = Sparse::from_triplets(5, 5, &ring.collect::<Vec<_>>()).unwrap();
    let sampler = GraphBlocks::new(&ring, 3).unwrap();
    let blocks = [[0, 1, 4], [1, 0, 2], [2, 1, 3], [3, 2, 4], [4, 0, 3]];
    assert_law(|at| block(&sampler, at), &blocks.map(|block| (block.to_vec(), 0.2)));
}

#[test]
fn normal_numbers_fall_within_one_deviation_68_times_in_100() {
    let side =
        |at| vec![(Stream::new(1, "test", at as u64).normal().clamp(-1.5, 1.5) + 2.0) as usize];
    let law = [(0, 0.158655), (1, 0.341345), (2, 0.341345), (3, 0.158655)];
    assert_law(side, &law.map(|(side, p)| (vec![side], p)));
}
