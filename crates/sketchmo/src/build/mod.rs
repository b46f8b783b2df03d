//! Building the method that a plan specifies, and running it.

mod blocks;
mod cholesky;
mod driver;
mod few_dimensions;
mod inverse;
mod krylov;
mod minres;
mod refine;
mod refinement;
mod site;
mod sparse;
mod stage;

use sketchmo_accel_baselines::Mixed;
use sketchmo_contraction::{LowRank, Problem, Work};
use sketchmo_linalg::{Axis, Stacked, Symmetric, vector};

pub(crate) use self::refinement::Refinement;
use self::stage::Stage;
use crate::job::Job;
use crate::plan::{Form, MethodSpec, Plan, cost};
use crate::system::System;
use crate::{Dense, Error, Matrix, Solution, Stop};

/// Runs `plan` from `start`, on the system in the form that the plan asks for. `kept` is a low-rank
/// factor of the system's kernel matrix, if there is one.
pub(crate) fn run(
    job: &mut Job<'_, '_>,
    system: &System<'_>,
    plan: &Plan,
    start: Option<&Matrix>,
    kept: &mut Option<LowRank<'_>>,
) -> Result<Solution, Error> {
    let unused = |setting| format!("{} has no use for the {setting} that was set", plan.name);
    job.notes.extend(plan.unused.iter().map(unused));

    let stage = Stage { job, system, plan, start, restore: &Matrix::clone };
    let System { general: a, b, ridge, .. } = *system;
    match plan.form {
        Form::Symmetric => method(stage, Problem::symmetric(system.symmetric.clone()?, b)?, kept),
        Form::Mixed => mixed(stage),
        Form::Equations if ridge > 0.0 => widened(stage),
        Form::Equations => method(stage, Problem::equations(a, b)?, kept),
        Form::LeastSquares if ridge > 0.0 => heightened(stage),
        Form::LeastSquares => method(stage, Problem::least_squares(a, b)?, kept),
    }
}

fn method(
    mut stage: Stage<'_, '_, '_>,
    problem: Problem<'_>,
    kept: &mut Option<LowRank<'_>>,
) -> Result<Solution, Error> {
    let backend = stage.job.options.chosen_backend()?;
    let problem = problem.with_backend(backend).with_team(stage.job.team());
    match &stage.plan.method {
        MethodSpec::Direct => krylov::direct(&mut stage, problem),
        MethodSpec::Cg(spec) => krylov::cg(&mut stage, problem, *spec, kept),
        MethodSpec::FewDimensions(spec) => {
            *kept = None;
            few_dimensions::run(&mut stage, problem, *spec)
        }
        MethodSpec::Refined(spec) => refine::run(&mut stage, problem, spec),
        MethodSpec::Lsmr => krylov::lsmr(&mut stage, problem),
        MethodSpec::Minres => {
            *kept = None;
            stage.drive(&mut minres::Minres::new(problem)?)
        }
        MethodSpec::Cholesky { single } => {
            *kept = None;
            cholesky::run(&mut stage, problem, *single)
        }
        MethodSpec::Blocks(spec) => {
            // Its memory is needed for the blocks.
            *kept = None;
            blocks::run(&mut stage, problem, spec)
        }
    }
}

/// A ridge λ as the equations [A √λ·I]·z = b, whose solution of least norm begins with x.
fn widened(stage: Stage<'_, '_, '_>) -> Result<Solution, Error> {
    let System { general, b, ridge, .. } = *stage.system;
    if stage.start.is_some() {
        stage.job.notes.push("with a ridge this method must start from 0, and did".into());
    }

    let (_, ncols) = general.shape();
    let a = Stacked::new(general, Axis::Columns, ridge.sqrt());
    let top = |z: &Matrix| Matrix::copy_of(&z.view().subrows(0, ncols));
    let stage = Stage { start: None, restore: &top, ..stage };
    let mut solution = method(stage, Problem::equations(&a, b)?, &mut None)?;
    let z = std::mem::take(&mut solution.x);
    solution.x = top(&z);

    // The error was estimated beside all of z.
    let excess = |j| vector::norm(z.col(j)) / vector::norm(solution.x.col(j));
    let excess = (0..z.ncols()).map(excess).filter(|excess| excess.is_finite()).fold(1.0, f64::max);
    solution.report.error_estimate = solution.report.error_estimate.map(|error| error * excess);
    Ok(solution)
}

/// A ridge λ as least squares on [A; √λ·I] against [b; 0].
fn heightened(stage: Stage<'_, '_, '_>) -> Result<Solution, Error> {
    let System { general, b, ridge, .. } = *stage.system;
    let (nrows, ncols) = general.shape();
    let a = Stacked::new(general, Axis::Rows, ridge.sqrt());
    let entry = |i, j| if i < nrows { b[(i, j)] } else { 0.0 };
    let padded = Matrix::from_fn(nrows + ncols, b.ncols(), entry);
    method(stage, Problem::least_squares(&a, &padded)?, &mut None)
}

/// Runs the plan on the Hadamard-mixed system, and measures the result on the given one.
fn mixed(stage: Stage<'_, '_, '_>) -> Result<Solution, Error> {
    let Stage { job, system, plan, start, .. } = stage;
    let options = job.options;
    let a = system.symmetric.clone()?;
    Error::require(job.team().size() == 1, "mixing", "on", "off on several processes")?;
    let order = a.size().next_power_of_two();
    system.memory.afford("the mixed matrix", cost::dense_bytes(order, order))?;

    let mixed = Mixed::new(a, options.chosen_seed());
    job.budget.passes += 1.0;
    let general = Dense::new(mixed.matrix()).backend(options.chosen_backend()?);
    let symmetric = Symmetric::unchecked(&general);
    let b = mixed.mix(system.b);
    let start = start.map(|x| mixed.mix(x));

    let stage = Stage {
        job,
        system: &System {
            general: &general,
            symmetric: Ok(&symmetric),
            kernel: None,
            b: &b,
            ..*system
        },
        plan,
        start: start.as_ref(),
        restore: &|x| mixed.unmix(x),
    };
    let mut solution = method(stage, Problem::symmetric(&symmetric, &b)?, &mut None)?;
    solution.x = mixed.unmix(&solution.x);

    let given = Problem::symmetric(a, system.b)?;
    let mut residual = Matrix::default();
    given.residual(&mut residual, &solution.x, &mut Work::default());
    let report = &mut solution.report;
    report.relative_residual = given.relative(&residual);
    report.passes += 1.0;
    if report.converged() && report.relative_residual > options.chosen_tolerance() {
        report.stop = Stop::Stagnated;
        report.notes.push("rounding in the mixing exceeds the tolerance; turn it off".into());
    }
    Ok(solution)
}
