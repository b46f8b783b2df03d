//! How far a kept residual can be believed in each precision, and when to give up single.

use sketchmo_linalg::Precision;

use crate::Archive;

/// A kept residual is recomputed after it falls by this factor in `f32`. The error of a product
/// scales with the update, so it is about 1e-4 of the residual at the last refresh.
const SINGLE_DROP: f64 = 4e-4;
/// The same in `f64`, where that error is about 1e-12.
const DOUBLE_DROP: f64 = 1e-11;
/// In `f32`, a check gains little if it leaves more than this share of the best error.
const SINGLE_GAIN: f64 = 0.25;
/// The same in `f64`.
const DOUBLE_GAIN: f64 = 0.9;

/// The precision of the steps. It only ever goes from single to double.
pub(super) struct PrecisionRule {
    is_single: bool,
}

impl PrecisionRule {
    pub fn new(precision: Precision) -> Self {
        Self { is_single: precision == Precision::Single }
    }

    pub fn current(&self) -> Precision {
        if self.is_single { Precision::Single } else { Precision::Double }
    }

    /// The value down to which a kept residual can be believed, after a check that found `error`.
    pub fn reach(&self, error: f64) -> f64 {
        error * if self.is_single { SINGLE_DROP } else { DOUBLE_DROP }
    }

    pub fn gains_little(&self, error: f64, best_before: f64) -> bool {
        error > best_before * if self.is_single { SINGLE_GAIN } else { DOUBLE_GAIN }
    }

    /// Goes on in double precision. Returns whether that is a change.
    pub fn raise(&mut self) -> bool {
        std::mem::take(&mut self.is_single)
    }

    pub fn archive(&mut self, archive: &mut Archive) {
        archive.flag("run.single", &mut self.is_single);
    }
}
