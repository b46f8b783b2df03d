//! Fits on one to three features, which take hierarchical products and the multiscale preconditioner.

use std::ops::ControlFlow;

use sketchmo::kernels::KernelMatrix;
use sketchmo::linalg::{Precision, SymmetricOperator};
use sketchmo::{ErrorBars, Family, Fit, Kernel, KernelRidge, Progress, ResidualCheck, Stop};

use super::resume::assert_resumes;
use super::team::on_team;
use super::*;

const ROWS: usize = 8000;
const TOLERANCE: f64 = 1e-6;

/// Ways in which points lie on a map that is a few units wide.
#[derive(Clone, Copy, Debug)]
enum Layout {
    Scattered,
    Clusters,
    Roads,
    Grid,
    Repeated,
    Offset,
}

impl Layout {
    fn points(self, rows: usize, features: usize) -> Matrix {
        let noise = random(rows, features, 1);
        let towns = random(rows, features, 2);
        let side = (rows as f64).powf(1.0 / features as f64).ceil() as usize;

        Matrix::from_fn(rows, features, |i, f| match self {
            Self::Scattered => noise[(i, f)],
            Self::Clusters => towns[(i % 6, f)] + noise[(i, f)] * 0.1f64.powi(i as i32 % 6),
            Self::Roads => towns[(i % 3, f)] + noise[(i, 0)] * towns[(3 + i % 3, f)],
            Self::Grid => (i / side.pow(f as u32) % side) as f64 * 4.0 / side as f64,
            Self::Repeated => noise[(i / 8, f)],
            Self::Offset => 1e9 + noise[(i, f)],
        })
    }
}

/// Noisy heights on a map, and the settings to fit them with.
#[derive(Clone)]
struct Map {
    x: Matrix,
    y: Matrix,
    kernel: Kernel,
    ridge: f64,
    weights: Vec<f64>,
}

impl Map {
    fn new(x: Matrix, family: Family, gammas: &[f64]) -> Self {
        let noise = random(x.nrows(), 1, 3);
        let last = x.ncols() - 1;
        let height = |i, _| x[(i, 0)].sin() * (2.0 * x[(i, last)]).cos() + 0.1 * noise[(i, 0)];
        let y = Matrix::from_fn(x.nrows(), 1, height);
        let kernel = Kernel::new(family, gammas).unwrap();
        Self { weights: vec![1.0; x.nrows()], x, y, kernel, ridge: 0.01 }
    }

    fn usual() -> Self {
        Self::new(Layout::Scattered.points(ROWS, 2), Family::Matern32, &[2.0])
    }

    fn fit_with(&self, options: Options, control: Control<'_>) -> Result<Fit, Error> {
        KernelRidge::new(self.kernel.family().clone())
            .gammas(self.kernel.gamma())
            .ridge(self.ridge)
            .standardize(false)
            .intercept(false)
            .options(options)
            .fit_with(&self.x, &self.y, Some(&self.weights), control)
    }

    fn fit(&self, options: Options) -> Fit {
        self.fit_with(options, Control::new()).unwrap()
    }

    /// The relative residual of a fit, by the full product.
    fn residual(&self, fit: &Fit) -> f64 {
        let w = fit.model.coefficients();
        let mut fitted = Matrix::default();
        KernelMatrix::new(&self.kernel, &self.x).unwrap().apply(&mut fitted, w, Precision::Double);
        let with_ridge = |i, j| fitted[(i, j)] + self.ridge / self.weights[i] * w[(i, j)];
        error(&Matrix::from_fn(w.nrows(), w.ncols(), with_ridge), &self.y)
    }

    /// Fails unless the default fit is near-linear, and its true residual meets the tolerance.
    #[track_caller]
    fn assert_solved(&self, most_iterations: u64) {
        let fit = self.fit(map_options());
        let report = &fit.report;
        let what = format!("{:?}: {report:?}", self.kernel);

        assert_eq!(report.description.method, "multiscale-cg", "{what}");
        assert!(report.converged() && report.iterations <= most_iterations, "{what}");
        let residual = self.residual(&fit);
        assert!(residual <= TOLERANCE, "{residual:e} for {what}");
        assert!((residual - report.relative_residual).abs() <= 0.1 * TOLERANCE, "{what}");
    }
}

fn map_options() -> Options {
    options().tolerance(TOLERANCE)
}

#[test]
fn every_layout_is_solved_in_few_steps() {
    use Layout::*;
    for layout in [Scattered, Clusters, Roads, Grid, Repeated, Offset] {
        Map::new(layout.points(ROWS, 2), Family::Matern32, &[2.0]).assert_solved(20);
    }
}

#[test]
fn every_stationary_kernel_is_solved_in_few_steps() {
    use Family::*;
    for family in [Rbf, Laplacian, Matern12, Matern52] {
        Map::new(Layout::Scattered.points(ROWS, 1), family.clone(), &[30.0]).assert_solved(20);
        Map::new(Layout::Clusters.points(ROWS, 2), family, &[1.0]).assert_solved(30);
    }
    Map::new(Layout::Clusters.points(2 * ROWS, 3), Rbf, &[0.001]).assert_solved(20);
}

#[test]
fn length_scales_may_be_tiny_huge_or_unequal() {
    for gammas in [[1e4, 1e4], [1e-3, 1e-3], [100.0, 0.01], [3.0, 0.0]] {
        Map::new(Layout::Scattered.points(ROWS, 2), Family::Matern32, &gammas).assert_solved(20);
    }
}

#[test]
fn weights_targets_and_small_ridges_keep_the_tolerance() {
    let weights = (0..ROWS).map(|row| 10f64.powi(row as i32 % 5 - 2)).collect();
    Map { weights, ..Map::usual() }.assert_solved(40);

    let y = Matrix::from_fn(ROWS, 3, |row, target| (target * row % 7) as f64);
    Map { y, ..Map::usual() }.assert_solved(20);

    Map { ridge: 1e-5, ..Map::usual() }.assert_solved(40);
}

#[test]
fn the_report_says_how_its_residual_was_checked() {
    let map = Map::usual();
    let sampled = map.fit(map_options());
    assert_eq!(sampled.report.residual_check, ResidualCheck::Sampled);

    let checked = map.fit(map_options().full_check(true));
    assert_eq!(checked.report.residual_check, ResidualCheck::Exact);
    assert_eq!(checked.model.coefficients(), sampled.model.coefficients());
    assert!((checked.report.relative_residual - map.residual(&checked)).abs() < 1e-11);

    let full = map.fit(map_options().full_product(true));
    assert!(full.report.converged());
    assert_eq!(full.report.residual_check, ResidualCheck::Exact);
    let queries = random(ROWS, 2, 5);
    let expected = full.model.predict(&queries).unwrap();
    assert_close(&sampled.model.predict(&queries).unwrap(), &expected, 1e-5);
}

#[test]
fn a_tolerance_near_rounding_is_met_or_not_claimed() {
    /// Too little for a factorisation to take over.
    const MEMORY: u64 = 40 << 20;

    let map = Map::new(Layout::Scattered.points(ROWS / 2, 1), Family::Matern52, &[1.0]);
    for tolerance in [1e-10, 1e-12, 1e-13, 1e-16] {
        let fit = map.fit(options().tolerance(tolerance).max_memory(MEMORY).threads(1));
        let residual = map.residual(&fit);
        assert!(residual < 1e-10, "{residual:e} after {:?}", fit.report);

        // The full product's own rounding is about 1e-13 here.
        let is_met = residual <= tolerance + 2e-13;
        assert!(is_met || !fit.report.converged(), "{residual:e} after {:?}", fit.report);
        assert!(fit.report.converged() || tolerance < 1e-11, "{:?}", fit.report);
    }
}

#[test]
fn steps_do_not_grow_with_the_rows() {
    let steps = |rows| {
        let map = Map::new(Layout::Scattered.points(rows, 2), Family::Matern32, &[0.3]);
        map.fit(map_options()).report.iterations
    };
    assert!(steps(8 * ROWS) <= steps(ROWS) + 4);
}

#[test]
fn a_stopped_fit_resumes_to_the_same_bits() {
    let map = Map::new(Layout::Scattered.points(ROWS, 1), Family::Matern32, &[100.0]);
    assert_resumes(&|control| {
        let fit = map.fit_with(map_options(), control)?;
        Ok((fit.model.coefficients().clone(), fit.report))
    });
}

#[test]
fn a_fit_can_be_stopped_while_it_sets_up() {
    let mut stop = |_: &Progress<'_>| ControlFlow::Break(());
    let fit = Map::usual().fit_with(map_options(), Control::new().observer(&mut stop)).unwrap();
    assert_eq!((fit.report.stop, fit.report.iterations), (Stop::Interrupted, 0));
    assert!(fit.report.passes < 0.01, "{:?}", fit.report);
}

#[test]
fn a_team_shares_the_products_and_the_blocks() {
    let map = Map::usual();
    let options = map_options().threads(1).max_seconds(1e6).full_check(true);
    let fits = on_team(3, |team| map.fit_with(options.clone(), Control::new().team(team)).unwrap());

    assert_eq!(fits[0].report.description.method, "multiscale-cg");
    assert!(fits[0].report.converged() && map.residual(&fits[0]) <= TOLERANCE);
    assert!(fits.iter().all(|fit| fit.model.coefficients() == fits[0].model.coefficients()));
}

#[test]
fn deviations_on_a_map_are_safe_and_tight() {
    const QUERIES: usize = 40;
    let map = Map::new(Layout::Clusters.points(ROWS, 2), Family::Matern32, &[2.0]);
    let model = map.fit(map_options()).model;
    let noise = model.noise().unwrap().clone().with_signal_deviations(&[1.0]).unwrap();
    let model = model.with_noise(noise).unwrap();

    // Some lie in clusters, and most in the gaps.
    let queries = random(20 * QUERIES, 2, 5);
    let found = ErrorBars::new().options(map_options()).compute(&model, &queries).unwrap();
    assert_eq!(found.stop, Stop::Converged);

    let point = |points: &Matrix, row: usize| [points[(row, 0)], points[(row, 1)]];
    let entry = |row, query| map.kernel.value(&point(&map.x, row), &point(&queries, query));
    let k = Matrix::from_fn(ROWS, QUERIES, entry);
    let solved = Map { y: k.clone(), ..map.clone() }.fit(options().tolerance(1e-9));
    let explained = product(&transpose(&k), solved.model.coefficients());

    let ratio = |q: usize| found.values[(q, 0)] / (1.0 - explained[(q, q)] + map.ridge).sqrt();
    let mut ratios: Vec<f64> = (0..QUERIES).map(ratio).collect();
    ratios.sort_by(f64::total_cmp);
    assert!(ratios[0] > 1.0 - 1e-5 && ratios[QUERIES / 2] < 1.02, "{ratios:?}");
}
