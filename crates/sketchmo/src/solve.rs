//! Solving a general system: checking it, scaling it, and choosing methods for it.

use std::time::Instant;

use sketchmo_linalg::{AsView, Axis, Operator, Precision, Symmetric, SymmetricOperator, vector};

use crate::identity::Identity;
use crate::ladder::{Ladder, Plan, normalised};
use crate::system::System;
use crate::{Control, Error, Matrix, MethodName, Options, Solution, Sparse, Stop};

/// A matrix with this many rows for each column is tried with Kaczmarz, which may need only a
/// fraction of them.
const VERY_TALL: usize = 100;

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
        options.spare_memory((96 * (nrows + ncols) as u64).saturating_mul(b.ncols() as u64))?;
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
    let (b, scales) = normalised(b);
    let symmetric = symmetric.as_ref().map(|a| a as &dyn SymmetricOperator).map_err(Error::clone);
    let system =
        System { general, symmetric, parts: None, ridge: ridge * scale * scale, b: &b, memory };
    let plans = plans(&system, options, very_tall);
    let scales = scales.iter().map(|of_b| of_b / scale).collect();
    let mut ladder = Ladder::new((options, control), (clock, 1e5), (ncols, scales), identity)?;
    ladder.passes = read as f64 / a.entries().max(1) as f64;
    ladder.passes += if system.symmetric.is_ok() { 2.0 } else { 0.0 };
    let outcome = ladder.climb(&system, &plans, &mut None);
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

/// The methods to try, in order. Each iterative one may spend what a direct solve would cost, so the
/// whole takes at most about twice the time of the better.
fn plans(system: &System<'_>, options: &Options, very_tall: bool) -> Vec<Plan> {
    if options.named().is_some() {
        return vec![Plan::new(options.clone())];
    }
    let (nrows, ncols) = system.general.shape();
    let (m, n) = ((nrows + if system.ridge > 0.0 { ncols } else { 0 }) as f64, ncols as f64);
    // Nanoseconds, roughly. LU runs at the speed of matrix products, and pivoted QR does not.
    let direct = if m == n { 0.02 * n.powi(3) } else { 0.6 * m * n * m.min(n) } + 10.0 * m * n;
    let entries = system.general.entries() as f64;
    let pass = if entries < m * n / 2.0 { 1.5 * entries } else { 0.4 * entries } + 3.0 * (m + n);
    let fits = 32.0 * m * n <= system.memory as f64;
    let definite =
        system.symmetric.as_ref().is_ok_and(|a| a.diagonal().iter().all(|&entry| entry > 0.0));

    let mut plans = Vec::new();
    let mut add = |options: Options, passes: Option<f64>| {
        let least_norm = options.method == Some(MethodName::Cg)
            && system.symmetric.as_ref().is_ok_and(|a| suits_plain_cg(*a));
        plans.push(Plan { passes, least_norm, ..Plan::new(options) });
    };
    let budget = fits.then_some(5.0 + direct / pass);
    if !options.block_settings().is_empty() {
        let method = if nrows > ncols || definite { MethodName::Cd } else { MethodName::Kaczmarz };
        add(options.clone().method(method), Some(5000.0));
    } else if !fits || direct > 2e6 {
        if very_tall && system.ridge == 0.0 && system.general.fast_axis() == Axis::Rows {
            add(options.only(MethodName::Kaczmarz).block_size(1), Some(1.0));
        }
        if definite {
            add(options.only(MethodName::Cg).rank(options.rank), budget);
        }
        if !(definite && fits) {
            add(options.only(MethodName::Lsmr), budget);
        }
    }
    let last = options.only(if fits { MethodName::Direct } else { MethodName::Lsmr });
    if fits {
        add(last.clone(), None);
    }
    // A square system that is singular and inconsistent has only a least-squares solution.
    if m == n {
        plans.push(Plan { least_squares: true, ..Plan::new(last) });
    } else if !fits && !options.block_settings().is_empty() {
        plans.push(Plan::new(last));
    }
    plans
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
