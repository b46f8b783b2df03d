//! What a model must remember of its fit in order to give error bars.

use sketchmo_linalg::Error;

/// A kernel ridge model is the mean of a Gaussian process with the covariance σ²·(K + ridge/weights).
/// This holds the ridge, the weights and, if it was learned, σ.
#[derive(Clone, Debug, PartialEq)]
pub struct Noise {
    ridge: f64,
    weights: Option<Vec<f64>>,
    signal_deviations: Option<Vec<f64>>,
}

impl Noise {
    /// Rows of weight 1, and a σ that is left to be estimated.
    ///
    /// # Errors
    ///
    /// If the ridge is negative or not finite.
    pub fn new(ridge: f64) -> Result<Self, Error> {
        require_not_negative("the ridge", ridge)?;
        Ok(Self { ridge, weights: None, signal_deviations: None })
    }

    /// Sets the weight of each of the model's points.
    ///
    /// # Errors
    ///
    /// If a weight is not positive and finite.
    pub fn with_weights(self, weights: &[f64]) -> Result<Self, Error> {
        for &weight in weights {
            let is_valid = weight > 0.0 && weight.is_finite();
            Error::require(is_valid, "a weight", weight, "positive and finite")?;
        }
        let is_weighted = weights.iter().any(|&weight| weight != 1.0);
        Ok(Self { weights: is_weighted.then(|| weights.to_vec()), ..self })
    }

    /// Sets σ for each target.
    ///
    /// # Errors
    ///
    /// If one is negative or not finite.
    pub fn with_signal_deviations(self, deviations: &[f64]) -> Result<Self, Error> {
        for &deviation in deviations {
            require_not_negative("a signal deviation", deviation)?;
        }
        Ok(Self { signal_deviations: Some(deviations.to_vec()), ..self })
    }

    /// The noise variance of a row of weight 1, over the signal variance.
    pub fn ridge(&self) -> f64 {
        self.ridge
    }

    /// The weight of each point, unless all are 1.
    pub fn weights(&self) -> Option<&[f64]> {
        self.weights.as_deref()
    }

    /// σ for each target, if it was set.
    pub fn signal_deviations(&self) -> Option<&[f64]> {
        self.signal_deviations.as_deref()
    }

    /// Fails unless it suits a model with this many points and targets.
    pub(crate) fn check(&self, points: usize, targets: usize) -> Result<(), Error> {
        let weights = self.weights().map_or(points, <[f64]>::len);
        Error::require(weights == points, "the number of weights", weights, points)?;
        let deviations = self.signal_deviations().map_or(targets, <[f64]>::len);
        Error::require(deviations == targets, "the number of deviations", deviations, targets)
    }
}

fn require_not_negative(name: &str, value: f64) -> Result<(), Error> {
    Error::require(value >= 0.0 && value.is_finite(), name, value, "finite and not negative")
}
