//! A fitted kernel ridge model.

use std::sync::OnceLock;

use sketchmo_kernels::{AsRows, KernelMatrix, Rows, SparseRows};
use sketchmo_linalg::{AsView, Faer, Team, check_finite};

use super::divided;
use super::feature_weights::FeatureWeights;
use super::noise::Noise;
use super::points::{Points, kernel_matrix};
use super::standardise::Scaling;
use crate::{Error, Family, Kernel, Matrix};

/// The function x ↦ intercept + Σ coefficientᵢ · k(scaling(x), pointᵢ), for each target.
#[derive(Clone, Debug)]
pub struct Model {
    kernel: Kernel,
    scaling: Scaling,
    /// Without rows, if the points are sparse.
    points: Matrix,
    sparse_points: Option<SparseRows>,
    /// Those of a linear kernel. Unless the fit has found them, they are made when first needed.
    feature_weights: OnceLock<FeatureWeights>,
    coefficients: Matrix,
    intercepts: Vec<f64>,
    noise: Option<Noise>,
    is_full_only: bool,
}

impl Model {
    /// A model with a row of `coefficients` for each row of `points`, no scaling and no intercept.
    ///
    /// # Errors
    ///
    /// If there are no points, the shapes do not fit each other or the kernel, or a number is not finite.
    pub fn new(kernel: Kernel, points: Matrix, coefficients: Matrix) -> Result<Self, Error> {
        check_finite("points", points.view())?;
        let scaling = Scaling::identity(points.ncols());
        Self::checked(kernel, scaling, points, None, coefficients)
    }

    /// The same with sparse points, which stay sparse. With a [scaling](Self::with_scaling), they are
    /// the rows divided by its scales: its offsets are taken off as the kernel is computed.
    ///
    /// # Errors
    ///
    /// Those of [`new`](Self::new), or a kernel that is a user's own.
    pub fn from_sparse(
        kernel: Kernel,
        points: SparseRows,
        coefficients: Matrix,
    ) -> Result<Self, Error> {
        let is_built_in = !matches!(kernel.family(), Family::Custom(_));
        Error::require(is_built_in, "the kernel", "custom", "built in, for sparse points")?;
        let scaling = Scaling::sparse_identity(points.ncols());
        Self::checked(kernel, scaling, Matrix::zeros(0, points.ncols()), Some(points), coefficients)
    }

    fn checked(
        kernel: Kernel,
        scaling: Scaling,
        points: Matrix,
        sparse_points: Option<SparseRows>,
        coefficients: Matrix,
    ) -> Result<Self, Error> {
        let n = sparse_points.as_ref().map_or(points.nrows(), SparseRows::nrows);
        let rows = coefficients.nrows();
        Error::require(n > 0, "the number of points", n, "at least 1")?;
        Error::require(rows == n, "the number of coefficients", rows, n)?;

        let features = points.ncols();
        let gammas = kernel.gamma().len();
        let counts = format_args!("1 or {features}");
        Error::require(gammas == 1 || gammas == features, "the number of gammas", gammas, counts)?;
        check_finite("coefficients", coefficients.view())?;

        Ok(Self {
            kernel,
            scaling,
            points,
            sparse_points,
            feature_weights: OnceLock::new(),
            intercepts: vec![0.0; coefficients.ncols()],
            coefficients,
            noise: None,
            is_full_only: false,
        })
    }

    /// Sets the map for new rows. The model's points have been through it already.
    ///
    /// # Errors
    ///
    /// If it is for another number of features, or for sparse rows where the points are dense.
    pub fn with_scaling(mut self, mut scaling: Scaling) -> Result<Self, Error> {
        let given = scaling.features();
        let features = self.points.ncols();
        Error::require(given == features, "the number of scales", given, features)?;

        let is_for_sparse = scaling.listed_features().is_some();
        if self.sparse_points.is_none() {
            Error::require(!is_for_sparse, "the scaling", "for sparse rows", "for dense ones")?;
            return Ok(Self { scaling, ..self });
        }

        if !is_for_sparse {
            scaling = scaling.for_sparse_rows(features, (0..features).collect())?;
        }
        // They depend on the centre.
        self.feature_weights.take();
        Ok(Self { scaling, ..self })
    }

    /// Sets the [feature weights](Self::feature_weights) of a linear kernel, after any scaling. A fit
    /// finds them more accurately than the coefficients can give them.
    ///
    /// # Errors
    ///
    /// If the kernel is not linear, the shape is not theirs, or a weight is not finite.
    pub fn with_feature_weights(self, values: Matrix) -> Result<Self, Error> {
        let name = self.kernel.family().name();
        Error::require(self.is_linear(), "the kernel", name, "linear, for feature weights")?;
        let weights = FeatureWeights::checked(self.rows(), self.coefficients.ncols(), values)?;
        Ok(self.with_solved_weights(Some(weights)))
    }

    pub(super) fn with_solved_weights(self, weights: Option<FeatureWeights>) -> Self {
        Self { feature_weights: weights.map(OnceLock::from).unwrap_or_default(), ..self }
    }

    fn is_linear(&self) -> bool {
        matches!(self.kernel.family(), Family::Linear)
    }

    /// Sets an intercept for each target.
    ///
    /// # Errors
    ///
    /// If their number is another, or one is not finite.
    pub fn with_intercepts(self, intercepts: Vec<f64>) -> Result<Self, Error> {
        let given = intercepts.len();
        let targets = self.coefficients.ncols();
        Error::require(given == targets, "the number of intercepts", given, targets)?;
        check_finite("intercepts", intercepts.as_view())?;
        Ok(Self { intercepts, ..self })
    }

    /// Sets what [`ErrorBars`](crate::ErrorBars) needs to know of the fit.
    ///
    /// # Errors
    ///
    /// If it is for another number of points or targets.
    pub fn with_noise(self, noise: Noise) -> Result<Self, Error> {
        noise.check(self.coefficients.nrows(), self.coefficients.ncols())?;
        Ok(Self { noise: Some(noise), ..self })
    }

    /// Makes predictions evaluate every kernel entry. Without this they take a hierarchical product
    /// where that is faster, and is within 1e-9 of the full one on a sample. It is not stored.
    #[must_use]
    pub fn full_product(self) -> Self {
        Self { is_full_only: true, ..self }
    }

    /// The ridge and the weights of the fit, unless the model was made without them.
    pub fn noise(&self) -> Option<&Noise> {
        self.noise.as_ref()
    }

    /// The kernel.
    pub fn kernel(&self) -> &Kernel {
        &self.kernel
    }

    /// The map that new rows go through.
    pub fn scaling(&self) -> &Scaling {
        &self.scaling
    }

    /// The training rows, after scaling. If they are sparse, this has their columns but no rows.
    pub fn points(&self) -> &Matrix {
        &self.points
    }

    /// The training rows, dense as [`points`](Self::points) or sparse as
    /// [`from_sparse`](Self::from_sparse) takes them.
    pub fn rows(&self) -> Rows<'_> {
        self.sparse_points.as_ref().map_or(Rows::dense(&self.points), Rows::Sparse)
    }

    /// What a linear kernel predicts with, in place of the points and the coefficients.
    pub fn feature_weights(&self) -> Option<&FeatureWeights> {
        let from_dual =
            || FeatureWeights::from_dual(self.rows(), &self.scaling, &self.coefficients, &Faer);
        self.is_linear().then(|| self.feature_weights.get_or_init(from_dual))
    }

    /// The dual coefficients: a row for each point and a column for each target.
    pub fn coefficients(&self) -> &Matrix {
        &self.coefficients
    }

    /// The intercept of each target.
    pub fn intercepts(&self) -> &[f64] {
        &self.intercepts
    }

    /// The predictions for the dense or sparse rows of `x`, computed on the current rayon pool.
    ///
    /// # Errors
    ///
    /// If `x` has another number of features or is not finite, or the kernel overflows on it.
    pub fn predict(&self, x: &(impl AsRows + ?Sized)) -> Result<Matrix, Error> {
        let queries = Points::queries(x.as_rows(), &self.scaling)?;
        let sums = match self.feature_weights() {
            Some(weights) => weights.predict(queries.rows(), &self.scaling),
            None => self.kernel_matrix()?.predict_rows(queries.rows(), &self.coefficients)?,
        };
        with_intercepts(sums, &self.intercepts)
    }

    /// As [`predict`](Self::predict), with the rows divided among the processes of `team`. All of them
    /// make this call with the same rows, and all get every prediction.
    ///
    /// # Errors
    ///
    /// Those of [`predict`](Self::predict), on every process alike.
    pub fn predict_shared(
        &self,
        x: &(impl AsRows + ?Sized),
        team: &dyn Team,
    ) -> Result<Matrix, Error> {
        divided::predict(team, x.as_rows(), self.intercepts.len(), |rows| self.predict(&rows))
    }

    pub(crate) fn kernel_matrix(&self) -> Result<KernelMatrix<'_>, Error> {
        let matrix = kernel_matrix(&self.kernel, self.rows(), &self.scaling)?;
        Ok(if self.is_full_only { matrix.full_product() } else { matrix })
    }
}

/// Completes the sums of a kernel's entries to predictions.
pub(super) fn with_intercepts(
    mut predictions: Matrix,
    intercepts: &[f64],
) -> Result<Matrix, Error> {
    for (j, intercept) in intercepts.iter().enumerate() {
        predictions.col_mut(j).iter_mut().for_each(|value| *value += intercept);
    }
    check_finite("the predictions, where the kernel overflows: y", predictions.view())?;
    Ok(predictions)
}
