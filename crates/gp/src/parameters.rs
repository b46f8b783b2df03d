//! What is learned.

use sketchmo_linalg::Error;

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
