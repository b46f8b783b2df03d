//! The kernels that have length scales, as functions of the distance between scaled points.

use sketchmo_kernels::Family;
use sketchmo_linalg::Error;

/// exp(−700) is nearly the least normal number. The cap keeps ∞ · 0 out of the Matérn kernels.
const LONGEST_RADIUS: f64 = 700.0;
/// Correlations below this count as 0, since products of them would be slow subnormal numbers.
const NEGLIGIBLE: f64 = 1e-30;

/// A kernel of unit variance. With d the difference of two points, each feature over its length
/// scale, its argument is u = Σd², or u = Σ|d| for the Laplacian kernel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Profile {
    Rbf,
    Laplacian,
    Matern12,
    Matern32,
    Matern52,
}

/// An entry of the kernel matrix.
#[derive(Clone, Copy, Default)]
pub(crate) struct Entry {
    pub value: f64,
    /// The value's derivative in the logarithm of a length scale, over that feature's term of u.
    pub slope: f64,
}

/// The γ with which [`Family`] has this length scale. An infinite one gives 0.
///
/// # Errors
///
/// If the family has no length scales.
pub fn gamma_of_length_scale(family: &Family, length_scale: f64) -> Result<f64, Error> {
    Ok(match Profile::of(family)? {
        Profile::Rbf => 0.5 / (length_scale * length_scale),
        _ => 1.0 / length_scale,
    })
}

impl Profile {
    pub fn of(family: &Family) -> Result<Self, Error> {
        match family {
            Family::Rbf => Ok(Self::Rbf),
            Family::Laplacian => Ok(Self::Laplacian),
            Family::Matern12 => Ok(Self::Matern12),
            Family::Matern32 => Ok(Self::Matern32),
            Family::Matern52 => Ok(Self::Matern52),
            _ => Err(Error::invalid(
                "the kernel",
                family.name(),
                "one with length scales to learn: rbf, laplacian, matern12, matern32 or matern52",
            )),
        }
    }

    /// A feature's term of u.
    #[inline(always)]
    pub fn term(self, difference: f64) -> f64 {
        if self == Self::Laplacian { difference.abs() } else { difference * difference }
    }

    #[inline(always)]
    pub fn entry(self, u: f64) -> Entry {
        let radius = |twice_nu: f64| (twice_nu * u).sqrt().min(LONGEST_RADIUS);
        let entry = match self {
            Self::Rbf => {
                let value = (-(0.5 * u).min(LONGEST_RADIUS)).exp();
                Entry { value, slope: value }
            }
            Self::Laplacian => {
                let value = (-u.min(LONGEST_RADIUS)).exp();
                Entry { value, slope: value }
            }
            Self::Matern12 => {
                // Equal points stay equal under any length scale.
                let r = radius(1.0);
                let value = (-r).exp();
                Entry { value, slope: if r > 0.0 { value / r } else { 0.0 } }
            }
            Self::Matern32 => {
                let r = radius(3.0);
                let decay = (-r).exp();
                Entry { value: (1.0 + r) * decay, slope: 3.0 * decay }
            }
            Self::Matern52 => {
                let r = radius(5.0);
                let decay = (-r).exp();
                let value = (1.0 + r + r * r / 3.0) * decay;
                Entry { value, slope: 5.0 / 3.0 * (1.0 + r) * decay }
            }
        };
        if entry.value < NEGLIGIBLE { Entry::default() } else { entry }
    }
}
