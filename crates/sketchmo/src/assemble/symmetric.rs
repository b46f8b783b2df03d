//! Building the methods for a positive semidefinite system.

use sketchmo_accel_baselines::{Cg, Mixed};
use sketchmo_contraction::{
    ChainedDescent, CoordinateDescent, LowRank, Problem, SketchProject, Work,
};
use sketchmo_linalg::{Axis, Precision, Symmetric, SymmetricOperator};
use sketchmo_sketch::Cells;

use super::Job;
use crate::ladder::Plan;
use crate::system::System;
use crate::{Dense, Error, Matrix, MethodName, Solution};

impl Job<'_, '_, '_> {
    pub(super) fn symmetric(
        &mut self,
        a: &dyn SymmetricOperator,
        kept: &mut Option<LowRank<'_>>,
    ) -> Result<Solution, Error> {
        let (options, team) = (self.options(), self.ladder.team());
        let backend = options.chosen_backend()?;
        let problem = Problem::symmetric(a, self.system.b)?.with_backend(backend).with_team(team);
        let rank = options.rank.unwrap_or(0).min(a.size());
        if options.mix == Some(true) {
            return self.mixed(problem);
        }
        if rank > 0 && matches!(self.method, MethodName::Direct | MethodName::SketchProject) {
            self.ignore(["rank"]);
        }
        match self.method {
            MethodName::Direct => self.direct(problem),
            MethodName::SketchProject => {
                let sketch = self.sketch(a.size(), a.size())?;
                self.accelerate(&SketchProject::energy(problem, &*sketch)?, options.batch_size)
            }
            MethodName::Cg if rank == 0 => {
                self.ignore(options.block_settings());
                let cg = if self.plan.least_norm { Cg::new } else { Cg::jacobi };
                self.drive(&mut cg(problem)?)
            }
            MethodName::Cg | MethodName::NeighbourCg => self.preconditioned(problem, rank, kept),
            MethodName::Cd | MethodName::Cdpp if rank == 0 => {
                let (sampler, cache) = (self.sampler(problem, Axis::Rows)?, self.cache_bytes());
                let cd = CoordinateDescent::new(problem, &*sampler)?.cache_bytes(cache);
                self.accelerate(&cd, options.batch_size)
            }
            _ => {
                *kept = None;
                let sampler = self.sampler(problem, Axis::Rows)?;
                let mut factor = self.new_factor(a, rank)?;
                self.ladder.grow(&mut factor, rank);
                let (length, batch) = match self.method {
                    MethodName::ChainedCd => (options.batch_size.unwrap_or(1), None),
                    _ => (1, options.batch_size),
                };
                self.accelerate(&ChainedDescent::new(problem, &factor, &*sampler, length)?, batch)
            }
        }
    }

    fn new_factor<'f>(
        &self,
        a: &'f dyn SymmetricOperator,
        rank: usize,
    ) -> Result<LowRank<'f>, Error>
    where
        Self: 'f,
    {
        let (precision, team) = (self.options().precision.unwrap_or_default(), self.ladder.team());
        let bytes = crate::tuning::factor_bytes((a.size() / team.size(), rank), precision);
        self.system.afford(format_args!("a factor of rank {rank}"), bytes)?;
        Ok(LowRank::new(a, precision, self.seed(), (self.options().chosen_backend()?, team)))
    }

    /// The cells and the block size of neighbour CG, if that is the method.
    fn cells(&mut self, rank: usize) -> Result<Option<(Cells, usize)>, Error> {
        let options = self.options();
        if self.method != MethodName::NeighbourCg {
            self.ignore(options.block_settings());
            return Ok(None);
        }
        self.ignore(options.clone().block_size(None).block_settings());
        let needed = "another one for a matrix that has no points behind it";
        let points = self.system.parts.and_then(|parts| parts.points);
        let points = points.ok_or(Error::invalid("the method", self.method, needed))?;
        let (k, rows) = (
            options.block_size.unwrap_or(256).min(points.nrows()),
            points.nrows() / self.ladder.team().size(),
        );
        let factor =
            crate::tuning::factor_bytes((rows, rank), options.precision.unwrap_or_default());
        let bytes = factor + crate::tuning::block_bytes(rows, k);
        self.system.afford(format_args!("a factor of rank {rank} with blocks of {k}"), bytes)?;
        Ok(Some((Cells::new(points, k.div_ceil(4).min(64), self.seed())?, k)))
    }

    /// CG with FFᵀ + D, or with neighbour blocks for D. `kept` is a factor of the kernel part, which other ridges can use again.
    fn preconditioned(
        &mut self,
        problem: Problem<'_>,
        rank: usize,
        kept: &mut Option<LowRank<'_>>,
    ) -> Result<Solution, Error> {
        let cells = self.cells(rank)?;
        let (a, parts) = (problem.symmetric_operator()?, self.system.parts);
        let kernel = parts.map_or(a, |parts| parts.kernel);
        let mut own = self.new_factor(kernel, rank)?;
        let factor = match kept {
            Some(kept) => {
                self.ladder.grow(kept, rank);
                &*kept
            }
            None => {
                self.ladder.grow(&mut own, rank);
                &own
            }
        };
        // Without a ridge to match, D takes the level of what F has left.
        let n = a.size() as f64;
        let (left, trace): (f64, f64) =
            (factor.remaining().iter().sum(), kernel.diagonal().iter().sum());
        let least = (left / n).max(trace.abs() * 1e-14).max(1e-300);
        let diagonal = parts.map_or(vec![least; a.size()], |parts| {
            parts
                .shifts
                .iter()
                .map(|&shift| if shift > trace.abs() * 1e-14 { shift } else { least })
                .collect()
        });
        let cg = match &cells {
            Some((cells, k)) => Cg::neighbour_blocks(problem, factor, &diagonal, (cells, *k)),
            None => Cg::low_rank(problem, factor, &diagonal),
        };
        match cg {
            Ok(mut cg) => self.drive(&mut cg),
            Err(_) => {
                self.ladder.notes.push(
                    "the low-rank preconditioner was lost in rounding; Jacobi's was used".into(),
                );
                self.drive(&mut Cg::jacobi(problem)?)
            }
        }
    }

    /// Runs the plan on the Hadamard-mixed system, and measures the result on the given one.
    fn mixed(&mut self, problem: Problem<'_>) -> Result<Solution, Error> {
        let a = problem.symmetric_operator()?;
        Error::require(problem.team().size() == 1, "mixing", "on", "off on several processes")?;
        self.system
            .afford("the mixed matrix", 8.0 * (a.size().next_power_of_two() as f64).powi(2))?;
        let mixed = Mixed::new(a, self.seed());
        self.ladder.passes += 1.0;
        let (general, b) =
            (Dense::new(mixed.matrix()).backend(problem.backend()), mixed.mix(self.system.b));
        let (symmetric, start) = (Symmetric::unchecked(&general), self.start.map(|x| mixed.mix(x)));
        let system = System {
            general: &general,
            symmetric: Ok(&symmetric),
            parts: None,
            b: &b,
            ..*self.system
        };
        let plan = Plan {
            options: self.options().clone().mix(None).precision(Precision::Double),
            ..*self.plan
        };
        let restore = |x: &Matrix| mixed.unmix(x);
        let mut job = Job {
            ladder: self.ladder,
            system: &system,
            plan: &plan,
            method: self.method,
            start: start.as_ref(),
            restore: &restore,
        };
        let mut solution = job.symmetric(&symmetric, &mut None)?;
        solution.x = mixed.unmix(&solution.x);
        let (mut residual, report) = (Matrix::default(), &mut solution.report);
        problem.residual(&mut residual, &solution.x, &mut Work::default());
        (report.relative_residual, report.passes) =
            (problem.relative(&residual), report.passes + 1.0);
        if report.converged() && report.relative_residual > plan.options.tolerance.unwrap_or(1e-6) {
            report.stop = crate::Stop::Stagnated;
            report.notes.push("rounding in the mixing exceeds the tolerance; turn it off".into());
        }
        Ok(solution)
    }
}
