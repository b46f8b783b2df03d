//! Solving a general system: checking it, scaling it, and choosing methods for it.

use std::time::Instant;

use sketchmo_linalg::{AsView, Axis, Operator, Precision, Symmetric, SymmetricOperator, vector};

use crate::job::{Budget, ColumnScales, Fingerprint, Identity, Job, Memory};
use crate::plan::named::Outline;
use crate::plan::system::Profile;
use crate::plan::{self, released};
use crate::system::System;
use crate::{Control, Error, Matrix, MethodName, Options, Solution, Sparse, Stop, fallback};

/// A matrix with this many rows for each column is tried with Kaczmarz, which may need only a
/// fraction of them.
const VERY_TALL: usize = 100;
/// The default limit on passes.
const DEFAULT_PASSES: f64 = 1e5;

/// Solves Ax = b for each column of `b`.
///
/// The result is the solution of a square system, the least-squares solution of a tall one, and the
/// solution of least norm of a wide one. Look at the report: a run that stops short is no error.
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
pub fn solve(
    a: &dyn Operator,
    b: &(impl AsView + ?Sized),
    options: &Options,
) -> Result<Solution, Error> {
    solve_with(a, b, 0.0, options, Control::new())
}

/// As [`solve`], under `control`. A positive `ridge` minimises ‖Ax − b‖² + ridge·‖x‖², and the report's
/// residuals are then those of the system with √ridge·I joined to A.
pub fn solve_with(
    a: &dyn Operator,
    b: &(impl AsView + ?Sized),
    ridge: f64,
    options: &Options,
    mut control: Control<'_>,
) -> Result<Solution, Error> {
    let b = Matrix::copy_of(b);
    options.install(|| solve_general(a, &b, ridge, options, &mut control))
}

fn solve_general(
    a: &dyn Operator,
    b: &Matrix,
    ridge: f64,
    options: &Options,
    control: &mut Control<'_>,
) -> Result<Solution, Error> {
    let clock = Instant::now();
    Error::require(
        ridge >= 0.0 && ridge.is_finite(),
        "the ridge",
        ridge,
        "finite and not negative",
    )?;
    Error::require(
        control.team.size() == 1,
        "the number of processes",
        control.team.size(),
        "1 for a general system",
    )?;
    sketchmo_contraction::Problem::equations(a, b)?;
    let (nrows, ncols) = a.shape();
    let memory =
        Memory::spare(options, (96 * (nrows + ncols) as u64).saturating_mul(b.ncols() as u64))?;
    let mut identity = Identity::default();
    if control.is_durable() {
        identity.matrix(b.view());
        identity.numbers(&[ridge, ncols as f64]);
        for row in 0..nrows {
            a.visit(Axis::Rows, row, &mut |column, value| {
                identity.numbers(&[column as f64, value])
            });
        }
    }

    // Kaczmarz may finish before it has read A, so a very tall A is only sampled here. Anything
    // that is not finite then shows in the residual.
    let very_tall = nrows >= VERY_TALL * ncols && nrows * ncols >= 1 << 20;
    let stride = if very_tall { a.fast_axis().orient(a.shape()).0.div_ceil(64) } else { 1 };
    let (largest, read) = survey(a, stride)?;
    let scale = if (1e-50..1e50).contains(&largest) {
        1.0
    } else {
        vector::unit_scale(largest.max(ridge.sqrt()))
    };
    let rescaled = (scale != 1.0).then(|| rescaled(a, scale)).transpose()?;
    let general = rescaled.as_ref().map_or(a, |rescaled| rescaled as &dyn Operator);

    let needs_symmetry = !matches!(
        options.named(),
        Some(MethodName::Kaczmarz | MethodName::Lsmr | MethodName::Direct)
    );
    let symmetric = match ridge == 0.0 && needs_symmetry {
        true => Symmetric::new(general),
        false => Err(Error::invalid("the ridge", ridge, "0 for this method; lsmr takes one")),
    };
    let scales = ColumnScales::of(b);
    let b = scales.scale(b);
    let symmetric = symmetric.as_ref().map(|a| a as &dyn SymmetricOperator).map_err(Error::clone);
    let system =
        System { general, symmetric, kernel: None, ridge: ridge * scale * scale, b: &b, memory };

    let mut budget = Budget::new(options, DEFAULT_PASSES, clock);
    budget.passes = read as f64 / a.entries().max(1) as f64;
    budget.passes += if system.symmetric.is_ok() { 2.0 } else { 0.0 };
    let fingerprint = Fingerprint { given: identity, released: Vec::new() };
    let scales = scales.with_matrix_scale(scale);
    let job = Job::new(options, control, budget, scales, ncols, &fingerprint)?;

    let profile = profile(&system, very_tall);
    let plans = match (job.checkpoint.stored_plans()?, job.checkpoint.resumed()) {
        (Some(plans), _) => plans,
        (None, Some(snapshot)) => released::system_plans(snapshot, &profile, options)?,
        (None, None) => plan::system::plans(&profile, options)?,
    };
    let outcome = fallback::run(job, &system, &plans, &mut None);
    let stop = outcome.as_ref().map(|solution| solution.report.stop);
    if stride > 1 && !matches!(stop, Ok(Stop::Converged | Stop::Interrupted)) {
        survey(a, 1)?;
    }
    outcome
}

/// The largest magnitude in every `stride`-th line, and the entries read. Fails if one is not finite.
fn survey(a: &dyn Operator, stride: usize) -> Result<(f64, u64), Error> {
    let (axis, mut largest, mut read, mut bad) = (a.fast_axis(), 0.0f64, 0, None);
    for line in (0..axis.orient(a.shape()).0).step_by(stride) {
        read += a.visit(axis, line, &mut |position, value| {
            if value.abs() > largest || value.is_nan() {
                largest = value.abs();
                bad =
                    bad.or((!value.is_finite()).then_some((axis.orient((line, position)), value)));
            }
        });
        if let Some(((row, column), value)) = bad {
            return Err(Error::NotFinite { name: "the matrix".to_string(), row, column, value });
        }
    }
    Ok((largest, read))
}

/// A copy of `scale · a`, for a matrix whose squares would overflow or vanish.
fn rescaled(a: &dyn Operator, scale: f64) -> Result<Sparse, Error> {
    let mut entries = Vec::new();
    for row in 0..a.shape().0 {
        a.visit(Axis::Rows, row, &mut |column, value| {
            entries.extend((value != 0.0).then_some((row, column, scale * value)));
        });
    }
    Sparse::from_triplets(a.shape().0, a.shape().1, &entries)
}

fn profile(system: &System<'_>, very_tall: bool) -> Profile {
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
    let symmetric = system.symmetric.as_ref().ok();
    let definite = symmetric.filter(|a| a.diagonal().iter().all(|&entry| entry > 0.0));
    let by_rows = system.general.fast_axis() == Axis::Rows;
    Profile {
        entries: system.general.entries(),
        looks_definite: definite.is_some(),
        suits_plain_cg: definite.is_some_and(|a| suits_plain_cg(*a)),
        suits_kaczmarz: very_tall && by_rows && !outline.has_ridge,
        memory: system.memory.bytes as f64,
        outline,
    }
}

/// Only CG without a preconditioner finds the solution of least norm of a singular system. It is
/// taken where Jacobi's would gain little, and where the rows sum to 0, as a Laplacian's do.
fn suits_plain_cg(a: &dyn SymmetricOperator) -> bool {
    let (diagonal, mut sums) = (a.diagonal(), Matrix::default());
    let largest = vector::largest(&diagonal);
    diagonal.iter().all(|entry| 4.0 * entry >= largest) || {
        a.apply(&mut sums, &Matrix::column(vec![1.0; a.size()]), Precision::Double);
        sums.col(0).iter().zip(&diagonal).all(|(sum, entry)| sum.abs() <= 1e-12 * entry)
    }
}
