//! Likelihoods, learning and deviations of Gaussian processes.
//!
//! Parameters cross as one list: the length scales, the signal variance and the noise variance.

use std::ops::ControlFlow;
use std::time::Instant;

use pyo3::prelude::*;
use pyo3::types::PyDict;
use sketchmo::gp::{Learner, Observations, Parameters};
use sketchmo::linalg::Solo;
use sketchmo::{Error, ErrorBars, Family, GaussianProcess, Matrix, Model, Noise, Stop};

use crate::call::Call;
use crate::convert::{Array, Floats, Values, array, value_error};
use crate::settings::{self, KernelParts};

/// Keeps the blocks of a kernel without a noise term definite, as a share of the signal variance.
const BLOCK_JITTER: f64 = 1e-11;

/// Training rows under one kernel family: the fields of `_fast_kernel.Training`.
#[derive(FromPyObject)]
pub struct Training<'py> {
    family: String,
    x: Floats<'py>,
    y: Floats<'py>,
    groups: Vec<usize>,
    known_noise: Values<'py>,
}

/// Where and how long to look for parameters: the fields of `_fast_kernel.Search`.
#[derive(FromPyObject)]
pub struct Search {
    starts: Vec<Vec<f64>>,
    low: Vec<f64>,
    high: Vec<f64>,
    seed: u64,
    max_seconds: f64,
}

/// A kernel ridge model with its noise: the fields of `_deviations.Posterior`.
#[derive(FromPyObject)]
pub struct Posterior<'py> {
    kernel: KernelParts,
    points: Floats<'py>,
    coefficients: Floats<'py>,
    ridge: f64,
    weights: Vec<f64>,
    signal_deviations: Option<Vec<f64>>,
    new_noise: f64,
}

/// A kernel that was picked and learned.
#[derive(IntoPyObject)]
pub struct Picked {
    family: String,
    length_scales: Vec<f64>,
    signal_variances: Vec<f64>,
    ridge: f64,
    is_complete: bool,
}

impl Training<'_> {
    fn observations(&self) -> Result<Observations, Error> {
        let x = Matrix::copy_of(&self.x.as_array());
        let y = Matrix::copy_of(&self.y.as_array());
        let known_noise = self.known_noise.as_array().to_vec();
        Observations::new(x, y)?.groups(self.groups.clone())?.known_noise(known_noise)
    }
}

fn parameters(values: &[f64]) -> Result<Parameters, Error> {
    let Some((lengths, &[signal, noise])) = values.split_last_chunk() else {
        return Err(Error::invalid("the number of parameters", values.len(), "at least 2"));
    };
    Parameters::new(lengths.to_vec(), signal, noise)
}

/// Refuses bad options, on behalf of a fit that may never reach the solver.
#[pyfunction]
pub fn check_options(options: &Bound<'_, PyDict>) -> PyResult<()> {
    settings::options(options).map(drop)
}

/// The exact −log p of the mean target and its gradient, or `None` for a singular covariance.
#[pyfunction]
pub fn marginal_loss(
    py: Python<'_>,
    call: &Call,
    training: Training<'_>,
    values: Vec<f64>,
) -> PyResult<Option<(f64, Vec<f64>)>> {
    let data = training.observations().map_err(value_error)?;
    let family = &training.family;

    call.run(py, || {
        let all: Vec<usize> = (0..data.rows()).collect();
        let loss = data.loss(&family.parse()?, &parameters(&values)?, &[], &all)?;
        Ok(loss.map(|loss| (loss.value, loss.gradient)))
    })
}

/// Learns from each start, and returns the parameters of least loss on rows left out, and whether
/// every start was followed to its end. The first start goes through Matérn 1/2 beforehand.
#[pyfunction]
pub fn learn(
    py: Python<'_>,
    call: &Call,
    training: Training<'_>,
    search: Search,
) -> PyResult<(Vec<f64>, bool)> {
    let data = training.observations().map_err(value_error)?;
    let family = &training.family;
    let clock = Instant::now();

    call.run(py, || {
        let family: Family = family.parse()?;
        let data = data.least_ridge(BLOCK_JITTER)?.without_copies();
        let learner = Learner::seeded(&data, search.seed)
            .bounds(&parameters(&search.low)?, &parameters(&search.high)?);

        let mut observer = call.set_up_observer();
        let mut watch = |_| {
            let seconds = clock.elapsed().as_secs_f64();
            if seconds > search.max_seconds { ControlFlow::Break(()) } else { observer(seconds) }
        };

        let starts = search.starts.iter().map(|start| parameters(start));
        let mut starts = starts.collect::<Result<Vec<_>, _>>()?;
        if let Some(first) = starts.first_mut().filter(|_| !matches!(family, Family::Matern12)) {
            *first = learner.learn(&Family::Matern12, first, &mut watch)?.parameters.restart(first);
        }

        let mut outcomes = Vec::new();
        for start in &starts {
            let outcome = learner.learn(&family, start, &mut watch)?;
            if outcome.was_stopped {
                outcomes.push((f64::INFINITY, outcome));
                break;
            }
            outcomes.push((learner.score(&family, &outcome.parameters)?.loss, outcome));
        }

        let is_complete = outcomes.iter().all(|(_, outcome)| !outcome.was_stopped);
        let best = outcomes.iter().min_by(|(a, _), (b, _)| a.total_cmp(b));
        let (_, best) = best.ok_or(Error::invalid("the number of starts", 0, "at least 1"))?;
        let variances = [best.parameters.signal_variance(), best.parameters.noise_variance()];
        Ok(([best.parameters.length_scales(), &variances].concat(), is_complete))
    })
}

/// The bytes that the system leaves to this process, if it says.
#[pyfunction]
pub fn available_memory() -> Option<u64> {
    sketchmo::available_memory()
}

/// Learns as `sketchmo fit --learn` does, for targets with no intercept.
#[pyfunction]
pub fn pick_kernel(
    call: &Call,
    family: Option<String>,
    x: Floats<'_>,
    y: Floats<'_>,
    options: &Bound<'_, PyDict>,
) -> PyResult<Picked> {
    let py = options.py();
    let options = settings::options(options)?;
    let x = x.as_array();
    let y = y.as_array();

    call.run(py, || {
        let family: Option<Family> = family.as_deref().map(str::parse).transpose()?;
        let process = GaussianProcess::new().family(family).intercept(false).options(options);
        let mut observer = call.set_up_observer();
        let learned =
            process.learn_with(&x, &y, None, &Solo, &mut |progress| observer(progress.seconds))?;

        Ok(Picked {
            family: learned.family.name().to_string(),
            signal_variances: learned.signal_variances(),
            ridge: learned.ridge,
            is_complete: learned.stop == Stop::Converged,
            length_scales: learned.length_scales,
        })
    })
}

/// The deviations at the queries, and any warnings about them.
#[pyfunction]
pub fn deviations<'py>(
    call: &Call,
    posterior: Posterior<'py>,
    queries: Floats<'py>,
    options: &Bound<'py, PyDict>,
) -> PyResult<(Array<'py>, Vec<String>)> {
    let py = options.py();
    let options = settings::options(options)?;
    let model = posterior.model().map_err(value_error)?;
    let queries = queries.as_array();

    let error_bars = ErrorBars::new().new_noise(posterior.new_noise).options(options);
    let found =
        call.run(py, || error_bars.compute_with(&model, &queries, &|| call.is_cancelled()))?;
    Ok((array(py, found.values), found.notes))
}

impl Posterior<'_> {
    fn model(&self) -> Result<Model, Error> {
        let mut noise = Noise::new(self.ridge)?.with_weights(&self.weights)?;
        if let Some(deviations) = &self.signal_deviations {
            noise = noise.with_signal_deviations(deviations)?;
        }

        let points = Matrix::copy_of(&self.points.as_array());
        let coefficients = Matrix::copy_of(&self.coefficients.as_array());
        Model::new(self.kernel.kernel()?, points, coefficients)?.with_noise(noise)
    }
}
