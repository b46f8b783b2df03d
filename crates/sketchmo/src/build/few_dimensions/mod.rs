//! Building CG for a stationary kernel on one to three features, and confirming its answer.

mod product;

use std::ops::ControlFlow::{self, Break, Continue};

use sketchmo_contraction::{Problem, ResidualCheck};
use sketchmo_kernels::KernelMatrix;
use sketchmo_krylov::{Cg, Multiscale};
use sketchmo_linalg::{Precision, Shifted, SymmetricOperator};

use self::product::{ALLOWED_SHARE, Goal, NearLinear};
use super::stage::Stage;
use crate::job::Job;
use crate::plan::FewDimensionsSpec;
use crate::plan::few_dimensions::CHECK_COST;
use crate::system::KernelParts;
use crate::{Error, Matrix, Report, Solution, Stop};

/// A sampled error is multiplied by this, for what the sample has missed.
const SAMPLE_MARGIN: f64 = 2.0;
/// The share of the tolerance that a run aims at. The rest is left for the error of its check.
const RUN_SHARE: f64 = 1.0 - 2.5 * ALLOWED_SHARE;
/// The same where rounding may keep the check from being as accurate as that needs.
const WARY_RUN_SHARE: f64 = 0.5;
/// The finest product is off by up to this times ‖w‖ in each row.
const ROUNDING: f64 = 1e-15;
/// The full product may round this many times less than the finest hierarchical one.
const FULL_PRODUCT_GAIN: f64 = 10.0;
/// The entries of a full check between two pauses.
const ENTRIES_PER_PAUSE: usize = 1 << 28;
/// How a run says that it gave up its low precision.
const RAISED_NOTE: &str = "single precision stopped gaining";

/// Runs CG on `problem`, which has the full product.
pub(super) fn run(
    stage: &mut Stage<'_, '_, '_>,
    problem: Problem<'_>,
    spec: FewDimensionsSpec,
) -> Result<Solution, Error> {
    let missing = || Error::invalid("the checkpoint's plan", &stage.plan.name, "for this kernel");
    let Some(KernelParts { built_in: Some(matrix), points: Some(points), shifts, .. }) =
        stage.system.kernel
    else {
        return Err(missing());
    };

    let coarse = spec.accuracy.and_then(|accuracy| matrix.hierarchical(accuracy));
    let targets = problem.rhs().ncols();
    let product_bytes = coarse.as_ref().map_or(0, |coarse| coarse.bytes(targets));
    let bytes = spec.bytes(matrix.size(), product_bytes);
    stage.system.memory.afford("the multiscale preconditioner", bytes)?;

    match &coarse {
        Some(coarse) => {
            stage.job.reserve_entries(matrix, (1.0 + CHECK_COST) * coarse.cost(targets))
        }
        None => stage.job.reserve_passes(matrix, stage.plan.precision()),
    }

    let mut poll = || stage.job.pause();
    let made = Multiscale::new(problem, matrix, shifts, points, spec.block_size, &mut poll)?;
    // A run that has to stop takes no step, so it needs no preconditioner.
    let drive = |stage: &mut Stage<'_, '_, '_>, problem: Problem<'_>| match &made {
        Some(multiscale) => stage.drive(&mut Cg::preconditioned(problem, multiscale)?),
        None => stage.drive(&mut Cg::new(problem)?),
    };
    let Some(coarse) = coarse else { return drive(stage, problem) };

    let tolerance = stage.job.tolerance;
    let goal = Goal { b: problem.rhs(), tolerance };
    let kernel = NearLinear::new(matrix, coarse, goal, stage.job.options.chosen_seed());
    let a = Shifted::from_fn(&kernel, |row| shifts[row]);
    let near_linear = Problem::symmetric(&a, problem.rhs())?;
    let near_linear = near_linear.with_backend(problem.backend()).with_team(problem.team());

    stage.job.tolerance = run_tolerance(tolerance, shifts);
    let mut solution = drive(stage, near_linear)?;
    stage.job.tolerance = tolerance;
    reword_notes(&mut solution.report);

    let Some(error) = kernel.sampled_error() else { return Ok(solution) };
    solution.report.residual_check = ResidualCheck::Sampled;
    if confirm(stage.job, problem, &mut solution, SAMPLE_MARGIN * error)? {
        return Ok(solution);
    }
    go_on_in_full(stage, matrix, &solution, &mut |stage| drive(stage, problem))
}

/// What the run aims at, so that its residual and the error of its check meet `tolerance` together.
fn run_tolerance(tolerance: f64, shifts: &[f64]) -> f64 {
    // ‖w‖ is at most ‖b‖/λ.
    let ridge = shifts.iter().copied().fold(f64::INFINITY, f64::min);
    let worst_rounding = ROUNDING * (shifts.len() as f64).sqrt() / ridge;
    let may_round = worst_rounding > ALLOWED_SHARE * tolerance;
    tolerance * if may_round { WARY_RUN_SHARE } else { RUN_SHARE }
}

fn reword_notes(report: &mut Report) {
    for note in report.notes.iter_mut().filter(|note| note.starts_with(RAISED_NOTE)) {
        *note = "the steps stopped gaining, so the accuracy of their products was raised".into();
    }
}

/// Settles the verdict on a `solution` whose residual may be off by `error`. Gives false if only
/// the full product can do better. Collective.
fn confirm(
    job: &mut Job<'_, '_>,
    problem: Problem<'_>,
    solution: &mut Solution,
    error: f64,
) -> Result<bool, Error> {
    let tolerance = job.tolerance;
    let report = &mut solution.report;
    let residual = report.relative_residual;

    let is_sure = residual + error <= tolerance;
    if is_sure {
        accept(report);
    }
    let was_cut_short = matches!(report.stop, Stop::BudgetSpent | Stop::Interrupted);
    let is_in_doubt = !is_sure && error > ALLOWED_SHARE * tolerance;
    let is_in_reach = residual <= FULL_PRODUCT_GAIN * tolerance.min(error) || residual <= tolerance;
    let is_asked_for = job.options.full_check == Some(true);
    if was_cut_short || !(is_asked_for || (is_in_doubt && is_in_reach)) {
        return Ok(true);
    }

    let exact = match full_residual(job, problem.symmetric_operator()?, problem.rhs(), &solution.x)
    {
        Continue(exact) => problem.relative(&exact),
        Break(()) => {
            report.stop = job.reason_for_pause();
            report.notes.push("the run ended during its full check of the residual".into());
            return Ok(true);
        }
    };
    report.passes += 1.0;
    report.relative_residual = exact;
    report.residual_check = ResidualCheck::Exact;

    if exact <= tolerance {
        accept(report);
        return Ok(true);
    }
    Ok(!report.converged() && !is_in_reach)
}

/// Calls a run converged that has met the caller's tolerance, even if not its own stricter one.
fn accept(report: &mut Report) {
    if !report.converged() {
        report.stop = Stop::Converged;
        report.notes.clear();
    }
}

/// b − Ax, in strips between which the job can be stopped. Collective.
fn full_residual(
    job: &mut Job<'_, '_>,
    a: &dyn SymmetricOperator,
    b: &Matrix,
    x: &Matrix,
) -> ControlFlow<(), Matrix> {
    let all: Vec<usize> = (0..a.size()).collect();
    let mut residual = b.clone();
    let mut weights = Matrix::default();

    for columns in all.chunks(ENTRIES_PER_PAUSE.div_ceil(a.size())) {
        job.pause()?;
        weights.gather(x, columns);
        weights.scale(-1.0);
        a.add_columns(&mut residual, columns, &weights, Precision::Double);
    }
    Continue(residual)
}

type Drive<'a> = dyn FnMut(&mut Stage<'_, '_, '_>) -> Result<Solution, Error> + 'a;

/// Goes on from `first` with the full product, which `drive` has.
fn go_on_in_full(
    stage: &mut Stage<'_, '_, '_>,
    matrix: &KernelMatrix<'_>,
    first: &Solution,
    drive: &mut Drive<'_>,
) -> Result<Solution, Error> {
    let Stage { job, system, plan, restore, .. } = stage;
    job.checkpoint.end_resume();
    job.budget.charge(&first.report);
    job.notes.push(
        "the hierarchical product rounds too much for this tolerance, so the full one took over"
            .into(),
    );

    let mut in_double = (*plan).clone();
    in_double.single = false;
    job.reserve_passes(matrix, Precision::Double);
    if job.budget.is_spent(job.team()) {
        let mut stopped = first.clone();
        stopped.report.stop = Stop::BudgetSpent;
        stopped.report.iterations = 0;
        stopped.report.rows_sampled = 0;
        return Ok(stopped);
    }
    drive(&mut Stage { job, system, plan: &in_double, start: Some(&first.x), restore: *restore })
}
