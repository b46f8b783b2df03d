use std::sync::atomic::{AtomicUsize, Ordering};

use sketchmo_linalg::Sparse;
use sketchmo_sketch::{GraphBlocks, Memoised, Partition, Sweeps, Uniform, Weighted, check_sampler};

use crate::*;

fn for_each_sampler(n: usize, k: usize, each: impl Fn(&dyn Sampler)) {
    let path: Vec<_> = (1..n).flat_map(|i| [(i, i - 1, 1.0), (i - 1, i, 1.0)]).collect();
    let weights: Vec<f64> = (0..n).map(|i| 1.0 + (i % 3) as f64).collect();
    each(&Uniform::new(n, k).unwrap());
    each(&Weighted::new(&weights, k).unwrap());
    each(&Sweeps::new(n, k).unwrap());
    each(&Partition::shuffled(n, k, 3).unwrap());
    each(&Memoised::new(Uniform::new(n, k).unwrap()));
    each(&GraphBlocks::new(&Sparse::from_triplets(n, n, &path).unwrap(), k).unwrap());
}

#[test]
fn every_sampler_conforms_with_short_and_oversized_blocks() {
    for (n, k) in [(1, 1), (1, 5), (2, 1), (10, 3), (10, 10), (10, 99), (100, 7)] {
        for_each_sampler(n, k, |sampler| {
            assert_eq!(check_sampler(sampler), Ok(()), "{} of {k} in {n}", sampler.name());
        });
    }
}

#[test]
fn draws_do_not_depend_on_threads_or_their_order() {
    for_each_sampler(50, 6, |sampler| {
        let expected: Vec<_> = (0..300).map(|at| block(sampler, at)).collect();
        std::thread::scope(|scope| {
            for first in 0..3 {
                let expected = &expected;
                scope.spawn(move || {
                    for at in (first..300).step_by(3).rev() {
                        assert_eq!(block(sampler, at), expected[at]);
                    }
                });
            }
        });
    });
}

/// Claims blocks of 2 indices below 4.
struct Custom<F> {
    block: F,
}

impl<F: Fn(&Draw) -> Vec<usize> + Sync> Sampler for Custom<F> {
    fn population(&self) -> usize {
        4
    }

    fn block_size(&self) -> usize {
        2
    }

    fn sample(&self, out: &mut Vec<usize>, draw: &Draw) {
        out.extend((self.block)(draw));
    }
}

#[test]
fn the_check_names_each_way_to_break_the_contract() {
    let complaint = |sampler: &dyn Sampler| check_sampler(sampler).unwrap_err().to_string();
    for (block, words) in [
        (vec![], "from 1 to 2"),
        (vec![0, 1, 2], "from 1 to 2"),
        (vec![4], "below 4"),
        (vec![1, 1], "only once"),
        (vec![0, 1], "never drawn"),
    ] {
        assert!(
            complaint(&Custom { block: |_: &Draw| block.clone() }).contains(words),
            "{block:?}"
        );
    }

    let calls = AtomicUsize::new(0);
    let stateful = Custom { block: |_: &Draw| vec![calls.fetch_add(1, Ordering::Relaxed) % 4] };
    assert!(complaint(&stateful).contains("address alone"));
}

#[test]
fn impossible_settings_are_errors() {
    assert!(Uniform::new(0, 1).is_err() && Uniform::new(1, 0).is_err());
    for weight in [-1.0, f64::NAN, f64::INFINITY] {
        assert!(Weighted::new(&[1.0, weight], 1).is_err());
    }
    for blocks in [vec![], vec![vec![0], vec![]], vec![vec![0], vec![0]], vec![vec![0, 2]]] {
        assert!(Partition::new(blocks).is_err());
    }
}
