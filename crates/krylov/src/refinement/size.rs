//! The size of an error beside the solution, in the caller's units and in neutral ones.

use sketchmo_contraction::linalg::{Matrix, vector};

/// A relative error, the largest over the right-hand sides.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Size {
    /// ‖e‖/‖x‖.
    pub plain: f64,
    /// The same with each unknown divided by its natural size, which no change of units alters.
    pub balanced: f64,
}

impl Size {
    pub const UNKNOWN: Self = Self { plain: f64::INFINITY, balanced: f64::INFINITY };

    /// ‖`error`‖ over the `lengths` of a solution.
    pub fn of(error: &[f64], units: Option<&[f64]>, lengths: Self) -> Self {
        let own = Self::lengths(error, units);
        Self {
            plain: ratio(own.plain, lengths.plain),
            balanced: ratio(own.balanced, lengths.balanced),
        }
    }

    /// The largest size of a column of `errors` beside that of `x`.
    pub fn of_columns(errors: &Matrix, x: &Matrix, units: Option<&[f64]>) -> Self {
        let size = |j| Self::of(errors.col(j), units, Self::lengths(x.col(j), units));
        (0..x.ncols()).map(size).fold(Self::default(), Self::max)
    }

    /// The two norms of `x` themselves.
    pub fn lengths(x: &[f64], units: Option<&[f64]>) -> Self {
        let plain = vector::norm(x);
        let divided =
            |units: &[f64]| x.iter().zip(units).map(|(x, unit)| x / unit).collect::<Vec<_>>();
        Self { plain, balanced: units.map_or(plain, |units| vector::norm(&divided(units))) }
    }

    pub fn worse(self) -> f64 {
        self.plain.max(self.balanced)
    }

    pub fn max(self, other: Self) -> Self {
        Self { plain: self.plain.max(other.plain), balanced: self.balanced.max(other.balanced) }
    }

    /// `self + factor · other`.
    pub fn plus(self, factor: f64, other: Self) -> Self {
        Self {
            plain: self.plain + factor * other.plain,
            balanced: self.balanced + factor * other.balanced,
        }
    }

    pub fn is_within(self, factor: f64, other: Self) -> bool {
        self.plain <= factor * other.plain && self.balanced <= factor * other.balanced
    }
}

/// `size / reference`, where 0/0 is 0 and NaN is infinite, so that maxima never lose it.
pub(super) fn ratio(size: f64, reference: f64) -> f64 {
    match size / reference {
        _ if size == 0.0 => 0.0,
        ratio if ratio.is_nan() => f64::INFINITY,
        ratio => ratio,
    }
}
