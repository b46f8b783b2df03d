//! Solving a general system: checking it, scaling it, and choosing methods for it.

use std::time::Instant;

use sketchmo_contraction::Problem;
use sketchmo_linalg::{AsView, Axis, Operator, Storage, Symmetric, SymmetricOperator, magnitudes};

use crate::job::{Budget, ColumnScales, Findings, Fingerprint, Identity, Job, Keep, Memory};
use crate::plan::named::Outline;
use crate::plan::structure::Structure;
use crate::plan::system::{Profile, TRANSPOSE};
use crate::plan::{self, Plan, released};
use crate::survey::Survey;
use crate::system::System;
use crate::{Control, Error, Matrix, MethodName, Options, Solution, Stop, doubt, fallback};

/// A named method may finish before it has read a matrix with this many rows for each column,
const VERY_TALL: usize = 100;
/// and this many entries. So that is only sampled beforehand.
const LARGE: usize = 1 << 20;
/// The default limit on passes.
const DEFAULT_PASSES: f64 = 1e5;
/// The bytes of the iterates, for each row and column of the matrix and each right-hand side.
const VECTOR_BYTES: u64 = 96;
/// The passes that the check for symmetry takes.
const SYMMETRY_PASSES: f64 = 2.0;

/// Solves Ax = b for each column of `b`.
///
/// The result is the solution of a square system, the least-squares solution of a tall one, and the
/// solution of least norm of a wide or singular one. Unless a method is named, `converged` means that
/// the estimated error meets the tolerance too, or that the answer is backward stable and a note
/// says how many digits it has.
///
/// ```
/// use sketchmo::{Options, Sparse, solve};
///
/// let a = Sparse::from_triplets(2, 2, &[(0, 0, 2.0), (0, 1, 1.0), (1, 1, 4.0)])?;
/// let solution = solve(&a, &[4.0, 8.0], &Options::new())?;
/// assert!(solution.report.converged());
/// assert_eq!(solution.x.col(0), [1.0, 2.0]);
/// # Ok::<(), sketchmo::Error>(())
/// ```
///
/// # Errors
///
/// If an entry is not finite, the shapes do not fit, or a setting is out of range or needs too much
/// memory. A run that stops short is no error: look at its report.
pub fn solve(
    a: &dyn Operator,
    b: &(impl AsView + ?Sized),
    options: &Options,
) -> Result<Solution, Error> {
    solve_with(a, b, 0.0, options, Control::new())
}

/// As [`solve`], under `control`. A positive `ridge` minimises ‖Ax − b‖² + ridge·‖x‖², and the report's
/// residuals are then those of the system with √ridge·I joined to A.
///
/// # Errors
///
/// Those of [`solve`], and if the ridge is negative or the checkpoint is of another run.
pub fn solve_with(
    a: &dyn Operator,
    b: &(impl AsView + ?Sized),
    ridge: f64,
    options: &Options,
    mut control: Control<'_>,
) -> Result<Solution, Error> {
    let b = Matrix::copy_of(b);
    options.install(|| Request { a, b: &b, ridge, options, keep: None }.solve(&mut control))
}

/// A general system as the caller gave it.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub a: &'a dyn Operator,
    pub b: &'a Matrix,
    pub ridge: f64,
    pub options: &'a Options,
    /// Where an earlier solve has left its factorisation, or this one is to.
    pub keep: Option<&'a Keep>,
}

impl Request<'_> {
    pub fn solve(&self, control: &mut Control<'_>) -> Result<Solution, Error> {
        let Self { a, b, ridge, options, keep } = *self;
        let clock = Instant::now();
        self.check(control)?;
        let (nrows, ncols) = a.shape();
        let vectors = (VECTOR_BYTES * (nrows + ncols) as u64).saturating_mul(b.ncols() as u64);
        let memory = Memory::spare(options, vectors)?;

        // Bring A and b into range.
        let survey = self.survey()?;
        let rescaled = survey.rescaled(a)?;
        let general = rescaled.as_ref().map_or(a, |rescaled| rescaled as &dyn Operator);
        let scales = ColumnScales::of(b);
        let symmetric = self.symmetric(general);
        let system = System {
            general,
            symmetric: symmetric
                .as_ref()
                .map(|a| a as &dyn SymmetricOperator)
                .map_err(Error::clone),
            kernel: None,
            ridge: ridge * survey.scale * survey.scale,
            b: &scales.scale(b),
            memory,
        };

        let mut budget = Budget::new(options, DEFAULT_PASSES, clock);
        if self.findings().is_none() {
            budget.passes = survey.passes + if symmetric.is_ok() { SYMMETRY_PASSES } else { 0.0 };
        }
        let fingerprint = self.fingerprint(control);
        let scales = scales.with_matrix_scale(survey.scale);
        let mut job = Job::new(options, control, budget, scales, ncols, &fingerprint)?;
        job.keep = keep;

        let plans = self.plans(&job, &system)?;
        if let Some(keep) = keep {
            let is_symmetric = symmetric.is_ok();
            keep.findings.get_or_init(|| Findings { survey, is_symmetric, plans: plans.clone() });
        }
        let outcome = fallback::run(job, &system, &plans, &mut None);

        // What the sample missed shows in the residual, and is named here.
        let stop = outcome.as_ref().map(|solution| solution.report.stop);
        if self.is_sampled() && !matches!(stop, Ok(Stop::Converged | Stop::Interrupted)) {
            Survey::whole(a, ridge)?;
        }
        outcome.map(|solution| if rescaled.is_none() { self.doubted(solution) } else { solution })
    }

    fn check(&self, control: &Control<'_>) -> Result<(), Error> {
        let is_valid = self.ridge >= 0.0 && self.ridge.is_finite();
        Error::require(is_valid, "the ridge", self.ridge, "finite and not negative")?;
        let processes = control.team.size();
        let needed = "1 for a general system";
        Error::require(processes == 1, "the number of processes", processes, needed)?;

        let (nrows, ncols) = self.a.shape();
        let can_do_without = nrows == ncols && self.ridge == 0.0;
        let needed = "given for least squares or a ridge";
        Error::require(self.a.has_transpose() || can_do_without, TRANSPOSE, "missing", needed)?;
        Problem::equations(self.a, self.b).map(drop)
    }

    fn findings(&self) -> Option<&Findings> {
        self.keep?.findings.get()
    }

    fn is_sampled(&self) -> bool {
        let (nrows, ncols) = self.a.shape();
        let has_lines = !matches!(self.a.storage(), Storage::Products);
        let is_very_tall = nrows >= VERY_TALL * ncols && nrows * ncols >= LARGE;
        self.options.named().is_some() && is_very_tall && has_lines
    }

    fn survey(&self) -> Result<Survey, Error> {
        match self.findings() {
            Some(findings) => Ok(findings.survey),
            None if self.is_sampled() => Survey::sample(self.a, self.ridge),
            None => Survey::whole(self.a, self.ridge),
        }
    }

    /// The matrix as a symmetric one, or why no method may take it so.
    fn symmetric<'m>(&self, matrix: &'m dyn Operator) -> Result<Symmetric<'m>, Error> {
        use MethodName::{Direct, Kaczmarz, Lsmr};
        let has_no_use = matches!(self.options.named(), Some(Kaczmarz | Lsmr | Direct));
        if self.ridge > 0.0 || has_no_use {
            return Err(Error::invalid(
                "the ridge",
                self.ridge,
                "0 for this method; lsmr takes one",
            ));
        }

        match self.findings() {
            Some(Findings { is_symmetric: true, .. }) => Ok(Symmetric::unchecked(matrix)),
            Some(_) => Err(Error::invalid("the matrix", "not symmetric", "symmetric")),
            None => Symmetric::new(matrix),
        }
    }

    /// What ties a checkpoint to this system, if `control` has any.
    fn fingerprint(&self, control: &Control<'_>) -> Fingerprint {
        let mut given = Identity::default();
        if control.is_durable() {
            let (nrows, ncols) = self.a.shape();
            given.matrix(self.b.view());
            given.numbers(&[self.ridge, ncols as f64]);
            if matches!(self.a.storage(), Storage::Products) {
                given.numbers(&magnitudes(self.a, Axis::Rows, &vec![1.0; ncols]));
                return Fingerprint { given, released: Vec::new() };
            }
            for row in 0..nrows {
                let mut add = |column: usize, value| given.numbers(&[column as f64, value]);
                self.a.visit(Axis::Rows, row, &mut add);
            }
        }
        Fingerprint { given, released: Vec::new() }
    }

    fn plans(&self, job: &Job<'_, '_>, system: &System<'_>) -> Result<Vec<Plan>, Error> {
        let known = job.checkpoint.stored_plans()?.or_else(|| self.keep?.plans());
        if let Some(plans) = known {
            return Ok(plans);
        }

        let profile = self.profile(system);
        match job.checkpoint.resumed() {
            Some(snapshot) => released::system_plans(snapshot, &profile, self.options),
            None => plan::system::plans(&profile, self.options),
        }
    }

    fn profile(&self, system: &System<'_>) -> Profile {
        let (nrows, ncols) = system.general.shape();
        let outline = Outline {
            nrows,
            ncols,
            symmetry: system.symmetric.clone().map(drop),
            has_ridge: system.ridge > 0.0,
            is_kernel: false,
            has_points: false,
            processes: 1,
        };

        let has_only_products = matches!(system.general.storage(), Storage::Products);
        let has_positive_diagonal = |a: &&dyn SymmetricOperator| {
            has_only_products || a.diagonal().iter().all(|&entry| entry > 0.0)
        };
        let sparse = match system.general.storage() {
            Storage::Sparse(sparse) if system.ridge == 0.0 => Some(sparse),
            _ => None,
        };
        let is_chosen = self.options.named().is_none();
        Profile {
            outline,
            is_sparse: sparse.is_some(),
            structure: sparse.filter(|_| nrows == ncols && is_chosen).map(Structure::of),
            has_transpose: system.general.has_transpose(),
            entries: system.general.entries(),
            looks_definite: system.symmetric.as_ref().is_ok_and(has_positive_diagonal),
            has_only_products,
            is_kept: self.keep.is_some(),
            targets: system.b.ncols(),
            memory: system.memory.bytes as f64,
            threads: rayon::current_num_threads(),
        }
    }

    /// Adds a warning to the converged `solution` of a named method, if it looks wrong.
    fn doubted(&self, mut solution: Solution) -> Solution {
        let is_unchecked =
            self.options.named().is_some() && solution.report.error_estimate.is_none();
        let can_look_ahead = self.ridge == 0.0 && self.a.has_transpose();
        if is_unchecked && solution.report.converged() && can_look_ahead {
            let tolerance = self.options.chosen_tolerance();
            let warning = doubt::look_ahead(self.a, self.b, &solution, tolerance);
            solution.report.notes.extend(warning);
        }
        solution
    }
}
