//! An inverse, and what has been learnt about it.

use std::sync::{Arc, OnceLock};

use sketchmo_contraction::Description;
use sketchmo_contraction::linalg::{Axis, Equilibration, Matrix, Operator};

use super::probe::{Calibration, Probe};
use crate::inverse::{Effort, Halt, Inverse, Singularity};
use crate::normal::NormalFactor;

/// An [`Inverse`] of one matrix, ready for [`Refinement`](crate::Refinement). It is tried once on a
/// system with a known solution, and can then be kept for any number of right-hand sides.
pub struct Refiner<'a> {
    pub(super) inverse: Box<dyn Inverse + 'a>,
    pub(super) seed: u64,
    pub(super) is_symmetric: bool,
    scales: OnceLock<Arc<Equilibration>>,
    calibration: OnceLock<Calibration>,
    column_norms: OnceLock<Vec<f64>>,
}

impl<'a> Refiner<'a> {
    /// `seed` is that of the trial, and of the samples of rounding error.
    pub fn new(inverse: Box<dyn Inverse + 'a>, seed: u64) -> Self {
        Self {
            inverse,
            seed,
            is_symmetric: false,
            scales: OnceLock::new(),
            calibration: OnceLock::new(),
            column_norms: OnceLock::new(),
        }
    }

    /// Says whether the matrix is symmetric. A singular system may then be inconsistent.
    pub fn symmetric(self, is_symmetric: bool) -> Self {
        Self { is_symmetric, ..self }
    }

    /// Hands over the matrix's scales, which saves finding them again.
    pub fn scales(self, scales: Arc<Equilibration>) -> Self {
        Self { scales: OnceLock::from(scales), ..self }
    }

    /// The inverse's name and settings.
    pub fn describe(&self) -> Description {
        self.inverse.describe()
    }

    /// The rank of the matrix, if it has been found to be less than full.
    pub fn deficient_rank(&self, a: &dyn Operator) -> Option<usize> {
        let (nrows, ncols) = a.shape();
        let deflated = || Some(ncols - self.calibration.get()?.null_space.dimension());
        let rank = self.factor().map(NormalFactor::rank).or_else(deflated);
        rank.filter(|&rank| rank < nrows.min(ncols))
    }

    /// Whether the trial has shown that the matrix has a null space.
    pub fn has_met_null_vector(&self) -> bool {
        self.known().is_some_and(|known| known.is_singular)
    }

    pub(super) fn factor(&self) -> Option<&NormalFactor> {
        self.inverse.normal_factor()
    }

    pub(super) fn known(&self) -> Option<&Calibration> {
        self.calibration.get()
    }

    pub(super) fn calibrate(
        &self,
        a: &dyn Operator,
        effort: &mut Effort<'_>,
    ) -> Result<&Calibration, Halt> {
        if let Some(calibration) = self.known() {
            return Ok(calibration);
        }
        if self.factor().is_some() {
            return Ok(self.calibration.get_or_init(Calibration::proven));
        }

        let scales = self.scales.get_or_init(|| Arc::new(Equilibration::new(a)));
        let Self { seed, is_symmetric, .. } = *self;
        let calibration =
            Probe { a, inverse: &*self.inverse, scales, is_symmetric, seed }.run(effort)?;
        Ok(self.calibration.get_or_init(|| calibration))
    }

    /// Roughly A⁺·`residual`, without the null space that the trial has found.
    pub(super) fn correction(
        &self,
        a: &dyn Operator,
        residual: &Matrix,
        effort: &mut Effort<'_>,
    ) -> Result<Matrix, Halt> {
        let deflated = self.known().map(|known| &known.null_space);
        let Some(null_space) = deflated.filter(|null_space| null_space.dimension() > 0) else {
            return self.inverse.apply(a, residual, effort);
        };

        let residual = residual.clone();
        let reachable = if self.is_symmetric { null_space.remove_from(residual) } else { residual };
        Ok(null_space.remove_from(self.inverse.apply(a, &reachable, effort)?))
    }

    /// `x` without its part in the null space, as far as that is known.
    pub(super) fn least_norm(&self, a: &dyn Operator, x: Matrix) -> Matrix {
        match (self.factor(), self.known()) {
            (Some(factor), _) if !is_wide(a) => factor.null_space.remove_from(x),
            (None, Some(known)) => known.null_space.remove_from(x),
            _ => x,
        }
    }

    /// Whether it minimises a residual that cannot vanish.
    pub(super) fn minimises(&self, a: &dyn Operator) -> bool {
        let (nrows, ncols) = a.shape();
        let is_singular = self.known().is_some_and(|known| known.is_singular);
        let projects = self.is_symmetric || self.inverse.singularity() == Singularity::LeastNorm;
        nrows > ncols
            || self.deficient_rank(a).is_some() && self.factor().is_some()
            || is_singular && projects
    }

    /// The natural size of each unknown. The least norm of a wide system knows none.
    pub(super) fn units(&self, a: &dyn Operator) -> Option<&[f64]> {
        if is_wide(a) {
            return None;
        }
        let equilibrated = self.scales.get().map(|scales| &scales.columns[..]);
        equilibrated.or(self.factor().map(|factor| &factor.scales[..]))
    }

    pub(super) fn column_norms(&self, a: &dyn Operator, entries: &mut u64) -> &[f64] {
        let exact = self.factor().and_then(|factor| factor.norms.as_deref());
        exact.filter(|_| !is_wide(a)).unwrap_or_else(|| {
            self.column_norms.get_or_init(|| {
                *entries += a.entries();
                a.squared_norms(Axis::Columns).into_iter().map(f64::sqrt).collect()
            })
        })
    }
}

pub(super) fn is_wide(a: &dyn Operator) -> bool {
    let (nrows, ncols) = a.shape();
    nrows < ncols
}
