//! The choice of CDpp's μ and ν, and of a fixed β, by descent on a grid.

use std::collections::BTreeSet;

use anyhow::Result;
use sketchmo_contraction::Report;

use crate::system::{Choice, Runner};
use crate::variant::Variant;

const MOST_TRIALS: usize = 16;
/// Once it has made a quarter of the best trial's iterations, a trial is cut off if it needs this
/// many times more of them for the same residual.
const LAG: f64 = 1.3;

/// A place on the grid, in steps from the first guess.
type Place = (i32, i32);

/// The runs made on one seed to choose a cell's parameters.
pub(crate) struct Tuning {
    pub best: (Choice, Report),
    pub others: Vec<(Choice, Report)>,
}

/// Starts from what `kappa` suggests, and moves to a neighbour for as long as one is better. A
/// method without parameters has one place, and so makes one run.
pub(crate) fn tune(runner: &Runner<'_>, kappa: f64, seed: u64) -> Result<Tuning> {
    let (mut here, mut heading) = ((0, 0), (1, 0));
    let first = choice_at(runner, kappa, here).unwrap_or_default();
    let (report, mut best_trace) = trial(runner, (first, seed), None)?;
    let mut tuning = Tuning { best: (first, report), others: Vec::new() };
    let mut seen = BTreeSet::from([here]);
    while seen.len() < MOST_TRIALS {
        let next = [heading, (1, 0), (-1, 0), (0, -1), (0, 1)].into_iter().find_map(|step| {
            let place = (here.0 + step.0, here.1 + step.1);
            let choice = choice_at(runner, kappa, place).filter(|_| !seen.contains(&place))?;
            Some((step, place, choice))
        });
        let Some((step, place, choice)) = next else { break };
        seen.insert(place);
        let rival = tuning.best.1.converged().then_some(&best_trace[..]);
        let (report, trace) = trial(runner, (choice, seed), rival)?;
        let mut loser = (choice, report);
        if score(&loser.1) < score(&tuning.best.1) {
            std::mem::swap(&mut loser, &mut tuning.best);
            (here, heading, best_trace) = (place, step, trace);
        }
        tuning.others.push(loser);
    }
    Ok(tuning)
}

/// The parameters at `place`, if the grid has it.
fn choice_at(runner: &Runner<'_>, kappa: f64, (i, j): Place) -> Option<Choice> {
    match runner.variant {
        Variant::Cdpp => {
            // No contraction has ν below rank/k. With ν = 1, CDpp would be NAG by another name.
            let (nrows, ncols) = runner.contraction.problem().shape();
            let sweep = nrows.min(ncols) as f64 / runner.contraction.describe().block_size as f64;
            let (mu, nu) = (2f64.powi(i) / kappa, sweep.max(1.0) * 2f64.powi(j));
            (mu <= 1.0 && j >= 0).then_some(Choice { beta: None, mu_nu: Some((mu, nu)) })
        }
        Variant::Fixed => {
            // β = 1 − 1/φ, with φ a power of √2.
            let guess = (kappa.sqrt() / 2.0).clamp(1.0, runner.batch_size as f64);
            let phi = (((2.0 * guess.log2()).round() + f64::from(i)) / 2.0).exp2();
            (phi >= 1.0 && j == 0).then_some(Choice { beta: Some(1.0 - 1.0 / phi), mu_nu: None })
        }
        _ => None,
    }
}

/// Makes a run, and returns it with its least residual up to each iteration. `rival` has those of
/// the run to beat.
fn trial(
    runner: &Runner<'_>,
    settings: (Choice, u64),
    rival: Option<&[f64]>,
) -> Result<(Report, Vec<f64>)> {
    let (mut trace, mut least) = (Vec::new(), f64::INFINITY);
    let report = runner.run(settings, &mut |progress| {
        let done = progress.iterations as usize;
        least = least.min(progress.residual);
        trace.push(least);
        rival.is_some_and(|rival| {
            done >= rival.len()
                || (done >= (rival.len() / 4).max(32)
                    && progress.measured
                    && least > 2.0 * rival[(done as f64 / LAG) as usize])
        })
    })?;
    Ok((report, trace))
}

/// Fewer iterations are better, and among runs that fell short, a smaller residual.
fn score(report: &Report) -> (bool, f64) {
    match report.converged() {
        true => (false, report.iterations as f64),
        false => (true, report.relative_residual),
    }
}
