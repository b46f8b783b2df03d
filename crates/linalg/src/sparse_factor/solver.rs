//! What all kinds of sparse factor have in common: a cost, and substitution.

use crate::Matrix;

/// What a factorisation is predicted to take.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct SparseCost {
    /// The most memory in use at one time.
    pub bytes: f64,
    /// The time to factor, on one core of about 3 GHz with AVX2.
    pub seconds: f64,
    /// The numbers in the factors. A solve reads each once.
    pub entries: f64,
}

/// What each kind of factor does.
pub(super) trait Solver: Send + Sync {
    /// Turns right-hand sides into solutions, which have another length if A is not square.
    fn solve(&self, x: &mut Matrix);

    fn is_least_norm(&self) -> bool {
        false
    }
}

/// Multiplies `x` by `scales`, entry by entry.
pub(super) fn scale(x: &mut [f64], scales: &[f64]) {
    assert_eq!(x.len(), scales.len());
    x.iter_mut().zip(scales).for_each(|(x, scale)| *x *= scale);
}

/// Takes `x[0] · multipliers` from the entries after `x[0]`.
#[inline(always)]
pub(super) fn subtract_multiple(x: &mut [f64], multipliers: &[f64]) {
    let head = x[0];
    if head != 0.0 {
        x[1..].iter_mut().zip(multipliers).for_each(|(x, multiplier)| *x -= head * multiplier);
    }
}
