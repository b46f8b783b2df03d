//! Putting a system in the form that a plan's method needs. The submodules build the method.

mod blocks;
mod driver;
mod general;
mod symmetric;

use sketchmo_accel_baselines::Direct;
use sketchmo_contraction::{LowRank, Method, Problem};
use sketchmo_linalg::{Axis, Stacked};

use crate::ladder::{Ladder, Plan};
use crate::system::System;
use crate::{Error, Matrix, MethodName, Options, SamplerName, Solution};

/// Runs a plan on the system in the form that its method needs.
pub(crate) fn run(
    ladder: &mut Ladder<'_, '_>,
    system: &System<'_>,
    (plan, start): (&Plan, Option<&Matrix>),
    factor: &mut Option<LowRank<'_>>,
) -> Result<Solution, Error> {
    use MethodName::*;
    let (mut method, (nrows, ncols)) =
        (plan.options.method.unwrap_or(Auto), system.general.shape());
    if method == SketchProject && plan.options.sampler.is_some_and(|name| !is_sketch(name)) {
        // A block is a sketch that picks coordinates, and has a cheaper contraction of its own.
        method = if system.symmetric.is_ok() || nrows > ncols { Cd } else { Kaczmarz };
    }
    let symmetric = match method {
        Cg | NeighbourCg | ChainedCd => Some(system.symmetric.clone()?),
        Cd | Cdpp | SketchProject => system.symmetric.clone().ok(),
        Direct => system.symmetric.clone().ok().filter(|_| system.parts.is_some()),
        _ => None,
    };
    let teamed =
        matches!(method, Cd | Cdpp | Cg | NeighbourCg | ChainedCd | Direct) && symmetric.is_some();
    let needed = "auto, cd, chained-cd, cdpp, cg or neighbour-cg on several processes";
    Error::require(teamed || ladder.team().size() == 1, "the method", method, needed)?;
    let mut job = Job { ladder, system, plan, method, start, restore: &Matrix::clone };
    if let Some(a) = symmetric {
        return job.symmetric(a, factor);
    }

    // Descent on the columns of a wide matrix would miss the least norm; on AAᵀ it is Kaczmarz.
    let by_rows = matches!(method, Kaczmarz | Sgd)
        || matches!(method, Cd | Cdpp | SketchProject) && nrows < ncols && system.ridge == 0.0;
    let (a, b, delta) = (system.general, system.b, system.ridge.sqrt());
    if system.ridge == 0.0 {
        let exact =
            by_rows || (nrows == ncols && !plan.least_squares && method != ExtendedKaczmarz);
        let problem = if exact { Problem::equations(a, b) } else { Problem::least_squares(a, b) };
        job.general(problem?, by_rows)
    } else if by_rows {
        if job.start.take().is_some() {
            job.ladder.notes.push("with a ridge this method must start from 0, and did".into());
        }
        let (a, top) = (Stacked::new(a, Axis::Columns, delta), |z: &Matrix| {
            Matrix::copy_of(&z.view().subrows(0, ncols))
        });
        let mut solution =
            Job { restore: &top, ..job }.general(Problem::equations(&a, b)?, true)?;
        solution.x = top(&solution.x);
        Ok(solution)
    } else {
        let padded =
            Matrix::from_fn(
                nrows + ncols,
                b.ncols(),
                |i, j| if i < nrows { b[(i, j)] } else { 0.0 },
            );
        job.general(Problem::least_squares(&Stacked::new(a, Axis::Rows, delta), &padded)?, false)
    }
}

fn is_sketch(name: SamplerName) -> bool {
    matches!(name, SamplerName::Gaussian | SamplerName::SparseSign | SamplerName::Hadamard)
}

/// A plan on its way to becoming a run.
struct Job<'j, 'a, 'c> {
    ladder: &'j mut Ladder<'a, 'c>,
    system: &'j System<'j>,
    plan: &'j Plan,
    method: MethodName,
    start: Option<&'j Matrix>,
    restore: &'j dyn Fn(&Matrix) -> Matrix,
}

impl<'j> Job<'j, '_, '_> {
    fn options(&self) -> &'j Options {
        &self.plan.options
    }

    fn seed(&self) -> u64 {
        self.options().seed.unwrap_or(0)
    }

    fn drive(&mut self, method: &mut dyn Method) -> Result<Solution, Error> {
        self.ladder.drive(method, (self.plan, self.start), self.restore)
    }

    fn ignore(&mut self, settings: impl IntoIterator<Item = &'static str>) {
        let note = |setting| format!("{} has no use for the {setting} that was set", self.method);
        self.ladder.notes.extend(settings.into_iter().map(note));
    }

    fn direct(&mut self, problem: Problem<'_>) -> Result<Solution, Error> {
        self.ignore(self.options().block_settings());
        let copies = if problem.symmetric_operator().is_ok() { 1.0 } else { 4.0 };
        let entries = problem.shape().0 as f64 * problem.shape().1 as f64;
        self.system.afford("a direct solve", 8.0 * copies * entries)?;
        let mut direct = Direct::new(problem)?;
        let mut solution = self.drive(&mut direct)?;
        solution.report.notes.splice(0..0, direct.fallback().map(str::to_string));
        Ok(solution)
    }
}
