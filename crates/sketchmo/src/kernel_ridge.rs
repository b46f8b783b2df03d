//! Kernel ridge regression: from rows and targets to a system, and from its solution to a model.

use std::time::Instant;

use sketchmo_contraction::LowRank;
use sketchmo_kernels::KernelMatrix;
use sketchmo_linalg::{AsView, MatRef, Team, check_finite};

use crate::identity::Identity;
use crate::regularised::Task;
use crate::scaling::mean;
use crate::system::Parts;
use crate::tuning::Cost;
use crate::{Control, Error, Family, Kernel, Matrix, Model, Options, Report, Scaling, Solution};

/// Exact kernel ridge regression: solves (K + ridge·I)·w = y without storing K.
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
    pub(crate) options: Options,
}

/// A model, and the report of the solve behind it. Look at the report before you trust the model.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fit {
    /// The best model found.
    pub model: Model,
    /// How it was found.
    pub report: Report,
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

    /// Fits the rows of `x` to those of `y`, which has a column for each target.
    pub fn fit(
        &self,
        x: &(impl AsView + ?Sized),
        y: &(impl AsView + ?Sized),
    ) -> Result<Fit, Error> {
        self.fit_with(x, y, None, Control::new())
    }

    /// As [`fit`](Self::fit), under `control`. A row of weight w counts as w rows: it gets ridge/w on
    /// the diagonal. Rows of weight 0 are left out of the model and of the iterates.
    pub fn fit_with(
        &self,
        x: &(impl AsView + ?Sized),
        y: &(impl AsView + ?Sized),
        weights: Option<&[f64]>,
        mut control: Control<'_>,
    ) -> Result<Fit, Error> {
        let (clock, x, y) = (Instant::now(), x.as_view(), y.as_view());
        self.options.install(|| {
            let data = self.prepare(x, y, weights)?;
            let kernel = self.kernel(None, x.ncols())?;
            let solution = Prepared::new(&data, &kernel, control.team)?.solve(
                (self.ridge, clock),
                &self.options,
                &mut control,
                &mut None,
            )?;
            data.into_fit(kernel, solution)
        })
    }

    /// The kernel, with `gamma` in place of the one that was set.
    pub(crate) fn kernel(&self, gamma: Option<f64>, features: usize) -> Result<Kernel, Error> {
        let gamma = gamma.map(|gamma| vec![gamma]).or(self.gamma.clone());
        Kernel::new(self.family.clone(), &gamma.unwrap_or(vec![1.0 / features as f64]))
    }

    pub(crate) fn prepare(
        &self,
        x: MatRef<'_, f64>,
        y: MatRef<'_, f64>,
        weights: Option<&[f64]>,
    ) -> Result<Data, Error> {
        let (n, features) = x.shape();
        let weights = weights.map_or(vec![1.0; n], <[f64]>::to_vec);
        Error::require(
            n > 0 && features > 0,
            "x",
            format_args!("{n} × {features}"),
            "at least 1 × 1",
        )?;
        let rows = format_args!("{n}, the number of rows of x");
        Error::require(y.nrows() == n, "the number of rows of y", y.nrows(), rows)?;
        Error::require(y.ncols() > 0, "the number of targets", 0, "at least 1")?;
        Error::require(weights.len() == n, "the number of weights", weights.len(), rows)?;
        check_finite("x", x)?;
        check_finite("y", y)?;
        if let Some(row) = weights.iter().position(|weight| !(0.0..f64::INFINITY).contains(weight))
        {
            return Err(Error::invalid(
                format_args!("weight {row}"),
                weights[row],
                "finite and not negative",
            ));
        }
        let kept: Vec<usize> = (0..n).filter(|&row| weights[row] > 0.0).collect();
        Error::require(!kept.is_empty(), "every weight", "zero", "positive for some row")?;
        // The points, the operator's packed copies and the sampler's.
        self.options.spare_memory(48 * (kept.len() * features) as u64)?;
        let keep =
            |m: MatRef<'_, f64>| Matrix::from_fn(kept.len(), m.ncols(), |i, j| m[(kept[i], j)]);
        let (mut points, mut targets) = (keep(x), keep(y));
        let weights: Vec<f64> = kept.iter().map(|&row| weights[row]).collect();

        let mut scaling = Scaling::identity(features);
        if self.standardize {
            scaling = Scaling::weighted(points.view(), &weights)?;
            points = scaling.apply(&points)?;
        }
        let mut intercepts = vec![0.0; y.ncols()];
        for (j, intercept) in intercepts.iter_mut().enumerate().filter(|_| self.intercept) {
            *intercept = mean(targets.col(j), &weights);
            targets.col_mut(j).iter_mut().for_each(|value| *value -= *intercept);
        }
        Ok(Data { scaling, points, intercepts, targets, weights })
    }
}

/// Training rows, scaled and centred.
pub(crate) struct Data {
    pub scaling: Scaling,
    pub intercepts: Vec<f64>,
    points: Matrix,
    targets: Matrix,
    weights: Vec<f64>,
}

impl Data {
    pub fn into_fit(self, kernel: Kernel, solution: Solution) -> Result<Fit, Error> {
        let model = Model::new(kernel, self.points, solution.x)?.with_scaling(self.scaling)?;
        Ok(Fit { model: model.with_intercepts(self.intercepts)?, report: solution.report })
    }
}

/// The kernel matrix of some data, ready to be solved with any ridge.
pub(crate) struct Prepared<'a> {
    data: &'a Data,
    kernel: &'a Kernel,
    team: &'a dyn Team,
    pub matrix: KernelMatrix<'a>,
    /// The points in the kernel's own metric, if the features have different bandwidths.
    stretched: Option<Matrix>,
}

impl<'a> Prepared<'a> {
    pub fn new(data: &'a Data, kernel: &'a Kernel, team: &'a dyn Team) -> Result<Self, Error> {
        let (points, gamma) = (&data.points, kernel.gamma());
        let matrix = KernelMatrix::new(kernel, points)?.team(team);
        let power = if matches!(kernel.family(), Family::Rbf) { 0.5 } else { 1.0 };
        let stretch: Vec<f64> = gamma.iter().map(|gamma| gamma.powf(power)).collect();
        let stretched = gamma.iter().any(|&other| other != gamma[0]).then(|| {
            Matrix::from_fn(points.nrows(), points.ncols(), |i, f| stretch[f] * points[(i, f)])
        });
        Ok(Self { data, kernel, team, matrix, stretched })
    }

    pub fn solve<'k>(
        &'k self,
        (ridge, clock): (f64, Instant),
        options: &Options,
        control: &mut Control<'_>,
        factor: &mut Option<LowRank<'k>>,
    ) -> Result<Solution, Error> {
        let (Data { points, targets, weights, .. }, family) = (self.data, self.kernel.family());
        Error::require(
            ridge >= 0.0 && ridge.is_finite(),
            "the ridge",
            ridge,
            "finite and not negative",
        )?;
        let mut identity = Identity::default();
        if control.is_durable() {
            identity.matrix(points.view());
            identity.text(family.name());
            identity.numbers(self.kernel.gamma());
            if let Family::Polynomial { degree, coef0 } = family {
                identity.numbers(&[*degree, *coef0]);
            }
        }
        let cost = match (family, Cost::fused(self.matrix.features_per_entry())) {
            (Family::Custom(_), _) => Cost::CUSTOM,
            (Family::Linear | Family::Polynomial { .. }, Cost(_, double)) => Cost(double, double),
            (_, fused) => fused,
        };
        let shifts: Vec<f64> = weights.iter().map(|weight| (ridge / weight).min(1e300)).collect();
        let parts = Parts {
            kernel: &self.matrix,
            team: self.team,
            shifts: &shifts,
            points: Some(self.stretched.as_ref().unwrap_or(points)),
        };
        let bytes = self.matrix.bytes() + 16 * points.as_slice().len() as u64;
        Task { parts, b: targets, cost, bytes, identity, clock }.solve(options, control, factor)
    }
}
