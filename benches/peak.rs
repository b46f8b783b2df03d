//! The fused RBF product against this machine's FMA peak, and its gain from a second thread:
//! `cargo bench -p sketchmo-benches --bench peak`.
//!
//! Each figure is the best of several runs. Use an idle machine.

use std::hint::black_box;
use std::time::{Duration, Instant};

use pulp::{Arch, Simd, WithSimd};
use rayon::{ThreadPool, ThreadPoolBuilder};
use sketchmo_benches::{FEATURES, PRECISIONS, Problem, Product};
use sketchmo_kernels::Level;
use sketchmo_linalg::{Matrix, Precision};

/// The time spent on each row of a table.
const BUDGET: Duration = Duration::from_secs(2);

/// A product in the table of shares.
struct Case {
    name: &'static str,
    product: Product,
    /// Multiply-adds of an entry with weights: two in a symmetric product.
    weights: usize,
}

const CASES: [Case; 2] = [
    Case { name: "add_columns", product: Problem::add_columns, weights: 1 },
    Case { name: "apply", product: Problem::apply, weights: 2 },
];

/// Independent chains of multiply-adds in registers: enough of them to hide the latency.
struct Chains {
    precision: Precision,
}

impl WithSimd for Chains {
    /// The number of scalar multiply-adds done.
    type Output = u64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, s: S) -> u64 {
        const STEPS: usize = 1 << 20;
        const CHAINS: usize = 12;
        macro_rules! run {
            ($splat:ident, $fma:ident, $lanes:expr) => {{
                let a = black_box(s.$splat(0.5));
                let b = black_box(s.$splat(1.0));
                let mut chains = black_box([b; CHAINS]);
                for _ in 0..STEPS {
                    for chain in &mut chains {
                        *chain = s.$fma(*chain, a, b);
                    }
                }
                black_box(chains);
                (STEPS * CHAINS * $lanes) as u64
            }};
        }
        match self.precision {
            Precision::Single => run!(splat_f32s, mul_add_e_f32s, S::F32_LANES),
            Precision::Double => run!(splat_f64s, mul_add_e_f64s, S::F64_LANES),
        }
    }
}

/// The multiplies and multiply-adds that an entry needs: one for each feature, those of the
/// exponential, and those for the weights. Additions, rounding, table look-ups, scaling by 2ⁿ and
/// the preparation of columns take time too, but get no credit.
fn multiply_adds(features: usize, weights: usize, precision: Precision) -> usize {
    let exponential = match (Level::default().name(), precision) {
        ("avx512", Precision::Single) => 5,
        ("avx512", Precision::Double) | (_, Precision::Single) => 6,
        (_, Precision::Double) => 11,
    };
    features + exponential + weights
}

/// The best rate of each piece of work, which returns how much it did, in billions a second.
/// They take turns, so that a slow spell of the machine falls on all alike.
fn rates<const N: usize>(mut works: [&mut dyn FnMut() -> u64; N]) -> [f64; N] {
    let start = Instant::now();
    let mut best = [0.0; N];
    while start.elapsed() < BUDGET {
        for (best, work) in best.iter_mut().zip(&mut works) {
            let clock = Instant::now();
            *best = f64::max(*best, work() as f64 / clock.elapsed().as_secs_f64() / 1e9);
        }
    }
    best
}

fn pool(threads: usize) -> ThreadPool {
    ThreadPoolBuilder::new().num_threads(threads).build().expect("threads can be started")
}

fn main() {
    let problems = FEATURES.map(|features| Problem::new(features, 1));
    println!("Level {:?}. Rates are in billions a second.\n", Level::default());
    print_shares_of_peak(&problems);
    print_gains_from_threads(&problems);
}

fn print_shares_of_peak(problems: &[Problem]) {
    println!("One thread. FMAs per entry: features + exponential + 1, and 1 more in `apply`.\n");
    println!("| product | type | features | entries | FMAs per entry | FMA peak | share |");
    println!("|---|---|---|---|---|---|---|");

    let one = pool(1);
    for (precision, label) in PRECISIONS {
        for (features, problem) in FEATURES.into_iter().zip(problems) {
            for Case { name, product, weights } in CASES {
                let mut out = problem.output();
                let mut chains = || Arch::new().dispatch(Chains { precision });
                let mut product = || product(problem, &mut out, precision);
                let [peak, entries] = one.install(|| rates([&mut chains, &mut product]));

                let count = multiply_adds(features, weights, precision);
                let share = 100.0 * entries * count as f64 / peak;
                print!("| {name} | {label} | {features} | {entries:.2} ");
                println!("| {count} | {peak:.1} | {share:.0}% |");
            }
        }
    }
}

fn print_gains_from_threads(problems: &[Problem]) {
    println!("\nEntries of `add_columns` on two threads, and in two one-thread runs at once.\n");
    println!("| type | features | one thread | two threads | two runs | threads / runs |");
    println!("|---|---|---|---|---|---|");

    let one = pool(1);
    let another = pool(1);
    let two = pool(2);
    for (precision, label) in PRECISIONS {
        for (features, problem) in FEATURES.into_iter().zip(problems) {
            let [mut a, mut b, mut c, mut d] = std::array::from_fn(|_| problem.output());
            let run = |pool: &ThreadPool, out: &mut Matrix| {
                pool.install(|| problem.add_columns(out, precision))
            };

            // Timed together, because each run's own best could fall where the other one paused.
            let mut both = || {
                std::thread::scope(|scope| {
                    let beside = scope.spawn(|| run(&another, &mut d));
                    run(&one, &mut c) + beside.join().expect("the product does not panic")
                })
            };
            let [alone, shared, apart] =
                rates([&mut || run(&one, &mut a), &mut || run(&two, &mut b), &mut both]);

            let share = 100.0 * shared / apart;
            println!(
                "| {label} | {features} | {alone:.2} | {shared:.2} | {apart:.2} | {share:.0}% |"
            );
        }
    }
}
