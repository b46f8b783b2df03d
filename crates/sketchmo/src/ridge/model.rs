//! A fitted kernel ridge model.

use sketchmo_kernels::KernelMatrix;
use sketchmo_linalg::{AsView, check_finite};

use super::noise::Noise;
use super::standardise::Scaling;
use crate::{Error, Kernel, Matrix};

/// The function x ↦ intercept + Σ coefficientᵢ · k(scaling(x), pointᵢ), for each target.
#[derive(Clone, Debug)]
pub struct Model {
    kernel: Kernel,
    scaling: Scaling,
    points: Matrix,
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
        let n = points.nrows();
        let rows = coefficients.nrows();
        Error::require(n > 0, "the number of points", n, "at least 1")?;
        Error::require(rows == n, "the number of coefficients", rows, n)?;

        let features = points.ncols();
        let gammas = kernel.gamma().len();
        let counts = format_args!("1 or {features}");
        Error::require(gammas == 1 || gammas == features, "the number of gammas", gammas, counts)?;
        check_finite("points", points.view())?;
        check_finite("coefficients", coefficients.view())?;

        let scaling = Scaling::identity(features);
        let intercepts = vec![0.0; coefficients.ncols()];
        Ok(Self {
            kernel,
            scaling,
            points,
            coefficients,
            intercepts,
            noise: None,
            is_full_only: false,
        })
    }

    /// Sets the map for new rows. The model's points have been through it already.
    ///
    /// # Errors
    ///
    /// If it is for another number of features.
    pub fn with_scaling(self, scaling: Scaling) -> Result<Self, Error> {
        let given = scaling.scales().len();
        let features = self.points.ncols();
        Error::require(given == features, "the number of scales", given, features)?;
        Ok(Self { scaling, ..self })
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

    /// The training rows, after scaling.
    pub fn points(&self) -> &Matrix {
        &self.points
    }

    /// The dual coefficients: a row for each point and a column for each target.
    pub fn coefficients(&self) -> &Matrix {
        &self.coefficients
    }

    /// The intercept of each target.
    pub fn intercepts(&self) -> &[f64] {
        &self.intercepts
    }

    /// The predictions for the rows of `x`, computed on the current rayon pool.
    ///
    /// # Errors
    ///
    /// If `x` has another number of features or is not finite, or the kernel overflows on it.
    pub fn predict(&self, x: &(impl AsView + ?Sized)) -> Result<Matrix, Error> {
        let queries = self.scaling.apply(x)?;
        let matrix = KernelMatrix::new(&self.kernel, &self.points)?;
        let matrix = if self.is_full_only { matrix.full_product() } else { matrix };
        predict(&matrix, &queries, &self.coefficients, &self.intercepts)
    }
}

pub(crate) fn predict(
    matrix: &KernelMatrix<'_>,
    queries: &Matrix,
    coefficients: &Matrix,
    intercepts: &[f64],
) -> Result<Matrix, Error> {
    let mut predictions = matrix.predict(queries, coefficients)?;
    for (j, intercept) in intercepts.iter().enumerate() {
        predictions.col_mut(j).iter_mut().for_each(|value| *value += intercept);
    }
    check_finite("the predictions, where the kernel overflows: y", predictions.view())?;
    Ok(predictions)
}
