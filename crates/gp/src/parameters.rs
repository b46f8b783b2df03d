//! What is learned.

use sketchmo_linalg::Error;

/// A smoother kernel starts with length scales this many times shorter than a rougher one ended with.
/// That is about what it needs, and too short a start has no trap.
const SHORTENING: f64 = 8.0;
/// It starts with each length scale below this multiple of the first start's.
const LONGEST_RESTART: f64 = 20.0;
/// It starts with a noise above the first start's over this.
const QUIETEST_RESTART: f64 = 100.0;

/// The length scales, the signal variance and the noise variance of a Gaussian process.
///
/// Gradients are taken in their logarithms, in that order.
#[derive(Clone, Debug, PartialEq)]
pub struct Parameters {
    length_scales: Vec<f64>,
    signal_variance: f64,
    noise_variance: f64,
}

impl Parameters {
    /// Takes a length scale for each group of features.
    ///
    /// # Errors
    ///
    /// If a length scale or the signal variance is not positive, or the noise is negative.
    pub fn new(
        length_scales: Vec<f64>,
        signal_variance: f64,
        noise_variance: f64,
    ) -> Result<Self, Error> {
        for &length in &length_scales {
            Error::require(length > 0.0, "a length scale", length, "positive")?;
        }
        Error::require(signal_variance > 0.0, "the signal variance", signal_variance, "positive")?;
        Error::require(noise_variance >= 0.0, "the noise variance", noise_variance, "at least 0")?;
        Ok(Self { length_scales, signal_variance, noise_variance })
    }

    /// The length scale of each group of features, as in scikit-learn's `RBF` and `Matern`.
    pub fn length_scales(&self) -> &[f64] {
        &self.length_scales
    }

    /// The prior variance of the function at any point.
    pub fn signal_variance(&self) -> f64 {
        self.signal_variance
    }

    /// The variance of the noise on a row of weight 1.
    pub fn noise_variance(&self) -> f64 {
        self.noise_variance
    }

    /// A start for a smoother kernel, from what a rougher one learned from `first`.
    ///
    /// From long length scales a smooth kernel can take a short wave for noise, and never find it.
    /// Matérn 1/2 rarely does. Whatever it has switched off is brought back within reach.
    #[must_use]
    pub fn restart(&self, first: &Self) -> Self {
        let pairs = self.length_scales.iter().zip(&first.length_scales);
        let length = |(own, first): (&f64, &f64)| (own / SHORTENING).min(LONGEST_RESTART * first);
        Self {
            length_scales: pairs.map(length).collect(),
            signal_variance: self.signal_variance,
            noise_variance: self.noise_variance.max(first.noise_variance / QUIETEST_RESTART),
        }
    }

    pub(crate) fn logarithms(&self) -> Vec<f64> {
        let variances = [self.signal_variance, self.noise_variance];
        self.length_scales.iter().chain(&variances).map(|value| value.ln()).collect()
    }

    pub(crate) fn from_logarithms(logarithms: &[f64]) -> Self {
        let (lengths, variances) = logarithms.split_at(logarithms.len() - 2);
        Self {
            length_scales: lengths.iter().map(|length| length.exp()).collect(),
            signal_variance: variances[0].exp(),
            noise_variance: variances[1].exp(),
        }
    }
}
