//! Entries per second of the fused RBF product, on all threads:
//! `cargo bench -p sketchmo-benches --features criterion --bench product`.

use std::time::Duration;

use criterion::{Criterion, SamplingMode, Throughput};
use sketchmo_benches::{FEATURES, PRECISIONS, Problem};
use sketchmo_linalg::{Matrix, Precision};

type Product = fn(&Problem, &mut Matrix, Precision) -> u64;

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(2))
        .configure_from_args();
    let products: [(&str, Product, usize); 3] = [
        ("add_columns", Problem::add_columns, 1),
        ("add_columns_10_targets", Problem::add_columns, 10),
        ("apply", Problem::apply, 1),
    ];
    for (name, product, targets) in products {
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
