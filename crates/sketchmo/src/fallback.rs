//! Running plans one after another until one converges.

use sketchmo_contraction::{Description, LowRank};

use crate::job::{Earlier, Job};
use crate::plan::{MethodSpec, Plan};
use crate::system::System;
use crate::{Error, Report, Solution, Stop, build};

/// Least squares cannot improve on a relative residual below this, which is all rounding error.
const ROUNDING: f64 = 1e-12;

/// Runs `plans` in turn, and returns the best solution in the caller's scale. `factor` is a low-rank
/// factor of the system's kernel matrix, to use and to keep.
pub(crate) fn run(
    mut job: Job<'_, '_>,
    system: &System<'_>,
    mut plans: &[Plan],
    factor: &mut Option<LowRank<'_>>,
) -> Result<Solution, Error> {
    let start = job.start()?;
    let mut earlier = job.checkpoint.stored_earlier();
    job.budget.iterations = earlier.iterations;
    job.budget.rows = earlier.rows;

    let mut best: Option<Solution> = None;
    let mut unchecked: Option<Description> = None;
    loop {
        let plan = &plans[0];
        job.checkpoint.record_plans(plans, earlier);
        let warm_start = best.as_ref().filter(|_| plan.warm).map(|best| &best.x);
        let mut solution =
            build::run(&mut job, system, plan, warm_start.or(start.as_ref()), factor)?;
        take_stored_best(&job, &mut solution);
        job.checkpoint.end_resume();
        job.budget.charge(&solution.report);

        let report = solution.report.clone();
        let next = plans.get(1).filter(|next| takes_over(next, plan, &report, &job));
        let Some(next) = next else {
            let mut kept = better(best, solution);
            if let Some(description) = unchecked.filter(|_| report.converged()) {
                job.notes.push(check_note(&report));
                kept.report.description = description;
            }
            if plan.bounds_error() && kept.report.notes != report.notes {
                kept.report.notes.extend(report.notes);
            }
            return finish(job, kept, report.stop);
        };

        if report.converged() {
            // It has met its own rule, but stands only once the next plan has bounded its error. That
            // happens in `solve` alone: a fit ends with the first plan that converges.
            unchecked = Some(report.description);
            solution.report.stop = Stop::Stagnated;
        } else {
            job.notes.push(handover_note(plan, &report, next));
        }
        let kept = better(best, solution);
        job.checkpoint.record_best(kept.report.relative_residual, kept.x.as_slice());
        best = Some(kept);
        plans = &plans[1..];
        earlier = Earlier {
            plans: earlier.plans + 1,
            iterations: job.budget.iterations,
            rows: job.budget.rows,
        };
    }
}

/// Takes the best iterate of the plans before the resumed checkpoint, if `solution` is worse.
fn take_stored_best(job: &Job<'_, '_>, solution: &mut Solution) {
    let Some((residual, x)) = job.checkpoint.stored_best() else { return };
    let Solution { x: own, report, .. } = solution;
    // As in `better`, an iterate with an estimate of its error is not judged by its residual.
    let is_open = !report.converged() && report.error_estimate.is_none();
    let is_better = is_open && residual < report.relative_residual;
    if is_better && x.len() == own.as_slice().len() {
        own.as_mut_slice().copy_from_slice(x);
        report.relative_residual = residual;
        report.normal_residual = None;
    }
}

fn better(earlier: Option<Solution>, latest: Solution) -> Solution {
    let is_better = |earlier: &Solution| {
        let is_nearer = match (earlier.report.error_estimate, latest.report.error_estimate) {
            (Some(earlier), Some(latest)) => earlier < latest,
            (None, Some(_)) => false,
            _ => earlier.report.relative_residual < latest.report.relative_residual,
        };
        is_nearer && !latest.report.converged()
    };
    earlier.filter(is_better).unwrap_or(latest)
}

/// Whether `next` should run, now that `plan` has ended with `report`. Collective.
fn takes_over(next: &Plan, plan: &Plan, report: &Report, job: &Job<'_, '_>) -> bool {
    if next.gives_up_equations && report.relative_residual < ROUNDING {
        return false;
    }
    if next.method == MethodSpec::Minres {
        return matches!(report.stop, Stop::Breakdown | Stop::Diverged);
    }
    let is_spent = job.budget.is_spent(job.team());
    match report.stop {
        Stop::Converged => next.bounds_error() && !plan.bounds_error(),
        Stop::Interrupted => false,
        Stop::BudgetSpent => plan.passes.is_some() && !is_spent,
        _ => !job.is_settled,
    }
}

fn check_note(report: &Report) -> String {
    let Report { description, iterations, .. } = report;
    format!(
        "{} checked the error of the answer, and corrected it {iterations} times",
        description.method
    )
}

fn handover_note(plan: &Plan, report: &Report, next: &Plan) -> String {
    if let Some(cause) = report.notes.last().filter(|_| plan.bounds_error()) {
        let (cause, _cure) = cause.split_once(';').unwrap_or((cause, ""));
        return format!("{} gave up ({cause}), so {} took over", plan.name, next.name);
    }

    let method = &report.description.method;
    let why = match report.stop {
        Stop::BudgetSpent => "was too slow".to_string(),
        stop => format!("stopped ({stop})"),
    };
    let next = if next.gives_up_equations { "least squares" } else { &next.name };
    format!("{method} {why} after {:.1} passes, so {next} took over", report.passes)
}

/// Gives `solution` the totals and notes of the whole solve, and the caller's scale.
fn finish(job: Job<'_, '_>, mut solution: Solution, last_stop: Stop) -> Result<Solution, Error> {
    let report = &mut solution.report;
    if matches!(last_stop, Stop::Interrupted | Stop::BudgetSpent) {
        report.stop = last_stop;
    }
    job.budget.write_totals(report);
    report.notes.splice(0..0, job.notes);

    solution.x = job.scales.unscale_solution(&solution.x)?;
    Ok(solution)
}
