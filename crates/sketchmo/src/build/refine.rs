//! Refining with an inverse under the job's budgets, observer and checkpoints, and reporting the
//! verdict.

use std::sync::Arc;
use std::time::Instant;

use sketchmo_contraction::{Description, Problem};
use sketchmo_krylov::{Effort, Halt, Inverse, Refinement, Refiner, Verdict};
use sketchmo_linalg::Operator;

use super::inverse;
use super::site::Site;
use super::sparse;
use super::stage::Stage;
use crate::plan::InverseSpec;
use crate::plan::sparse::{Preconditioning, SparseSpec};
use crate::{Error, Matrix, Progress, Solution, Stop, doubt};

/// How a refinement has ended.
enum End {
    Judged(Verdict),
    /// By a budget or the observer.
    Stopped(Stop),
    /// The inverse does not suit the matrix, for this reason.
    Unsuited(String),
}

pub(super) fn run(
    stage: &mut Stage<'_, '_, '_>,
    problem: Problem<'_>,
    spec: &InverseSpec,
) -> Result<Solution, Error> {
    let a = problem.operator()?;

    // A user's preconditioner borrows the problem, so it cannot be kept.
    if let &InverseSpec::Sparse(SparseSpec::Iterate { method, preconditioner, .. }) = spec
        && preconditioner == Preconditioning::Custom
    {
        let maker = stage.job.options.custom.preconditioner()?;
        let given = match stage.system.symmetric {
            Ok(symmetric) => Problem::symmetric(symmetric, problem.rhs())?,
            Err(_) => Problem::equations(a, problem.rhs())?,
        };
        let given = given.with_backend(problem.backend());
        let refiner = new_refiner(stage, a, |site| sparse::custom(method, maker, given, site))?;
        return refine(stage, problem, spec, refiner.as_deref(), || {});
    }

    let keep = stage.job.keep;
    let refiner = match keep.and_then(|keep| keep.refiner_for(spec)) {
        Some(kept) => Ok(kept),
        None => new_refiner(stage, a, |site| Ok(inverse::build(spec, site)))?,
    };
    refine(stage, problem, spec, refiner.as_deref(), || {
        if let (Some(keep), Ok(refiner)) = (keep, &refiner) {
            keep.store(spec, refiner);
        }
    })
}

/// Refines with `refiner`, if it could be made, and calls `on_success` if its answer is good.
fn refine(
    stage: &mut Stage<'_, '_, '_>,
    problem: Problem<'_>,
    spec: &InverseSpec,
    refiner: Result<&Refiner<'_>, &Halt>,
    on_success: impl FnOnce(),
) -> Result<Solution, Error> {
    let a = problem.operator()?;
    let refiner = match refiner {
        Ok(refiner) => refiner,
        Err(Halt::Unsuited(reason)) => {
            return Ok(stage.unstarted(problem, Stop::Breakdown, Some(reason.clone())));
        }
        Err(_) => return Ok(stage.unstarted(problem, stage.job.reason_for_pause(), None)),
    };

    let mut refinement = Refinement::new(refiner, a, problem.rhs(), stage.job.tolerance)?;
    match stage.start {
        Some(answer) if stage.plan.warm => refinement.improve(answer),
        Some(start) => refinement.start(start),
        None => {}
    }
    if let Some(snapshot) = stage.job.checkpoint.resumed() {
        refinement.resume(snapshot)?;
    }

    let allowed = spec.passes().map(|passes| stage.job.budget.passes + passes);
    let end = iterate(stage, &mut refinement, problem.entries(), allowed);
    if matches!(end, End::Judged(Verdict::Accurate | Verdict::Stable)) {
        on_success();
    }

    let mut solution = finish(stage, &mut refinement, refiner.describe(), end, problem);
    solution.report.notes.splice(0..0, rank_note(refiner, a));
    Ok(solution)
}

/// A refiner of the inverse that `build` makes.
fn new_refiner<'i>(
    stage: &mut Stage<'_, '_, '_>,
    a: &dyn Operator,
    build: impl FnOnce(&mut Site<'_>) -> Result<Result<Box<dyn Inverse + 'i>, Halt>, Error>,
) -> Result<Result<Arc<Refiner<'i>>, Halt>, Error> {
    let job = &mut *stage.job;
    if job.pause().is_break() {
        return Ok(Err(Halt::Stopped));
    }

    let options = job.options;
    let symmetric = stage.system.symmetric.clone().ok();
    let scales = job.equilibration.take();
    let seconds_left = job.budget.seconds_left();
    let only_rhs = Some(stage.system.b).filter(|_| job.keep.is_none() && stage.system.ridge == 0.0);
    let mut poll = || job.pause();
    let mut site = Site {
        a,
        symmetric,
        only_rhs,
        options,
        backend: options.chosen_backend()?,
        poll: &mut poll,
        memory: stage.system.memory.bytes as f64,
        seconds_left,
        scales,
        passes: 0.0,
    };
    let built = build(&mut site)?;

    let Site { scales, passes, .. } = site;
    job.budget.passes += passes;
    job.equilibration.clone_from(&scales);
    Ok(built.map(|inverse| {
        let refiner = Refiner::new(inverse, options.chosen_seed()).symmetric(symmetric.is_some());
        Arc::new(scales.into_iter().fold(refiner, Refiner::scales))
    }))
}

/// The loop: ask the outside, save, step. `allowed` are the passes at which the next plan takes over.
fn iterate(
    stage: &mut Stage<'_, '_, '_>,
    refinement: &mut Refinement<'_>,
    entries: u64,
    allowed: Option<f64>,
) -> End {
    let Stage { job, restore, .. } = stage;
    let resumed_at = refinement.steps();
    let mut saved_at = Instant::now();
    let mut end = None;

    loop {
        let shown = Shown::of(refinement);
        let is_stopped = job.show(shown.progress(true), restore).is_break();
        if let Some(end @ (End::Judged(_) | End::Unsuited(_))) = end {
            return end;
        }

        let is_spent = job.budget.is_spent_after(refinement.steps());
        let has_news = refinement.steps() > resumed_at;
        let is_due =
            job.checkpoint_interval().is_some_and(|interval| saved_at.elapsed() >= interval);
        if has_news && (is_due || is_stopped || is_spent) {
            job.save(refinement.snapshot());
            saved_at = Instant::now();
        }
        if is_stopped || is_spent {
            return End::Stopped(job.reason_for_pause());
        }
        if allowed.is_some_and(|most| job.budget.passes >= most) {
            return End::Unsuited("it was too slow".to_string());
        }

        let passes_left = job.budget.passes_left(allowed);
        let mut poll = || job.show(shown.progress(false), restore);
        let mut effort =
            Effort::new(1.0, &mut poll).most_entries((passes_left * entries as f64).ceil() as u64);
        let outcome = refinement.step(&mut effort);
        let spent = effort.entries;
        job.budget.passes += spent as f64 / entries as f64;

        end = match outcome {
            Ok(verdict) => verdict.map(End::Judged),
            Err(Halt::Unsuited(reason)) => Some(End::Unsuited(reason)),
            Err(_) => None,
        };
    }
}

/// A copy of what the observer sees, which it can be shown while a step changes the original.
struct Shown {
    x: Matrix,
    steps: u64,
    error: f64,
}

impl Shown {
    fn of(refinement: &Refinement<'_>) -> Self {
        let error = refinement.error_estimate().unwrap_or(refinement.relative_residual());
        Self { x: refinement.solution().clone(), steps: refinement.steps(), error }
    }

    fn progress(&self, is_new: bool) -> Progress<'_> {
        let mut progress = Progress::setting_up(&self.x, 0.0, 0.0);
        progress.iterations = self.steps;
        progress.residual = self.error;
        progress.measured = is_new;
        progress
    }
}

fn finish(
    stage: &mut Stage<'_, '_, '_>,
    refinement: &mut Refinement<'_>,
    description: Description,
    end: End,
    problem: Problem<'_>,
) -> Solution {
    let mut entries = 0;
    let normal_residual = refinement.normal_residual(&mut entries);
    stage.job.budget.passes += entries as f64 / problem.entries() as f64;
    stage.job.is_settled = matches!(end, End::Judged(Verdict::BelowRounding));

    // The corrections of an inverse that has failed say nothing of the error.
    let has_failed = matches!(end, End::Judged(Verdict::Stalled) | End::Unsuited(_));
    let error_estimate = refinement.error_estimate().filter(|_| !has_failed);
    let (stop, note) = explain(end, error_estimate.unwrap_or(f64::INFINITY));

    // An inverse that has failed may have left something worse than the start.
    let relative_residual = refinement.relative_residual();
    if stop != Stop::Converged && relative_residual > 1.0 {
        let mut unstarted = stage.unstarted(problem, stop, note);
        unstarted.report.iterations = refinement.steps();
        return unstarted;
    }

    let rows_per_step = description.block_size as u64;
    let mut report = stage.report(stop, description, problem);
    report.iterations = refinement.steps();
    report.rows_sampled = refinement.steps() * rows_per_step;
    report.relative_residual = relative_residual;
    report.normal_residual = normal_residual;
    report.error_estimate = error_estimate;
    report.notes.extend(note);
    Solution::new(refinement.solution().clone(), report)
}

/// The stop to report, and what the caller should know of it.
fn explain(end: End, estimate: f64) -> (Stop, Option<String>) {
    let stagnated = |cause: &str| (Stop::Stagnated, Some(cause.to_string()));
    match end {
        End::Judged(Verdict::Accurate) => (Stop::Converged, None),
        End::Judged(Verdict::Stable) => (Stop::Converged, Some(doubt::digits_note(estimate))),
        End::Judged(Verdict::BelowRounding) => {
            stagnated("the residual is as small as rounding allows; loosen the tolerance")
        }
        End::Judged(Verdict::NoDigits) => stagnated(
            "the matrix is so near to singular that rounding leaves no digit of x; add a ridge",
        ),
        End::Judged(_) => {
            stagnated("the corrections stopped shrinking, as the matrix is too ill-conditioned")
        }
        End::Unsuited(reason) => (Stop::Stagnated, Some(reason)),
        End::Stopped(Stop::BudgetSpent) => (
            Stop::BudgetSpent,
            Some("the budget ran out; raise it, or loosen the tolerance".into()),
        ),
        End::Stopped(stop) => (stop, None),
    }
}

fn rank_note(refiner: &Refiner<'_>, a: &dyn Operator) -> Option<String> {
    let deficiency = match refiner.deficient_rank(a) {
        Some(rank) => format!("has rank {rank}"),
        None if refiner.has_met_null_vector() && a.shape().0 >= a.shape().1 => "is singular".into(),
        None => return None,
    };
    Some(format!(
        "the matrix {deficiency} to rounding; x is the least-squares solution of least norm"
    ))
}
