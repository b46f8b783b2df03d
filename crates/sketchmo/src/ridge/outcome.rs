//! What a fit returns.

use super::feature_weights::FeatureWeights;
use super::model::Model;
use crate::{Matrix, Report};

/// A model, and the report of the solve behind it. Look at the report before you trust the model.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fit {
    /// The best model found.
    pub model: Model,
    /// How it was found.
    pub report: Report,
}

/// What a fit finds, without the training rows.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Coefficients {
    /// A row for each training row of positive weight, and a column for each target.
    pub dual: Matrix,
    /// Those of a linear kernel.
    pub feature_weights: Option<FeatureWeights>,
    /// How they were found.
    pub report: Report,
}
