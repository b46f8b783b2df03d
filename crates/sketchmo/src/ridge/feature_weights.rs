//! A model with a linear kernel, as a weight for each feature.

use sketchmo_kernels::Rows;
use sketchmo_linalg::{Backend, Faer, check_finite};

use super::columns;
use super::design::Design;
use super::standardise::Scaling;
use crate::{Error, Matrix};

/// The weights w = Σ coefficientᵢ · pointᵢ of a linear kernel, which predicts x·w for a scaled row x.
#[derive(Clone, Debug, PartialEq)]
pub struct FeatureWeights {
    features: Option<Vec<usize>>,
    values: Matrix,
}

impl FeatureWeights {
    /// The feature of each row of [`values`](Self::values), if the points are sparse: those that some
    /// point has, rising. All others have weight 0.
    pub fn features(&self) -> Option<&[usize]> {
        self.features.as_deref()
    }

    /// A row for each feature, and a column for each target.
    pub fn values(&self) -> &Matrix {
        &self.values
    }

    /// The features that have a row, unless that is all.
    pub(super) fn features_of(points: Rows<'_>) -> Option<Vec<usize>> {
        match points {
            Rows::Dense(_) => None,
            Rows::Sparse(rows) => Some(columns::occurring(rows)),
        }
    }

    pub(super) fn new(features: Option<Vec<usize>>, values: Matrix) -> Self {
        Self { features, values }
    }

    /// Checks that `values` are weights for these `points` and this many `targets`.
    pub(super) fn checked(points: Rows<'_>, targets: usize, values: Matrix) -> Result<Self, Error> {
        let features = Self::features_of(points);
        let given = format!("{} × {}", values.nrows(), values.ncols());
        let needed = format!("{} × {targets}", features.as_ref().map_or(points.ncols(), Vec::len));
        Error::require(given == needed, "the matrix of feature weights", &given, &needed)?;
        check_finite("feature weights", values.view())?;
        Ok(Self { features, values })
    }

    /// From the dual `coefficients` of `points` that have been through `scaling`.
    pub(super) fn from_dual(
        points: Rows<'_>,
        scaling: &Scaling,
        coefficients: &Matrix,
        backend: &'static dyn Backend,
    ) -> Self {
        let features = Self::features_of(points);
        let design = Design::new(points, features.as_deref().unwrap_or_default(), scaling, backend);
        let values = design.transposed_times(coefficients);
        Self { features, values }
    }

    /// For `queries` that have been through `scaling`, and are sparse if the points are.
    pub(super) fn predict(&self, queries: Rows<'_>, scaling: &Scaling) -> Matrix {
        Design::new(queries, self.features().unwrap_or_default(), scaling, &Faer)
            .times(&self.values)
    }
}
