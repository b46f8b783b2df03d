//! The kernel functions, in the plain form that the vectorised code is tested against.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use sketchmo_linalg::Error;

/// A Matérn radius at which exp(−r) is 0. The cap keeps the polynomial factor from making ∞ · 0.
const LARGEST_RADIUS: f64 = 1000.0;

/// A user's own kernel. It must be symmetric and positive semidefinite.
pub trait KernelFunction: Send + Sync {
    /// k(x, y).
    fn value(&self, x: &[f64], y: &[f64]) -> f64;
}

impl<F: Fn(&[f64], &[f64]) -> f64 + Send + Sync> KernelFunction for F {
    fn value(&self, x: &[f64], y: &[f64]) -> f64 {
        self(x, y)
    }
}

/// The form of a kernel. Below, d = x − y, sums run over the features, and r = √Σ(γd)².
#[derive(Clone)]
#[non_exhaustive]
pub enum Family {
    /// exp(−Σγd²).
    Rbf,
    /// exp(−Σγ|d|).
    Laplacian,
    /// exp(−r). In the Matérn kernels, γ is one over scikit-learn's length scale.
    Matern12,
    /// (1 + √3 r) exp(−√3 r).
    Matern32,
    /// (1 + √5 r + 5r²/3) exp(−√5 r).
    Matern52,
    /// (Σγxy + `coef0`)^`degree`.
    Polynomial {
        /// The power, at least 0. If it is not whole, a negative base gives NaN.
        degree: f64,
        /// The constant term.
        coef0: f64,
    },
    /// Σxy. Ignores γ.
    Linear,
    /// A user's own function. Ignores γ.
    Custom(Arc<dyn KernelFunction>),
}

impl Family {
    /// The name in lower case, as [`FromStr`] reads it.
    pub fn name(&self) -> &str {
        match self {
            Self::Rbf => "rbf",
            Self::Laplacian => "laplacian",
            Self::Matern12 => "matern12",
            Self::Matern32 => "matern32",
            Self::Matern52 => "matern52",
            Self::Polynomial { .. } => "polynomial",
            Self::Linear => "linear",
            Self::Custom(_) => "custom",
        }
    }
}

impl fmt::Debug for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Polynomial { degree, coef0 } => {
                f.debug_struct(self.name()).field("degree", degree).field("coef0", coef0).finish()
            }
            _ => f.write_str(self.name()),
        }
    }
}

impl FromStr for Family {
    type Err = Error;

    /// Reads any name but `custom`. A polynomial gets degree 3 and constant term 1.
    fn from_str(name: &str) -> Result<Self, Error> {
        let cubic = Self::Polynomial { degree: 3.0, coef0: 1.0 };
        let known = [
            Self::Rbf,
            Self::Laplacian,
            Self::Matern12,
            Self::Matern32,
            Self::Matern52,
            cubic,
            Self::Linear,
        ];
        known.iter().find(|family| family.name() == name).cloned().ok_or_else(|| {
            let names = known.each_ref().map(Self::name).join(", ");
            Error::invalid("the kernel", format_args!("{name:?}"), format_args!("one of {names}"))
        })
    }
}

/// A kernel function with its bandwidths.
#[derive(Clone, Debug)]
pub struct Kernel {
    family: Family,
    gamma: Vec<f64>,
}

impl Kernel {
    /// Takes one γ for all features, or one for each.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if there is no γ, if a γ or a polynomial's degree is negative or not
    /// finite, or if its constant term is not finite.
    pub fn new(family: Family, gamma: &[f64]) -> Result<Self, Error> {
        Error::require(!gamma.is_empty(), "gamma", "empty", "one value, or one per feature")?;
        let check = |name, value: f64| {
            Error::require(value.is_finite() && value >= 0.0, name, value, "finite and at least 0")
        };
        gamma.iter().try_for_each(|&value| check("gamma", value))?;
        if let Family::Polynomial { degree, coef0 } = family {
            check("degree", degree)?;
            Error::require(coef0.is_finite(), "coef0", coef0, "finite")?;
        }
        Ok(Self { family, gamma: gamma.to_vec() })
    }

    /// The form of the kernel.
    pub fn family(&self) -> &Family {
        &self.family
    }

    /// The bandwidths, as they were given.
    pub fn gamma(&self) -> &[f64] {
        &self.gamma
    }

    /// k(x, y), for two points with the same features.
    pub fn value(&self, x: &[f64], y: &[f64]) -> f64 {
        let radius = |twice_nu: f64| {
            let squared = self.sum(x, y, |gamma, x, y| (gamma * (x - y)).powi(2));
            (twice_nu * squared).sqrt().clamp(0.0, LARGEST_RADIUS)
        };

        match &self.family {
            Family::Rbf => (-self.sum(x, y, |gamma, x, y| gamma * (x - y) * (x - y))).exp(),
            Family::Laplacian => (-self.sum(x, y, |gamma, x, y| gamma * (x - y).abs())).exp(),
            Family::Matern12 => (-radius(1.0)).exp(),
            Family::Matern32 => {
                let r = radius(3.0);
                (1.0 + r) * (-r).exp()
            }
            Family::Matern52 => {
                let r = radius(5.0);
                (1.0 + r + r * r / 3.0) * (-r).exp()
            }
            Family::Polynomial { degree, coef0 } => {
                (self.sum(x, y, |gamma, x, y| gamma * x * y) + coef0).powf(*degree)
            }
            Family::Linear => x.iter().zip(y).map(|(x, y)| x * y).sum(),
            Family::Custom(function) => function.value(x, y),
        }
    }

    /// Σ term(γ, x, y), without the features that have γ = 0: their difference may overflow.
    fn sum(&self, x: &[f64], y: &[f64], term: impl Fn(f64, f64, f64) -> f64) -> f64 {
        let features = x.iter().zip(y).zip(self.gamma.iter().cycle());
        features.filter(|(_, gamma)| **gamma > 0.0).map(|((&x, &y), &g)| term(g, x, y)).sum()
    }
}
