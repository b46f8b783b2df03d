//! A kernel as the vectorised code sees it: a scale per feature, a metric and a profile.

use std::f64::consts::{LN_2, LOG2_E};

use sketchmo_linalg::Precision;

use crate::kernel::{Family, Kernel};
use crate::profile::Profile;

/// Entries below these may be skipped, in `f32` and in `f64`.
const NEGLIGIBLE_SINGLE: f64 = 1e-8;
const NEGLIGIBLE_DOUBLE: f64 = 1e-18;

/// How two scaled points give one number, u.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Metric {
    /// u = Σ(s·d)².
    Squared,
    /// u = Σ|s·d|.
    Absolute,
    /// u = Σs·x·y + offset.
    Dot { offset: f64 },
    /// Only [`Kernel::value`] knows.
    Opaque,
}

/// A kernel with every constant folded into the scales.
pub(crate) struct Shape {
    pub metric: Metric,
    pub profile: Profile,
    /// s, for each feature.
    pub scales: Vec<f64>,
    /// The largest |dk/du|, which turns an error in u into one in the entry.
    pub slope: f64,
    reach_single: f64,
    reach_double: f64,
}

impl Shape {
    pub fn new(kernel: &Kernel, features: usize) -> Self {
        let matern = |linear, quadratic| Profile::Matern { linear, quadratic };
        let square = LN_2 * LN_2;
        let (metric, profile, slope) = match *kernel.family() {
            Family::Rbf => (Metric::Squared, Profile::Exponential, LN_2),
            Family::Laplacian => (Metric::Absolute, Profile::Exponential, LN_2),
            Family::Matern12 => (Metric::Squared, matern(0.0, 0.0), f64::INFINITY),
            Family::Matern32 => (Metric::Squared, matern(LN_2, 0.0), square / 2.0),
            Family::Matern52 => (Metric::Squared, matern(LN_2, square / 3.0), square / 6.0),
            Family::Polynomial { degree, coef0 } => {
                (Metric::Dot { offset: coef0 }, Profile::Power { degree }, f64::INFINITY)
            }
            Family::Linear => (Metric::Dot { offset: 0.0 }, Profile::Power { degree: 1.0 }, 1.0),
            Family::Custom(_) => (Metric::Opaque, Profile::Power { degree: 1.0 }, 1.0),
        };

        let scales = (0..features).map(|feature| Self::scale(kernel, feature)).collect();
        let reach_single = profile.inverse(NEGLIGIBLE_SINGLE);
        let reach_double = profile.inverse(NEGLIGIBLE_DOUBLE);
        Self { metric, profile, scales, slope, reach_single, reach_double }
    }

    /// s for one feature.
    pub fn scale(kernel: &Kernel, feature: usize) -> f64 {
        let gamma = kernel.gamma()[feature % kernel.gamma().len()];
        // Powers of two are cheaper than those of e, so log₂e goes into the scales.
        let scale = match kernel.family() {
            Family::Rbf => gamma.sqrt() * LOG2_E.sqrt(),
            Family::Laplacian | Family::Matern12 => gamma * LOG2_E,
            Family::Matern32 => gamma * (3f64.sqrt() * LOG2_E),
            Family::Matern52 => gamma * (5f64.sqrt() * LOG2_E),
            Family::Polynomial { .. } => gamma,
            Family::Linear | Family::Custom(_) => 1.0,
        };
        scale.min(f64::MAX)
    }

    /// The u beyond which a column is skipped.
    pub fn reach(&self, precision: Precision) -> f64 {
        match precision {
            Precision::Single => self.reach_single,
            Precision::Double => self.reach_double,
        }
    }

    /// Whether only the plain kernel function can give the entries.
    pub fn is_opaque(&self) -> bool {
        self.metric == Metric::Opaque
    }

    /// Whether the entries depend only on x − y.
    pub fn is_distance(&self) -> bool {
        matches!(self.metric, Metric::Squared | Metric::Absolute)
    }
}
