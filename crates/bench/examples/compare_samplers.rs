//! A new sampler, plotted beside built-in ones: blocks of points that are adjacent in one feature.
//!
//! `cargo run -p sketchmo-bench --example compare_samplers`

use sketchmo::Matrix;
use sketchmo::sketch::{Draw, Sampler};
use sketchmo_bench::{Bench, Filter, Plan};

/// A run of points in the order of their last feature, which starts anywhere and wraps around.
struct Sorted {
    order: Vec<usize>,
    block_size: usize,
}

impl Sorted {
    fn new(points: &Matrix, block_size: usize) -> Self {
        let feature = points.col(points.ncols() - 1);
        let mut order = Vec::from_iter(0..points.nrows());
        order.sort_by(|&i, &j| feature[i].total_cmp(&feature[j]));
        Self { order, block_size }
    }
}

impl Sampler for Sorted {
    fn population(&self) -> usize {
        self.order.len()
    }

    fn block_size(&self) -> usize {
        self.block_size
    }

    fn sample(&self, out: &mut Vec<usize>, draw: &Draw) {
        let n = self.order.len();
        let start = draw.stream().below(n);
        out.extend((start..start + self.block_size).map(|place| self.order[place % n]));
    }
}

fn main() -> anyhow::Result<()> {
    let out = std::path::Path::new("target/bench/compare_samplers");
    let filter = Filter {
        sweeps: vec!["methods".into()],
        methods: vec!["nag".into()],
        block_sizes: vec![4, 16],
        ..Filter::default()
    };

    Bench::new(Plan::quick(), out)
        .sampler("sorted", |points, block_size| Ok(Box::new(Sorted::new(points, block_size))))
        .compare_samplers(["sorted", "uniform", "sweeps", "neighbours"])
        .filter(filter)
        .fresh(true)
        .run()?;
    println!("The plot is {}", out.join("methods-abalone.svg").display());
    Ok(())
}
