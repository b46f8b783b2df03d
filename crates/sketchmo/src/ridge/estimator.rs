//! The settings of a kernel ridge regression, and fitting with them.

use std::sync::Arc;
use std::time::Instant;

use sketchmo_kernels::{AsRows, Rows};
use sketchmo_linalg::{AsView, MatRef};

use super::data::{Data, Input};
use super::outcome::{Coefficients, Fit};
use super::prepared::Prepared;
use super::primal::Primal;
use super::store::Reused;
use crate::extensions::Shared;
use crate::{Control, Error, Family, Kernel, OperatorMaker, Options};

/// Exact kernel ridge regression: solves (K + ridge·I)·w = y, and stores K only where that pays.
///
/// By default features are standardised and each target's mean is its intercept. With both turned
/// off it is scikit-learn's `KernelRidge`. The crate's front page has an example.
#[derive(Clone, Debug)]
pub struct KernelRidge {
    family: Family,
    gamma: Option<Vec<f64>>,
    ridge: f64,
    standardize: bool,
    intercept: bool,
    operator: Option<Shared<dyn OperatorMaker>>,
    pub(crate) options: Options,
}

impl KernelRidge {
    /// A kernel of this family, with γ = 1/features and a ridge of 1.
    pub fn new(family: Family) -> Self {
        Self {
            family,
            gamma: None,
            ridge: 1.0,
            standardize: true,
            intercept: true,
            operator: None,
            options: Options::new(),
        }
    }

    /// Sets one γ for all features.
    pub fn gamma(self, gamma: f64) -> Self {
        self.gammas(&[gamma])
    }

    /// Sets a γ for each feature.
    pub fn gammas(self, gammas: &[f64]) -> Self {
        Self { gamma: Some(gammas.to_vec()), ..self }
    }

    /// Sets the ridge, which scikit-learn calls `alpha`.
    pub fn ridge(self, ridge: f64) -> Self {
        Self { ridge, ..self }
    }

    /// Sets whether features are standardised.
    pub fn standardize(self, standardize: bool) -> Self {
        Self { standardize, ..self }
    }

    /// Sets whether each target's mean is taken out as its intercept.
    pub fn intercept(self, intercept: bool) -> Self {
        Self { intercept, ..self }
    }

    /// Sets the solver's options.
    pub fn options(self, options: Options) -> Self {
        Self { options, ..self }
    }

    /// Solves with the kernel matrix that `maker` makes, in place of the built-in one.
    pub fn custom_operator(self, maker: impl OperatorMaker + 'static) -> Self {
        Self { operator: Some(Shared::new(Arc::new(maker))), ..self }
    }

    /// Fits the rows of `x` to those of `y`, which has a column for each target. `x` is a dense array,
    /// or [`SparseRows`](crate::SparseRows), which stay sparse unless they are nearly dense.
    ///
    /// # Errors
    ///
    /// If the shapes differ, a number is not finite, a setting is out of range, or the memory limit
    /// is too small. A solve that falls short is no error: the report says so.
    pub fn fit(
        &self,
        x: &(impl AsRows + ?Sized),
        y: &(impl AsView + ?Sized),
    ) -> Result<Fit, Error> {
        self.fit_with(x, y, None, Control::new())
    }

    /// As [`fit`](Self::fit), under `control`. A row of weight w counts as w rows: it gets ridge/w on
    /// the diagonal. Rows of weight 0 are left out of the model and of the iterates.
    ///
    /// # Errors
    ///
    /// Those of [`fit`](Self::fit), a weight that is negative, or a checkpoint of another fit.
    pub fn fit_with(
        &self,
        x: &(impl AsRows + ?Sized),
        y: &(impl AsView + ?Sized),
        weights: Option<&[f64]>,
        mut control: Control<'_>,
    ) -> Result<Fit, Error> {
        let clock = Instant::now();
        let input = self.input(x.as_rows(), y.as_view(), weights);
        self.options.install(|| {
            let data = Data::new(input, &self.options)?;
            let kernel = self.kernel(None, input.x.ncols())?;
            let found = self.solve(&data, &kernel, clock, &mut control)?;
            let Fit { model, report } = data.into_fit(kernel, self.ridge, found)?;
            let is_full_only = self.options.full_product == Some(true);
            Ok(Fit { model: if is_full_only { model.full_product() } else { model }, report })
        })
    }

    /// As [`fit_with`](Self::fit_with), for a caller that keeps the rows itself and so needs no model
    /// with a copy of them. It neither standardises nor takes out an intercept.
    ///
    /// # Errors
    ///
    /// Those of [`fit_with`](Self::fit_with).
    pub fn coefficients(
        &self,
        x: &(impl AsRows + ?Sized),
        y: &(impl AsView + ?Sized),
        weights: Option<&[f64]>,
        mut control: Control<'_>,
    ) -> Result<Coefficients, Error> {
        let clock = Instant::now();
        let input = self.input(x.as_rows(), y.as_view(), weights);
        let input = Input { standardize: false, intercept: false, ..input };
        self.options.install(|| {
            let data = Data::new(input, &self.options)?;
            self.solve(&data, &self.kernel(None, input.x.ncols())?, clock, &mut control)
        })
    }

    fn solve(
        &self,
        data: &Data<'_>,
        kernel: &Kernel,
        clock: Instant,
        control: &mut Control<'_>,
    ) -> Result<Coefficients, Error> {
        if let Some(found) = self.solve_primal(data, kernel, self.ridge, clock, control)? {
            return Ok(found);
        }
        let prepared = Prepared::new(data, kernel, self.operator(), &self.options, control.team)?;
        prepared.solve(self.ridge, clock, &self.options, control, &mut Reused::default())
    }

    /// `None` unless the kernel is linear and its primal form is the better one.
    pub(super) fn solve_primal(
        &self,
        data: &Data<'_>,
        kernel: &Kernel,
        ridge: f64,
        clock: Instant,
        control: &mut Control<'_>,
    ) -> Result<Option<Coefficients>, Error> {
        if self.operator.is_some() {
            return Ok(None);
        }
        let primal = Primal::new(data, kernel, ridge, &self.options, control)?;
        primal.map_or(Ok(None), |primal| primal.solve(clock, control))
    }

    pub(super) fn input<'a>(
        &self,
        x: Rows<'a>,
        y: MatRef<'a, f64>,
        weights: Option<&'a [f64]>,
    ) -> Input<'a> {
        let Self { standardize, intercept, .. } = *self;
        let needs_dense = self.operator.is_some() || matches!(self.family, Family::Custom(_));
        Input { x, y, weights, standardize, intercept, needs_dense }
    }

    /// The kernel, with `gamma` in place of the one that was set.
    pub(super) fn kernel(&self, gamma: Option<f64>, features: usize) -> Result<Kernel, Error> {
        let gamma = gamma.map(|gamma| vec![gamma]).or(self.gamma.clone());
        Kernel::new(self.family.clone(), &gamma.unwrap_or(vec![1.0 / features as f64]))
    }

    pub(super) fn operator(&self) -> Option<&dyn OperatorMaker> {
        self.operator.as_ref().map(|maker| maker.get() as _)
    }
}
