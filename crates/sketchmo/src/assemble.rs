//! Building the sampler, contraction and driver that a plan names, and running them.

use sketchmo_accel_baselines::{Cdpp, Cg, Direct, Lsmr, Mixed};
use sketchmo_contraction::{
    ChainedDescent, ColumnDescent, Contraction, CoordinateDescent, ExtendedKaczmarz, Kaczmarz,
    LowRank, Method, Plain, Problem, Sgd, SketchProject, Work,
};
use sketchmo_linalg::{Axis, Precision, Stacked, Symmetric, SymmetricOperator};
use sketchmo_momentum::{Adaptive, Beta, LineSearch, Momentum};
use sketchmo_sketch::{
    Gaussian, GraphBlocks, Memoised, Neighbours, Partition, Sampler, Sketch, SparseSign,
    SubsampledHadamard, Sweeps, Uniform, Weighted,
};

use crate::ladder::{Ladder, Plan};
use crate::system::System;
use crate::{
    BetaRule, Dense, Error, Matrix, MethodName, MomentumName, Options, SamplerName, Solution,
};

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
        Cg | ChainedCd => Some(system.symmetric.clone()?),
        Cd | Cdpp | SketchProject => system.symmetric.clone().ok(),
        Direct => system.symmetric.clone().ok().filter(|_| system.parts.is_some()),
        _ => None,
    };
    let teamed = matches!(method, Cd | Cdpp | Cg | ChainedCd | Direct) && symmetric.is_some();
    let needed = "auto, cd, chained-cd, cdpp or cg on several processes";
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

    fn symmetric(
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
        match self.method {
            MethodName::Direct => self.direct(problem),
            MethodName::SketchProject => {
                let sketch = self.sketch(a.size(), a.size())?;
                self.accelerate(&SketchProject::energy(problem, &*sketch)?, options.batch_size)
            }
            MethodName::Cg if rank == 0 => {
                self.ignore(options.block_settings());
                self.drive(&mut Cg::jacobi(problem)?)
            }
            MethodName::Cg => self.preconditioned(problem, rank, kept),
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

    /// CG with FFᵀ + D. `kept` is a factor of the kernel part, which other ridges can use again.
    fn preconditioned(
        &mut self,
        problem: Problem<'_>,
        rank: usize,
        kept: &mut Option<LowRank<'_>>,
    ) -> Result<Solution, Error> {
        self.ignore(self.options().block_settings());
        let (a, parts) = (problem.symmetric_operator()?, self.system.parts);
        let mut own = self.new_factor(parts.map_or(a, |parts| parts.kernel), rank)?;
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
            (factor.remaining().iter().sum(), a.diagonal().iter().sum());
        let least = (left / n).max(trace.abs() * 1e-14).max(1e-300);
        let diagonal = parts.map_or(vec![least; a.size()], |parts| {
            parts.shifts.iter().map(|shift| shift.max(least)).collect()
        });
        match Cg::low_rank(problem, factor, &diagonal) {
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

    fn general(&mut self, problem: Problem<'_>, by_rows: bool) -> Result<Solution, Error> {
        let (options, (nrows, ncols)) = (self.options(), problem.shape());
        let (problem, batch) =
            (problem.with_backend(options.chosen_backend()?), options.batch_size);
        self.ignore(options.rank.filter(|&rank| rank > 0).map(|_| "rank"));
        self.ignore(options.mix.filter(|&mix| mix).map(|_| "mixing"));
        match self.method {
            MethodName::Direct => self.direct(problem),
            MethodName::Lsmr => {
                self.ignore(options.block_settings());
                self.drive(&mut Lsmr::new(problem)?)
            }
            MethodName::Sgd => {
                self.ladder.passes += 1.0;
                let rows = self.sampler(problem, Axis::Rows)?;
                self.accelerate(&Sgd::new(problem, &*rows)?, batch)
            }
            MethodName::ExtendedKaczmarz => {
                let (rows, columns) =
                    (self.sampler(problem, Axis::Rows)?, self.sampler(problem, Axis::Columns)?);
                self.accelerate(&ExtendedKaczmarz::new(problem, &*rows, &*columns)?, batch)
            }
            MethodName::SketchProject if by_rows || nrows == ncols => {
                let sketch = self.sketch(nrows, ncols)?;
                self.accelerate(&SketchProject::euclidean(problem, &*sketch)?, batch)
            }
            MethodName::SketchProject => {
                let sketch = self.sketch(ncols, nrows)?;
                self.accelerate(&SketchProject::normal(problem, &*sketch)?, batch)
            }
            _ if by_rows => {
                let (rows, cache) = (self.sampler(problem, Axis::Rows)?, self.cache_bytes());
                self.accelerate(&Kaczmarz::new(problem, &*rows)?.cache_bytes(cache), batch)
            }
            _ => {
                let (columns, cache) = (self.sampler(problem, Axis::Columns)?, self.cache_bytes());
                self.accelerate(&ColumnDescent::new(problem, &*columns)?.cache_bytes(cache), batch)
            }
        }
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

    fn cache_bytes(&self) -> usize {
        (self.system.memory / 4).min(1 << 30) as usize
    }

    /// The block size, if each thread has room for a block's matrices and `length` more rows.
    fn block_size(&self, population: usize, length: usize) -> Result<usize, Error> {
        let default = if self.system.parts.is_some() { 256 } else { 32 };
        let k = self.options().block_size.unwrap_or(default).min(population);
        let busy = match self.method {
            MethodName::ChainedCd => self
                .options()
                .batch_size
                .unwrap_or(1)
                .min(population.div_ceil(k))
                .div_ceil(self.ladder.team().size()),
            _ => self.options().batch_size.unwrap_or(1).min(rayon::current_num_threads()),
        };
        let updates =
            self.options().batch_size.unwrap_or(1) as f64 * (1 + self.system.b.ncols()) as f64;
        let bytes = 8.0 * k as f64 * (busy as f64 * (k + length) as f64 + updates);
        self.system.afford(format_args!("a batch of blocks of {k}"), bytes).map(|()| k)
    }

    fn sampler(
        &mut self,
        problem: Problem<'_>,
        axis: Axis,
    ) -> Result<Box<dyn Sampler + 'j>, Error> {
        let n = axis.orient(problem.shape()).0;
        let (k, points) =
            (self.block_size(n, 0)?, self.system.parts.and_then(|parts| parts.points));
        let default = match self.method {
            MethodName::Cdpp => SamplerName::Memoised,
            MethodName::ChainedCd if points.is_some() => SamplerName::Neighbours,
            MethodName::ChainedCd => SamplerName::Sweeps,
            _ => SamplerName::Uniform,
        };
        Ok(match (self.options().sampler.unwrap_or(default), points) {
            (SamplerName::Uniform, _) => Box::new(Uniform::new(n, k)?),
            (SamplerName::Sweeps, _) => Box::new(Sweeps::new(n, k)?),
            (SamplerName::Partition, _) => Box::new(Partition::shuffled(n, k, self.seed())?),
            (SamplerName::Memoised, _) => Box::new(Memoised::new(Uniform::new(n, k)?)),
            (SamplerName::Neighbours, Some(points)) => Box::new(Neighbours::new(points, k)?),
            (SamplerName::Graph, None) => Box::new(GraphBlocks::new(self.system.general, k)?),
            (SamplerName::Weighted, _) => Box::new(match problem.symmetric_operator() {
                Ok(a) => Weighted::diagonal(a, k)?,
                Err(_) => {
                    self.ladder.passes += 1.0;
                    Weighted::squared_norms(problem.operator()?, axis, k)?
                }
            }),
            (name, _) => {
                let needed = match name {
                    SamplerName::Neighbours => {
                        "another one: only a kernel has neighbours; a sparse matrix has graph"
                    }
                    SamplerName::Graph => {
                        "another one: a kernel has no graph, but it has neighbours"
                    }
                    _ => "one that draws blocks, unless the method is sketch-project",
                };
                return Err(Error::invalid("the sampler", name, needed));
            }
        })
    }

    fn sketch(&self, population: usize, length: usize) -> Result<Box<dyn Sketch>, Error> {
        let k = self.block_size(population, population + length)?;
        Ok(match self.options().sampler {
            Some(SamplerName::SparseSign) => Box::new(SparseSign::new(population, k, 8)?),
            Some(SamplerName::Hadamard) => {
                Box::new(SubsampledHadamard::new(population, k, self.seed())?)
            }
            _ => Box::new(Gaussian::new(population, k)?),
        })
    }

    /// Runs `contraction` under the driver that the options ask for.
    fn accelerate(
        &mut self,
        contraction: &dyn Contraction,
        batch: Option<usize>,
    ) -> Result<Solution, Error> {
        let (options, m) = (self.options(), batch.unwrap_or(1));
        let alpha = options.alpha.unwrap_or(1.0);
        if self.method == MethodName::Cdpp {
            self.ignore(options.momentum_settings());
            return self.drive(&mut match options.mu_nu {
                Some(parameters) => Cdpp::new(contraction, m, parameters)?,
                None => Cdpp::self_tuning(contraction, m)?,
            });
        }
        self.ignore(options.mu_nu.map(|_| "mu and nu"));
        let asked = options.momentum.is_some() || options.beta.is_some() || options.omega.is_some();
        if !asked || options.momentum == Some(MomentumName::None) {
            return self.drive(&mut Plain::new(contraction, m)?.alpha(alpha)?);
        }
        let mut momentum = Momentum::nesterov(contraction, m)?.alpha(alpha)?;
        if let Some(omega) =
            options.omega.or((options.momentum == Some(MomentumName::Hbm)).then_some(0.0))
        {
            momentum = momentum.omega(omega)?;
        }
        match options.beta.unwrap_or(BetaRule::Adaptive) {
            BetaRule::Simple => self.drive(&mut momentum),
            BetaRule::Fixed(beta) => self.drive(&mut momentum.beta(Beta::Fixed(beta))?),
            BetaRule::Kappa(kappa) => self.drive(&mut momentum.beta(Beta::Capped { kappa })?),
            BetaRule::Adaptive => self.drive(&mut Adaptive::new(momentum)),
            BetaRule::LineSearch => self.drive(&mut LineSearch::new(contraction, m)?),
        }
    }
}
