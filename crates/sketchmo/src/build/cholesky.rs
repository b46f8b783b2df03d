//! Solving a kernel system with a Cholesky factor of half its matrix.
//!
//! A factor in `f64` is an exact inverse, to be refined. One in `f32` takes half the time and half
//! the memory, and preconditions CG, whose products in `f64` win back the digits.

use sketchmo_contraction::{Description, Problem};
use sketchmo_krylov::{Cg, Preconditioner};
use sketchmo_linalg::{
    Backend, CholeskyError, HalfCholesky, Precision, Real, Shifted, SymmetricOperator, vector,
};

use super::krylov;
use super::refinement::Refinement;
use super::stage::Stage;
use crate::plan::cost;
use crate::plan::kernel::SMALL;
use crate::{Error, Matrix, Solution, Stop};

/// The shifts that an `f32` factor tries in turn, in units of its rounding error.
const SINGLE_SHIFTS: [f64; 3] = [1.0, 16.0, 256.0];
/// The shift of a singular matrix in `f64`, in units of n·ε of its largest diagonal entry.
const DOUBLE_SHIFT: f64 = 4.0;

pub(super) fn run(
    stage: &mut Stage<'_, '_, '_>,
    problem: Problem<'_>,
    is_single: bool,
) -> Result<Solution, Error> {
    let a = problem.symmetric_operator()?;
    let precision = if is_single { Precision::Single } else { Precision::Double };
    let bytes = cost::cholesky_bytes(a.size(), precision);
    stage.system.memory.afford("a Cholesky factor", bytes)?;

    let backend = problem.backend();
    let failure = if is_single {
        match factor_single(stage, a, backend) {
            Ok(factor) => {
                return stage
                    .drive(&mut Cg::preconditioned(problem, &Inverse { factor, backend })?);
            }
            Err(failure) => failure,
        }
    } else {
        match factor_double(stage, a, backend) {
            Ok(factor) => {
                let inverse = Inverse { factor, backend };
                return stage.drive(&mut Refinement::new(&stage.plan.name, problem, &inverse));
            }
            Err(failure) => failure,
        }
    };
    without_factor(stage, problem, failure)
}

/// A small indefinite matrix is factored as a general one. A larger one is left to the next plan.
fn without_factor(
    stage: &mut Stage<'_, '_, '_>,
    problem: Problem<'_>,
    failure: CholeskyError,
) -> Result<Solution, Error> {
    if failure == CholeskyError::Stopped {
        return Ok(stage.unstarted(problem, stage.job.reason_for_pause(), None));
    }

    let (n, _) = problem.shape();
    if n <= SMALL && cost::indefinite_bytes(n) <= stage.system.memory.bytes as f64 {
        return krylov::direct(stage, problem);
    }
    Ok(stage.unstarted(problem, Stop::Breakdown, Some(failure.to_string())))
}

/// The factor of A, shifted in the rows where the ridge would not outweigh the rounding.
fn factor_single(
    stage: &mut Stage<'_, '_, '_>,
    a: &dyn SymmetricOperator,
    backend: &dyn Backend,
) -> Result<HalfCholesky<f32>, CholeskyError> {
    let diagonal = a.diagonal();
    let ridges = stage.system.kernel.map(|parts| parts.shifts);
    let noise = cost::single_noise(a.size() as f64);

    for multiple in SINGLE_SHIFTS {
        let ridge = |row: usize| ridges.map_or(0.0, |ridges| ridges[row]);
        let shift = |row: usize| (multiple * noise * diagonal[row] - ridge(row)).max(0.0);
        match factor(stage, &Shifted::from_fn(a, shift), 0.0, backend) {
            Err(CholeskyError::NotDefinite) => {}
            outcome => return outcome,
        }
    }
    Err(CholeskyError::NotDefinite)
}

/// The factor of A, or of A shifted if it is singular to rounding.
fn factor_double(
    stage: &mut Stage<'_, '_, '_>,
    a: &dyn SymmetricOperator,
    backend: &dyn Backend,
) -> Result<HalfCholesky<f64>, CholeskyError> {
    let noise = a.size() as f64 * f64::EPSILON;
    match factor(stage, a, 0.0, backend) {
        Ok(factor) if factor.least_pivot() > noise / DOUBLE_SHIFT => return Ok(factor),
        Err(CholeskyError::Stopped) => return Err(CholeskyError::Stopped),
        _ => {}
    }

    let shift = DOUBLE_SHIFT * noise * vector::largest(&a.diagonal());
    let shifted = factor(stage, a, shift, backend)?;
    stage.job.notes.push(format!(
        "the matrix is singular to rounding; it was factored with a shift of {shift:.1e}"
    ));
    Ok(shifted)
}

/// Factors under the eyes of the observer and the clock, and charges the job for the entries.
fn factor<T: Real>(
    stage: &mut Stage<'_, '_, '_>,
    a: &dyn SymmetricOperator,
    shift: f64,
    backend: &dyn Backend,
) -> Result<HalfCholesky<T>, CholeskyError> {
    let outcome = HalfCholesky::new(a, shift, backend, &mut || stage.job.pause());
    stage.job.budget.passes += match &outcome {
        Ok(factor) => factor.entries_read() as f64 / a.entries() as f64,
        Err(CholeskyError::Stopped) => 0.0,
        Err(_) => 0.5,
    };
    outcome
}

/// A⁻¹ to the precision of a factor.
struct Inverse<'a, T> {
    factor: HalfCholesky<T>,
    backend: &'a dyn Backend,
}

impl<T: Real> Preconditioner for Inverse<'_, T> {
    fn apply(&self, out: &mut Matrix, residual: &Matrix) {
        out.clone_from(residual);
        self.factor.solve(self.backend, out);
    }

    fn describe(&self, method: Description) -> Description {
        Description::new("cholesky-cg", None, method.block_size)
    }
}
