//! Building sparse factors and inner iterations.

use sketchmo_contraction::Problem;
use sketchmo_krylov::{
    Grounding, Halt, Incomplete, Inverse, Iteration, Jacobi, Multigrid, Preconditioner,
};
use sketchmo_linalg::{Equilibration, Operator, SparseAnalysis, Storage};

use super::site::Site;
use crate::plan::sparse::{FactorKind, KrylovKind, Preconditioning, SparseSpec};
use crate::{Error, Matrix, PreconditionerMaker, Sparse};

/// The bytes of a multigrid hierarchy at its peak, or of an incomplete factor, for each entry of A
/// and each row.
const PRECONDITIONER_PER_ENTRY: f64 = 30.0;
const PRECONDITIONER_PER_ROW: f64 = 80.0;
/// The bytes of a grounded copy of A while it is sorted, for each entry.
const GROUNDING_PER_ENTRY: f64 = 60.0;
/// The least and the most steps between two restarts of GMRES. Each stores two vectors.
const SHORTEST_CYCLE: f64 = 5.0;
const LONGEST_CYCLE: f64 = 160.0;
/// The least damping beside the largest entry. Singular values well above it are resolved, and
/// rounding leaves about ε over it in the null space. Above the most, too few are resolved.
const LEAST_DAMPING: f64 = 3e-6;
const MOST_DAMPING: f64 = 1e-2;

pub(super) fn build(spec: SparseSpec, site: &mut Site<'_>) -> Result<Box<dyn Inverse>, Halt> {
    let (nrows, ncols) = site.a.shape();
    let is_least_squares =
        matches!(spec, SparseSpec::Factor { kind: FactorKind::Qr | FactorKind::DampedQr, .. });
    if nrows != ncols && !is_least_squares {
        return Err(Halt::unsuited("the matrix is not square"));
    }

    let Storage::Sparse(a) = site.a.storage() else {
        let SparseSpec::Iterate { method, max_steps, .. } = spec else {
            return Err(Halt::unsuited("the matrix is not sparse"));
        };
        return Ok(Box::new(scaled_iteration(method, site)?.max_steps(max_steps)));
    };

    let copy_bytes = GROUNDING_PER_ENTRY * a.entries() as f64;
    let may_ground = !is_least_squares && copy_bytes <= site.memory;
    match may_ground.then(|| Grounding::of(a)).flatten() {
        None => of_sparse(spec, a, site),
        Some(grounding) => {
            site.memory -= copy_bytes / 4.0;
            let inverse = of_sparse(spec, grounding.matrix(), site)?;
            Ok(grounding.around(inverse))
        }
    }
}

fn of_sparse(spec: SparseSpec, a: &Sparse, site: &mut Site<'_>) -> Result<Box<dyn Inverse>, Halt> {
    match spec {
        SparseSpec::Factor { kind, max_seconds } => factor(kind, max_seconds, a, site),
        SparseSpec::Iterate { method, preconditioner, max_steps } => {
            let preconditioner = built_in(preconditioner, a, site)?;
            let iteration = iteration(method, site)?.preconditioner(preconditioner);
            Ok(Box::new(iteration.max_steps(max_steps)))
        }
    }
}

fn factor(
    kind: FactorKind,
    max_seconds: Option<f64>,
    a: &Sparse,
    site: &mut Site<'_>,
) -> Result<Box<dyn Inverse>, Halt> {
    let scales = site.scales();
    let analysis = match kind {
        FactorKind::Band => SparseAnalysis::band(a),
        FactorKind::Cholesky => SparseAnalysis::cholesky(a, site.poll)?,
        FactorKind::Multifrontal => SparseAnalysis::multifrontal(a, site.poll)?,
        FactorKind::Lu => SparseAnalysis::lu(a, site.poll)?,
        FactorKind::Qr => SparseAnalysis::qr(a, 0.0, site.poll)?,
        FactorKind::DampedQr => {
            SparseAnalysis::qr(a, damping(a, site.options.chosen_tolerance())?, site.poll)?
        }
    };

    let seconds = analysis.cost().seconds;
    let wall_seconds = seconds / rayon::current_num_threads() as f64;
    if site.seconds_left.is_some_and(|left| wall_seconds > left) {
        let reason = format_args!("it would take about {wall_seconds:.1} s, more than is left");
        return Err(Halt::unsuited(reason));
    }
    if max_seconds.is_some_and(|most| seconds > most) {
        return Err(Halt::unsuited("its fill is large"));
    }
    Ok(Box::new(analysis.factor(&scales, site.memory, site.poll)?))
}

/// A damping that leaves less than the tolerance in the null space, where no correction shows it.
fn damping(a: &Sparse, tolerance: f64) -> Result<f64, Halt> {
    let share = LEAST_DAMPING.max(10.0 * f64::EPSILON / tolerance);
    if share > MOST_DAMPING {
        return Err(Halt::unsuited("the tolerance is too tight for damping"));
    }
    let largest = a.triplets().map(|(_, _, value)| value.abs()).fold(0.0, f64::max);
    Ok(share * if largest > 0.0 { largest } else { 1.0 })
}

fn built_in(
    kind: Preconditioning,
    a: &Sparse,
    site: &mut Site<'_>,
) -> Result<Box<dyn Preconditioner>, Halt> {
    if kind != Preconditioning::Diagonal {
        let (size, _) = a.shape();
        site.memory -=
            PRECONDITIONER_PER_ENTRY * a.entries() as f64 + PRECONDITIONER_PER_ROW * size as f64;
        if site.memory < 0.0 {
            return Err(Halt::unsuited("the preconditioner does not fit in memory"));
        }
    }

    Ok(match kind {
        Preconditioning::GaussSeidel => Box::new(Multigrid::one_level(a)?),
        Preconditioning::Multigrid => Box::new(Multigrid::new(a, site.poll)?),
        Preconditioning::Incomplete => Box::new(Incomplete::new(a, site.poll)?),
        Preconditioning::Diagonal | Preconditioning::Custom if a.is_symmetric() => {
            Box::new(Jacobi::for_saddle_point(a))
        }
        Preconditioning::Diagonal | Preconditioning::Custom => {
            Box::new(Unscaling::of(&site.scales()))
        }
    })
}

/// The iteration without a preconditioner, as long as memory lets it be.
fn iteration<'a>(method: KrylovKind, site: &mut Site<'_>) -> Result<Iteration<'a>, Halt> {
    let (size, _) = site.a.shape();
    let iteration = match method {
        KrylovKind::Cg => Iteration::cg(size),
        KrylovKind::Gmres => {
            let cycle = (site.memory / (16.0 * size as f64)).min(LONGEST_CYCLE);
            if cycle < SHORTEST_CYCLE {
                return Err(Halt::unsuited("its vectors do not fit in memory"));
            }
            Iteration::gmres(size, cycle as usize)
        }
    };
    Ok(iteration.weights(site.scales().rows.clone()))
}

/// The iteration for a matrix that is not sparse, with its units taken out.
fn scaled_iteration(method: KrylovKind, site: &mut Site<'_>) -> Result<Iteration<'static>, Halt> {
    let iteration = iteration(method, site)?;
    let has_entries = !matches!(site.a.storage(), Storage::Products);
    if let Some(a) = site.symmetric.filter(|_| has_entries) {
        return Ok(iteration.preconditioner(Box::new(Jacobi::new(a))));
    }

    // Without a preconditioner, CG finds the least norm whatever the null space.
    let unscaling = Unscaling::of(&site.scales());
    let is_even = unscaling.0.iter().all(|&scale| scale == unscaling.0[0]);
    Ok(if is_even { iteration } else { iteration.preconditioner(Box::new(unscaling)) })
}

/// The iteration with the user's preconditioner, which borrows its `maker` and the `problem`.
///
/// # Errors
///
/// Those of the maker.
pub(super) fn custom<'a>(
    method: KrylovKind,
    maker: &'a dyn PreconditionerMaker,
    problem: Problem<'a>,
    site: &mut Site<'_>,
) -> Result<Result<Box<dyn Inverse + 'a>, Halt>, Error> {
    let preconditioner = maker.make(problem)?;
    let preconditioned = |iteration: Iteration<'a>| -> Box<dyn Inverse + 'a> {
        Box::new(iteration.preconditioner(preconditioner))
    };
    Ok(iteration(method, site).map(preconditioned))
}

/// M⁻¹ = C·R, with which an iteration on A is one on the equilibrated R·A·C.
struct Unscaling(Vec<f64>);

impl Unscaling {
    fn of(scales: &Equilibration) -> Self {
        Self(scales.rows.iter().zip(&scales.columns).map(|(row, column)| row * column).collect())
    }
}

impl Preconditioner for Unscaling {
    fn apply(&self, out: &mut Matrix, residual: &Matrix) {
        *out = residual.scaled_rows(&self.0);
    }
}
