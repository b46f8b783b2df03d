//! The matrix K + D that is approximated, entry by entry.

use sketchmo_contraction::linalg::{Backend, SymmetricOperator};

/// Noise below this share of a row's variance is lost in the rounding of the kernel's entries.
const LEAST_NOISE: f64 = 1e-12;

pub(super) struct Covariance<'a> {
    pub kernel: &'a dyn SymmetricOperator,
    /// K's.
    pub diagonal: Vec<f64>,
    /// D's diagonal.
    pub shifts: &'a [f64],
    pub backend: &'a dyn Backend,
}

impl Covariance<'_> {
    pub fn noise(&self, row: usize) -> f64 {
        self.shifts[row].max(LEAST_NOISE * self.diagonal[row])
    }
}
