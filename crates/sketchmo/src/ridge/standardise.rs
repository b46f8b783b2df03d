//! Standardising features.

use sketchmo_linalg::{AsView, MatRef, check_finite, vector};

use crate::{Error, Matrix};

/// The map x ↦ (x − offset)/scale, for each feature.
#[derive(Clone, Debug, PartialEq)]
pub struct Scaling {
    offsets: Vec<f64>,
    scales: Vec<f64>,
}

impl Scaling {
    /// Takes an offset and a scale for each feature.
    ///
    /// # Errors
    ///
    /// If their numbers differ, one is not finite, or a scale is not positive.
    pub fn new(offsets: Vec<f64>, scales: Vec<f64>) -> Result<Self, Error> {
        Error::require(
            scales.len() == offsets.len(),
            "the number of scales",
            scales.len(),
            offsets.len(),
        )?;
        check_finite("offsets", offsets.as_view())?;
        match scales.iter().find(|scale| !(**scale > 0.0 && scale.is_finite())) {
            Some(scale) => Err(Error::invalid("a feature's scale", scale, "positive and finite")),
            None => Ok(Self { offsets, scales }),
        }
    }

    /// The map that gives the columns of `x` mean 0 and population deviation 1. A constant column
    /// is left unscaled.
    ///
    /// # Errors
    ///
    /// If `x` has no rows, or is not finite.
    pub fn standard(x: &(impl AsView + ?Sized)) -> Result<Self, Error> {
        check_finite("x", x.as_view())?;
        Self::weighted(x.as_view(), &vec![1.0; x.as_view().nrows()])
    }

    pub(crate) fn identity(features: usize) -> Self {
        Self { offsets: vec![0.0; features], scales: vec![1.0; features] }
    }

    /// As [`standard`](Self::standard), where a row of weight w counts as w rows.
    pub(crate) fn weighted(x: MatRef<'_, f64>, weights: &[f64]) -> Result<Self, Error> {
        Error::require(x.nrows() > 0, "the number of rows", 0, "at least 1")?;
        let total: f64 = weights.iter().sum();
        let roots: Vec<f64> = weights.iter().map(|weight| (weight / total).sqrt()).collect();

        let mut offsets = Vec::new();
        let mut scales = Vec::new();
        for column in x.col_iter() {
            let mut values: Vec<f64> = column.iter().copied().collect();
            let mean = mean(&values, weights);
            values.iter_mut().zip(&roots).for_each(|(value, root)| *value = (*value - mean) * root);
            let deviation = vector::norm(&values);

            let varies = deviation > 2.0 * f64::EPSILON * mean.abs();
            offsets.push(mean);
            scales.push(if varies { deviation } else { 1.0 });
        }
        Self::new(offsets, scales)
    }

    /// What is subtracted from each feature.
    pub fn offsets(&self) -> &[f64] {
        &self.offsets
    }

    /// What each feature is then divided by.
    pub fn scales(&self) -> &[f64] {
        &self.scales
    }

    /// Maps the rows of `x`.
    ///
    /// # Errors
    ///
    /// If `x` has another number of features, or is not finite.
    pub fn apply(&self, x: &(impl AsView + ?Sized)) -> Result<Matrix, Error> {
        let x = x.as_view();
        let features = self.scales.len();
        Error::require(x.ncols() == features, "the number of features", x.ncols(), features)?;
        check_finite("x", x)?;
        Ok(Matrix::from_fn(x.nrows(), features, |i, f| {
            (x[(i, f)] - self.offsets[f]) / self.scales[f]
        }))
    }
}

/// The weighted mean, summed about the first value so that a constant's is exact.
pub(crate) fn mean(values: &[f64], weights: &[f64]) -> f64 {
    let share = weights.iter().sum::<f64>().recip();
    let terms =
        values.iter().zip(weights).map(|(value, weight)| (value - values[0]) * (weight * share));
    values[0] + terms.sum::<f64>()
}
