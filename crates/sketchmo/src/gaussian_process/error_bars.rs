//! The predictive deviations of a model.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use sketchmo_contraction::{Progress, Stop};
use sketchmo_gp::{Bounds, Route, Variances};
use sketchmo_kernels::{AsRows, Hierarchical, KernelMatrix, Rows};
use sketchmo_linalg::{Error, Matrix, Precision, SymmetricOperator, vector};

use super::unknown_ridge;
use crate::job::Memory;
use crate::ridge::points::{Points, kernel_matrix, numbers_in};
use crate::{Control, KernelRidge, Model, Noise, Options, solve_regularised};

/// Stands for ridge/weight where a tiny weight makes that overflow.
const LARGEST_SHIFT: f64 = 1e100;
/// The seconds that a solve is given if the limit has just passed.
const LEAST_SECONDS: f64 = 1e-3;
/// Bytes for each feature of a training row or a query: two kernel matrices and the stacked points.
const BYTES_PER_VALUE: u64 = 48;

/// The standard deviation of a new observation, for any [`Model`].
///
/// The model is read as a Gaussian process with the covariance σ²·(K + ridge/weights). A learned
/// model holds σ. For any other, σ² is yᵀw/n, its most likely value given the kernel and the ridge.
///
/// A deviation is never below the exact one beyond rounding. [`Variances`] does as much work as it
/// takes to bring the median within 2% of it. [`GaussianProcess`](crate::GaussianProcess) has an
/// example.
#[derive(Clone, Debug, Default)]
pub struct ErrorBars {
    ridge: Option<f64>,
    new_noise: Option<f64>,
    options: Options,
}

/// The result of [`ErrorBars::compute`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Deviations {
    /// A row for each new row, and a column for each target.
    pub values: Matrix,
    /// `Converged` if they were shown to be tight. Otherwise they are safe, but may be too wide.
    pub stop: Stop,
    /// How they were found.
    pub route: Route,
    /// The most by which the median one is too large, as a share, on the rows that were checked.
    pub median_excess: Option<f64>,
    /// What the caller should be warned of.
    pub notes: Vec<String>,
}

/// The limits of one computation, and whether they have been reached.
struct Budget<'a> {
    clock: Instant,
    max_seconds: Option<f64>,
    /// Set once a solve has run out of passes or of memory.
    is_spent: AtomicBool,
    is_interrupted: &'a (dyn Fn() -> bool + Sync),
}

impl ErrorBars {
    /// The model's own ridge, and the default limits.
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives the ridge of a model that does not hold it, such as one stored by release 0.1.0.
    /// Without this it is recovered from the coefficients, where they determine it.
    #[must_use]
    pub fn ridge(self, ridge: impl Into<Option<f64>>) -> Self {
        Self { ridge: ridge.into(), ..self }
    }

    /// Sets the noise variance of the new observations, over σ². The default is the ridge, and 0
    /// gives the deviation of the function itself.
    #[must_use]
    pub fn new_noise(self, new_noise: impl Into<Option<f64>>) -> Self {
        Self { new_noise: new_noise.into(), ..self }
    }

    /// Sets the seed, the threads, the backend, the limits on seconds and memory, and the settings of
    /// the solves that check the deviations.
    #[must_use]
    pub fn options(self, options: Options) -> Self {
        Self { options, ..self }
    }

    /// The deviations for the rows of `x`.
    ///
    /// # Errors
    ///
    /// If `x` does not suit the model, the ridge is unknown or contradicts the model's, an option is
    /// out of range, or the copies of the points pass the memory limit.
    pub fn compute(&self, model: &Model, x: &(impl AsRows + ?Sized)) -> Result<Deviations, Error> {
        self.compute_with(model, x, &|| false)
    }

    /// As [`compute`](Self::compute), but it ends soon after `is_interrupted` first says so.
    ///
    /// # Errors
    ///
    /// As [`compute`](Self::compute).
    pub fn compute_with(
        &self,
        model: &Model,
        x: &(impl AsRows + ?Sized),
        is_interrupted: &(dyn Fn() -> bool + Sync),
    ) -> Result<Deviations, Error> {
        let budget = Budget {
            clock: Instant::now(),
            max_seconds: self.options.max_seconds,
            is_spent: AtomicBool::new(false),
            is_interrupted,
        };
        let queries = Points::queries(x.as_rows(), model.scaling())?;
        self.options.install(|| self.deviations(model, queries.rows(), &budget))
    }

    fn deviations(
        &self,
        model: &Model,
        queries: Rows<'_>,
        budget: &Budget<'_>,
    ) -> Result<Deviations, Error> {
        let points = model.rows();
        let values = (numbers_in(points) + numbers_in(queries)) as u64;
        let memory = Memory::spare(&self.options, BYTES_PER_VALUE * values)?.bytes;
        let mut training = model.kernel_matrix()?;
        if self.options.full_product == Some(true) {
            training = training.full_product();
        }
        let stacked = Points::stacked(points, queries)?;
        let joint = kernel_matrix(model.kernel(), stacked.rows(), model.scaling())?;

        let mut notes = Vec::new();
        let noise = self.noise_of(model, &training, &mut notes)?;
        notes.extend(weights_note(&noise).filter(|_| self.new_noise.is_none()));
        let shifts = shifts(&noise, points.nrows());
        let signal_deviations = match noise.signal_deviations() {
            Some(learned) => learned.to_vec(),
            None => most_likely_deviations(model.coefficients(), &training, &shifts),
        };

        let solver = |shifts: &[f64], b: &Matrix, tolerance: f64| {
            let options = self.options.clone().tolerance(tolerance);
            let options = options.max_memory(self.options.max_memory.map(|_| memory));
            budget.solve(model, shifts, b, options)
        };
        let bounds = Variances::of_kernel(&training, &joint, &shifts)?
            .noise(self.new_noise.unwrap_or(noise.ridge()))
            .memory(memory)
            .seed(self.options.chosen_seed())
            .backend(self.options.chosen_backend()?)
            .compute(&solver, &|| budget.reason_to_stop())?;
        notes.extend(shortfall(&bounds));

        let deviation =
            |row: usize, target: usize| bounds.variances[row].sqrt() * signal_deviations[target];
        Ok(Deviations {
            values: Matrix::from_fn(queries.nrows(), signal_deviations.len(), deviation),
            stop: bounds.stop,
            route: bounds.route,
            median_excess: bounds.median_excess,
            notes,
        })
    }

    /// The model's noise, or else one with the ridge that was given or can be recovered.
    fn noise_of(
        &self,
        model: &Model,
        training: &KernelMatrix<'_>,
        notes: &mut Vec<String>,
    ) -> Result<Noise, Error> {
        match (model.noise(), self.ridge) {
            (Some(noise), Some(given)) if given != noise.ridge() => {
                let requirement =
                    format_args!("left out: the model holds its own, {}", noise.ridge());
                Err(Error::invalid("the ridge", given, requirement))
            }
            (Some(noise), _) => Ok(noise.clone()),
            (None, Some(given)) => Noise::new(given),
            (None, None) => {
                let fitted = fitted_values(training, model.coefficients());
                let ridge = unknown_ridge::recover(model, &fitted)?;
                notes.push(format!(
                    "the model does not hold its ridge, which was recovered from its coefficients as \
                     {ridge:.3e}; that is right if its fit converged and had no weights"
                ));
                Noise::new(ridge)
            }
        }
    }
}

/// A warning if the weights are in units in which a weight of 1 is unlike any row's.
fn weights_note(noise: &Noise) -> Option<String> {
    let weights = noise.weights()?;
    let least = weights.iter().copied().fold(f64::INFINITY, f64::min);
    let greatest = vector::largest(weights);
    (!(least..=greatest).contains(&1.0)).then(|| {
        format!(
            "the deviations are those of a new row of weight 1, but the training rows weigh from \
             {least:.3e} to {greatest:.3e}; scale the weights so that a new row has 1"
        )
    })
}

impl Budget<'_> {
    fn seconds_left(&self) -> Option<f64> {
        self.max_seconds.map(|limit| limit - self.clock.elapsed().as_secs_f64())
    }

    fn reason_to_stop(&self) -> Option<Stop> {
        if (self.is_interrupted)() {
            return Some(Stop::Interrupted);
        }
        let is_late = self.seconds_left().is_some_and(|seconds| seconds <= 0.0);
        (is_late || self.is_spent.load(Ordering::Relaxed)).then_some(Stop::BudgetSpent)
    }

    /// Solves (K + diag(`shifts`))·V = B as a fit does, with all that a fit knows of the points.
    fn solve(
        &self,
        model: &Model,
        shifts: &[f64],
        b: &Matrix,
        options: Options,
    ) -> Result<Matrix, Error> {
        let ridge = shifts.iter().copied().fold(f64::INFINITY, f64::min);
        let weights: Vec<f64> = shifts.iter().map(|shift| ridge / shift).collect();
        let seconds = self.seconds_left().map(|seconds| seconds.max(LEAST_SECONDS));

        let mut observer = |_: &Progress<'_>| {
            if (self.is_interrupted)() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let control = Control::new().observer(&mut observer);
        let options = options.max_seconds(seconds);
        let solved = match model.rows() {
            Rows::Dense(points) => KernelRidge::new(model.kernel().family().clone())
                .gammas(model.kernel().gamma())
                .ridge(ridge)
                .options(options)
                .coefficients(&points, b, Some(&weights), control)
                .map(|found| (found.dual, found.report)),
            // Only the model's own matrix takes the centre from them.
            Rows::Sparse(_) => {
                solve_regularised(&model.kernel_matrix()?, shifts, b, &options, control)
                    .map(|solution| (solution.x, solution.report))
            }
        };

        match solved {
            Ok((x, report)) => {
                self.is_spent.fetch_or(report.stop == Stop::BudgetSpent, Ordering::Relaxed);
                Ok(x)
            }
            Err(Error::Memory { .. }) => {
                self.is_spent.store(true, Ordering::Relaxed);
                Ok(Matrix::zeros(b.nrows(), b.ncols()))
            }
            Err(error) => Err(error),
        }
    }
}

fn shifts(noise: &Noise, rows: usize) -> Vec<f64> {
    let weight = |row: usize| noise.weights().map_or(1.0, |weights| weights[row]);
    (0..rows).map(|row| (noise.ridge() / weight(row)).min(LARGEST_SHIFT)).collect()
}

/// K·w, by the finest hierarchical product if that is the faster.
fn fitted_values(kernel: &KernelMatrix<'_>, w: &Matrix) -> Matrix {
    let pays = |product: &Hierarchical<'_>| product.cost(w.ncols()) < product.full_cost(w.ncols());
    let mut fitted = Matrix::default();
    match kernel.hierarchical(Hierarchical::FINEST).filter(pays) {
        Some(product) => product.apply(&mut fitted, w),
        None => kernel.apply(&mut fitted, w, Precision::Double),
    };
    fitted
}

/// σ = √(yᵀw/n) for each target, where y = (K + diag(`shifts`))·w.
fn most_likely_deviations(w: &Matrix, kernel: &KernelMatrix<'_>, shifts: &[f64]) -> Vec<f64> {
    // Scaled, so that the squares of huge or tiny targets stay in range.
    let scale_of = |target| vector::unit_scale(vector::largest(w.col(target)));
    let scales: Vec<f64> = (0..w.ncols()).map(scale_of).collect();
    let w = Matrix::from_fn(w.nrows(), w.ncols(), |row, target| w[(row, target)] * scales[target]);

    let fitted = fitted_values(kernel, &w);

    let deviation = |(target, scale): (usize, &f64)| {
        let w = w.col(target);
        let from_noise: f64 = w.iter().zip(shifts).map(|(w, shift)| shift * w * w).sum();
        let from_kernel = vector::dot(w, fitted.col(target)).max(0.0);
        ((from_kernel + from_noise) / w.len() as f64).sqrt() / scale
    };
    scales.iter().enumerate().map(deviation).collect()
}

/// Why the deviations may be too wide, if they may.
fn shortfall(bounds: &Bounds) -> Option<String> {
    let cause = match bounds.stop {
        Stop::Converged => return None,
        Stop::BudgetSpent => "the budget of seconds, passes or memory ended",
        Stop::Interrupted => "the work was interrupted",
        _ => "the check could not be solved accurately, as happens with a tiny ridge",
    };
    let extent = match bounds.median_excess.filter(|excess| excess.is_finite()) {
        Some(excess) => format!("by up to {:.1}% in the median", 100.0 * excess),
        None => "by an unknown amount".to_string(),
    };
    Some(format!("{cause}; no deviation is too small, but they may be too large, {extent}"))
}
