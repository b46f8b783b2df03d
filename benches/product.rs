//! Entries per second of the fused RBF product, on all threads:
//! `cargo bench -p sketchmo-benches --features criterion --bench product`.

use std::time::Duration;

use criterion::{Criterion, SamplingMode, Throughput};
use sketchmo_benches::{FEATURES, PRECISIONS, Problem, Product};

struct Case {
    name: &'static str,
    product: Product,
    targets: usize,
}

const CASES: [Case; 3] = [
    Case { name: "add_columns", product: Problem::add_columns, targets: 1 },
    Case { name: "add_columns_10_targets", product: Problem::add_columns, targets: 10 },
    Case { name: "apply", product: Problem::apply, targets: 1 },
];

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(2))
        .configure_from_args();

    for Case { name, product, targets } in CASES {
        let mut group = criterion.benchmark_group(name);
        group.sampling_mode(SamplingMode::Flat);
        for features in FEATURES {
            let problem = Problem::new(features, targets);
            let mut out = problem.output();
            for (precision, label) in PRECISIONS {
                group.throughput(Throughput::Elements(product(&problem, &mut out, precision)));
                group.bench_function(format!("{features}_features/{label}"), |bencher| {
                    bencher.iter(|| product(&problem, &mut out, precision));
                });
            }
        }
        group.finish();
    }
    criterion.final_summary();
}
