//! Variances from iterative solves of Av = k, with a certificate of their accuracy.
//!
//! For any v, with r = k − Av, the number k(x, x) − kᵀv − vᵀr exceeds the variance by rᵀA⁻¹r. That is
//! at most Σrᵢ²/shiftᵢ.

use sketchmo_linalg::{Error, Matrix, vector};

use super::system::System;

/// The width of an interval, as a share of the variance, at which the variance counts as known. It
/// is a quarter of a percent of the deviation.
const SLACK: f64 = 5e-3;
/// The range of the tolerances that a solver is given.
const LEAST_TOLERANCE: f64 = 1e-12;
const GREATEST_TOLERANCE: f64 = 1e-2;

/// Solves (K + diag(shifts))·V = B to a relative residual, as well as it can. Its arguments are the
/// shifts, B and the tolerance. A poor answer makes bounds loose, but never wrong.
pub type Solver<'a> = &'a (dyn Fn(&[f64], &Matrix, f64) -> Result<Matrix, Error> + Sync);

/// An interval that holds the variance of an observation at a query.
#[derive(Clone, Copy)]
pub(super) struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub fn is_narrow(&self) -> bool {
        self.high - self.low <= 2.0 * SLACK * self.high
    }
}

/// What one v shows of a query's variance.
pub(super) struct Certificate {
    pub interval: Interval,
    /// r.
    pub residual: Vec<f64>,
    /// Σrᵢ²/shiftᵢ, which is the interval's width unless that reaches below the noise.
    pub width: f64,
}

impl Certificate {
    /// `kv` is K·v.
    pub fn new(system: &System<'_>, query: usize, k: &[f64], v: &[f64], kv: &[f64]) -> Self {
        let noise = system.noise;
        let r: Vec<f64> = (0..k.len()).map(|i| k[i] - kv[i] - system.shifts[i] * v[i]).collect();

        let high = (system.prior(query) - vector::dot(k, v) - vector::dot(v, &r)).max(0.0);
        let width: f64 = r.iter().zip(&system.shifts).map(|(r, shift)| r * r / shift).sum();
        let interval = if width.is_finite() {
            Interval { low: (high - width).max(0.0) + noise, high: high + noise }
        } else {
            Interval { low: noise, high: system.prior(query) + noise }
        };
        Self { interval, residual: r, width }
    }
}

/// Solves for `queries`. `guesses` are upper bounds on their variances. Like the intervals, they
/// include the noise.
pub(super) fn intervals(
    system: &System<'_>,
    solver: Solver<'_>,
    queries: &[usize],
    guesses: &[f64],
) -> Result<Vec<Interval>, Error> {
    let columns = system.columns(queries);
    let solve = |tolerance: f64| -> Result<Vec<Interval>, Error> {
        let v = solver(&system.shifts, &columns, tolerance)?;
        let has_shape = v.nrows() == columns.nrows() && v.ncols() == columns.ncols();
        Error::require(has_shape, "the solver's answer", "of another shape", "that of B")?;
        Ok(certify(system, queries, &columns, &v))
    };

    let first_tolerance = tolerance(system, &columns, guesses);
    let first = solve(first_tolerance)?;

    // A guess that was far too large asked for too little accuracy.
    let better_guesses: Vec<f64> = first.iter().map(|interval| interval.high).collect();
    let second_tolerance = tolerance(system, &columns, &better_guesses);
    let is_worth_repeating = 2.0 * second_tolerance * second_tolerance < first_tolerance.powi(2);
    if is_worth_repeating && !first.iter().all(Interval::is_narrow) {
        return solve(0.5 * second_tolerance);
    }
    Ok(first)
}

/// The relative residual at which ‖r‖²/(the least shift) is the slack of every variance.
fn tolerance(system: &System<'_>, columns: &Matrix, variances: &[f64]) -> f64 {
    let least_shift = system.shifts.iter().copied().fold(f64::INFINITY, f64::min);
    let each = variances.iter().enumerate().map(|(place, variance)| {
        (SLACK * least_shift * variance.max(0.0)).sqrt() / vector::norm(columns.col(place))
    });
    each.fold(GREATEST_TOLERANCE, f64::min).max(LEAST_TOLERANCE)
}

fn certify(system: &System<'_>, queries: &[usize], columns: &Matrix, v: &Matrix) -> Vec<Interval> {
    let kv = system.multiply(v);
    let interval = |(place, &query): (usize, &usize)| {
        Certificate::new(system, query, columns.col(place), v.col(place), kv.col(place)).interval
    };
    queries.iter().enumerate().map(interval).collect()
}
