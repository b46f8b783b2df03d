//! Telling why a run fell short of its tolerance.

use sketchmo_linalg::{Matrix, Precision, SymmetricOperator, vector};

use super::report::Stop;
use crate::{Method, Problem, Work};

/// A relative residual below this is mostly rounding error.
pub(crate) const ROUNDING: f64 = 1e-12;

/// The stop to report for the rule `stop` that fired, when the least error was `error`.
pub(crate) fn diagnose(stop: Stop, method: &dyn Method, error: f64, work: &mut Work) -> Stop {
    let a = method.problem().symmetric_operator();
    match stop {
        Stop::Converged | Stop::BudgetSpent | Stop::Interrupted | Stop::Breakdown => stop,
        _ if a.is_ok_and(|a| is_indefinite(a, method.solution(), work)) => Stop::Breakdown,
        // A method without α and β can only be thrown off by rounding, in a nearly singular matrix.
        _ if error < ROUNDING || method.describe().beta.is_none() => Stop::Stagnated,
        _ => stop,
    }
}

/// Whether the diagonal or the last iterate `x` proves A indefinite.
fn is_indefinite(a: &dyn SymmetricOperator, x: &Matrix, work: &mut Work) -> bool {
    let diagonal = a.diagonal();
    let noise = ROUNDING * vector::largest(&diagonal);
    work.entries += a.size() as u64;
    if diagonal.iter().any(|&entry| entry < -noise) {
        return true;
    }

    // A semidefinite matrix has only zeros beside a zero on its diagonal. Uneven weights keep the
    // columns from cancelling.
    let zeros: Vec<usize> = (0..a.size()).filter(|&i| diagonal[i] == 0.0).collect();
    let mut product = Matrix::zeros(a.size(), 1);
    if !zeros.is_empty() {
        let weights = Matrix::from_fn(zeros.len(), 1, |i, _| 2.0 + (i as f64).sin());
        work.entries += a.add_columns(&mut product, &zeros, &weights, Precision::Double);
        if vector::largest(product.col(0)) > noise {
            return true;
        }
    }

    work.entries += a.apply(&mut product, x, Precision::Double);
    (0..x.ncols()).any(|j| {
        // Rounding shifts xᵀAx by some roundoffs of (Σ|xᵢ|·√Aᵢᵢ)².
        let terms = x.col(j).iter().zip(&diagonal).map(|(x, entry)| x.abs() * entry.abs().sqrt());
        vector::dot(x.col(j), product.col(j)) < -ROUNDING * terms.sum::<f64>().powi(2)
    })
}

/// The likely cause of a stop short of the tolerance, and its cure.
pub(crate) fn cause(stop: Stop, problem: Problem<'_>, error: f64) -> Option<String> {
    let cause = match stop {
        Stop::Converged | Stop::Interrupted => return None,
        Stop::BudgetSpent => "the budget ran out; raise it, or loosen the tolerance",
        Stop::Diverged if problem.is_symmetric() => {
            "the residual grew; use a smaller beta or alpha, a larger batch or a larger ridge"
        }
        Stop::Diverged => "the residual grew; use a smaller beta or alpha, or a larger batch",
        Stop::Breakdown => "the matrix is not positive definite, which this method needs",
        Stop::Stagnated if error < ROUNDING => {
            "the residual is as small as rounding allows; loosen the tolerance"
        }
        Stop::Stagnated if problem.is_least_squares() => {
            "the matrix looks too ill-conditioned for this method; add a ridge or loosen the tolerance"
        }
        Stop::Stagnated if problem.is_symmetric() => {
            "the matrix looks singular or too ill-conditioned for this method; use a larger ridge \
             or loosen the tolerance"
        }
        Stop::Stagnated => {
            "the system looks inconsistent, or too ill-conditioned for this method; solve it as \
             least squares"
        }
    };
    Some(cause.to_string())
}
