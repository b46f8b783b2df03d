//! The choice of CDpp's μ and ν, and of a fixed β, by descent on a grid.

use std::collections::BTreeSet;

use anyhow::Result;
use sketchmo_contraction::{Progress, Report};

use crate::runner::{Choice, Runner, Trial};
use crate::variant::Variant;

const MOST_TRIALS: usize = 16;
/// A trial is cut off once its residual is [`MARGIN`] times what the best trial had after this many
/// times fewer iterations.
const LAG: f64 = 1.3;
const MARGIN: f64 = 2.0;
/// No trial is judged before this many iterations, nor before a quarter of the best trial's.
const LEAST_ITERATIONS: usize = 32;

/// A place on the grid, in steps from the first guess, or a step between two places.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    /// Along μ, or along β.
    rate: i32,
    /// Along ν.
    variance: i32,
}

/// The steps to a place's neighbours, in the order in which they are tried.
const STEPS: [Place; 4] = [
    Place { rate: 1, variance: 0 },
    Place { rate: -1, variance: 0 },
    Place { rate: 0, variance: -1 },
    Place { rate: 0, variance: 1 },
];

/// The runs made on one seed to choose a cell's parameters.
pub(crate) struct Tuning {
    pub best: Trial,
    pub rejected: Vec<Trial>,
}

/// A trial, and its least residual up to each iteration.
struct Traced {
    trial: Trial,
    trace: Vec<f64>,
}

/// Starts from what `kappa` suggests, and moves to a neighbour for as long as one is better. A
/// method without parameters has one place, and so makes one run.
pub(crate) fn tune(runner: &Runner<'_>, kappa: f64, seed: u64) -> Result<Tuning> {
    let mut here = Place::default();
    let mut heading = STEPS[0];
    let mut seen = BTreeSet::from([here]);

    let first = choice_at(runner, kappa, here).unwrap_or_default();
    let mut best = race(runner, first, seed, None)?;
    let mut rejected = Vec::new();

    while seen.len() < MOST_TRIALS {
        // The direction that last gained is tried first.
        let next = [heading].into_iter().chain(STEPS).find_map(|step| {
            let place =
                Place { rate: here.rate + step.rate, variance: here.variance + step.variance };
            let choice = choice_at(runner, kappa, place).filter(|_| !seen.contains(&place))?;
            Some((step, place, choice))
        });
        let Some((step, place, choice)) = next else { break };
        seen.insert(place);

        let rival = best.trial.report.converged().then_some(&best.trace[..]);
        let challenger = race(runner, choice, seed, rival)?;
        if is_better(&challenger.trial.report, &best.trial.report) {
            rejected.push(std::mem::replace(&mut best, challenger).trial);
            here = place;
            heading = step;
        } else {
            rejected.push(challenger.trial);
        }
    }
    Ok(Tuning { best: best.trial, rejected })
}

/// The parameters at `place`, if the grid has it.
fn choice_at(runner: &Runner<'_>, kappa: f64, place: Place) -> Option<Choice> {
    match runner.variant {
        Variant::Cdpp => {
            // No contraction has ν below rank/k. With ν = 1, CDpp would be NAG by another name.
            let (nrows, ncols) = runner.contraction.problem().shape();
            let block_size = runner.contraction.describe().block_size;
            let least_nu = (nrows.min(ncols) as f64 / block_size as f64).max(1.0);

            let mu = 2f64.powi(place.rate) / kappa;
            let nu = least_nu * 2f64.powi(place.variance);
            (mu <= 1.0 && place.variance >= 0).then_some(Choice::Cdpp { mu, nu })
        }
        Variant::Fixed => {
            // β = 1 − 1/φ, with φ a power of √2. The guess is the batch, up to its saturation.
            let guess = (kappa.sqrt() / 2.0).clamp(1.0, runner.batch_size as f64);
            let exponent = (2.0 * guess.log2()).round() + f64::from(place.rate);
            let phi = (exponent / 2.0).exp2();
            (phi >= 1.0 && place.variance == 0).then_some(Choice::Beta(1.0 - 1.0 / phi))
        }
        _ => None,
    }
}

/// Makes a run, which is cut off if it falls behind the trace `rival`.
fn race(runner: &Runner<'_>, choice: Choice, seed: u64, rival: Option<&[f64]>) -> Result<Traced> {
    let mut trace = Vec::new();
    let mut least = f64::INFINITY;
    let trial = runner.run(choice, seed, &mut |progress| {
        least = least.min(progress.residual);
        trace.push(least);
        rival.is_some_and(|rival| has_lost(progress, least, rival))
    })?;
    Ok(Traced { trial, trace })
}

fn has_lost(progress: &Progress<'_>, least_residual: f64, rival: &[f64]) -> bool {
    let done = progress.iterations as usize;
    if done >= rival.len() {
        return true;
    }

    let can_be_judged = progress.measured && done >= (rival.len() / 4).max(LEAST_ITERATIONS);
    let lags = least_residual > MARGIN * rival[(done as f64 / LAG) as usize];
    can_be_judged && lags
}

/// Fewer iterations are better, and among runs that fell short, a smaller residual.
fn is_better(report: &Report, other: &Report) -> bool {
    match (report.converged(), other.converged()) {
        (true, true) => report.iterations < other.iterations,
        (false, false) => report.relative_residual < other.relative_residual,
        (converged, _) => converged,
    }
}
