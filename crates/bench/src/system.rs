//! The linear systems made from one data set, and a single run on them.

use std::ops::ControlFlow;

use anyhow::Result;
use sketchmo_accel_baselines::Cdpp;
use sketchmo_contraction::linalg::{Dense, Matrix, Precision, Shifted, SymmetricOperator};
use sketchmo_contraction::sketch::{Sampler, Stream};
use sketchmo_contraction::{
    Contraction, CoordinateDescent, Kaczmarz, Method, Plain, Problem, Progress, Report, Run,
};
use sketchmo_kernels::{Family, Kernel, KernelMatrix};
use sketchmo_momentum::{Adaptive, Beta, Momentum};
use xxhash_rust::xxh64::Xxh64;

use crate::data::Standardised;
use crate::plan::{Data, Settings, Solver};
use crate::stored::Stored;
use crate::variant::Variant;

/// A data set with its kernel matrix and right-hand sides.
pub(crate) struct System {
    pub features: Matrix,
    pub tolerance: f64,
    /// Changes with everything that the results of its runs depend on, other than the code.
    pub fingerprint: String,
    ridge: f64,
    kernel: KernelMatrix<'static>,
    stored: Option<Stored>,
    targets: Matrix,
    /// The features with each point contiguous, and a right-hand side that they can meet.
    transposed: Matrix,
    consistent: Matrix,
}

impl System {
    pub fn new(plan: &Settings, data: &Data, table: Standardised, threads: usize) -> Result<Self> {
        let Standardised { features, mut targets } = table;
        let (n, d) = (features.nrows(), features.ncols());
        let kernel = KernelMatrix::new(&Kernel::new(Family::Rbf, &[plan.gamma])?, &features)?;
        let mut stream = Stream::new(0, "solution", 0);
        let mut gaussian = |length| Matrix::from_fn(length, 1, |_, _| stream.normal());
        let (weights, slopes) = (gaussian(n), gaussian(d));

        let mut hash = Xxh64::new(0);
        let numbers = features.as_slice().iter().chain(targets.as_slice());
        numbers.for_each(|number| hash.update(&number.to_le_bytes()));
        let Data { ridge, tolerance, planted, stored, .. } = *data;
        let runs = (plan.gamma, &plan.seeds, plan.max_rows, threads);
        hash.update(format!("{:?}", (runs, ridge, tolerance, planted, stored)).as_bytes());

        if planted {
            kernel.apply(&mut targets, &weights, Precision::Double);
        }
        let stored = stored.then(|| Stored::new(&kernel));
        let product = |i, _| (0..d).map(|j| features[(i, j)] * slopes[(j, 0)]).sum();
        Ok(Self {
            consistent: Matrix::from_fn(n, 1, product),
            transposed: Matrix::from_fn(d, n, |j, i| features[(i, j)]),
            // The letter keeps a spreadsheet from taking it for a number.
            fingerprint: format!("x{:016x}", hash.digest()),
            features,
            tolerance,
            ridge,
            kernel,
            stored,
            targets,
        })
    }

    /// Lends `work` the contraction of `solver` with `sampler`.
    pub fn with_contraction<T>(
        &self,
        (solver, sampler): (Solver, &dyn Sampler),
        work: impl FnOnce(&dyn Contraction) -> Result<T>,
    ) -> Result<T> {
        if solver == Solver::Kaczmarz {
            let view = self.transposed.view().transpose();
            let a = Dense::new(&view);
            return work(&Kaczmarz::new(Problem::equations(&a, &self.consistent)?, sampler)?);
        }
        let a = match &self.stored {
            Some(stored) => Shifted::new(stored, self.ridge),
            None => Shifted::new(&self.kernel, self.ridge),
        };
        work(&CoordinateDescent::new(Problem::symmetric(&a, &self.targets)?, sampler)?)
    }
}

/// The parameters that tuning chooses.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Choice {
    pub beta: Option<f64>,
    pub mu_nu: Option<(f64, f64)>,
}

/// What the runs of one cell share.
pub(crate) struct Runner<'a> {
    pub contraction: &'a dyn Contraction,
    pub variant: Variant,
    pub batch_size: usize,
    pub tolerance: f64,
    pub max_rows: u64,
}

impl Runner<'_> {
    /// Runs until the tolerance is met, the rows are spent or `hopeless` says so.
    pub fn run(
        &self,
        (choice, seed): (Choice, u64),
        hopeless: &mut dyn FnMut(&Progress<'_>) -> bool,
    ) -> Result<Report> {
        let mut observer = |progress: &Progress<'_>| {
            let stop = hopeless(progress) || progress.rows_sampled >= self.max_rows;
            if stop { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let run = Run::new().tolerance(self.tolerance).max_passes(f64::MAX).seed(seed);
        Ok(run.observer(&mut observer).solve(self.method(choice)?.as_mut())?.report)
    }

    fn method(&self, choice: Choice) -> Result<Box<dyn Method + '_>> {
        let (contraction, m) = (self.contraction, self.batch_size);
        let nag = Momentum::nesterov(contraction, m)?;
        let nag = nag.beta(choice.beta.map_or(Beta::Simple, Beta::Fixed))?;
        Ok(match (self.variant, choice.mu_nu) {
            (Variant::Plain, _) => Box::new(Plain::new(contraction, m)?),
            (Variant::Cdpp, Some(mu_nu)) => Box::new(Cdpp::new(contraction, m, mu_nu)?),
            (Variant::Cdpp, None) => Box::new(Cdpp::self_tuning(contraction, m)?),
            (Variant::Omega(omega), _) => Box::new(nag.omega(f64::from(omega) / 1000.0)?),
            (Variant::Nag | Variant::Fixed, _) => Box::new(nag),
            (Variant::Published(warm_up, interval), _) => {
                Box::new(Adaptive::new(nag).as_published().schedule(warm_up, interval)?)
            }
            (Variant::Adaptive(None), _) => Box::new(Adaptive::new(nag)),
            (Variant::Adaptive(Some((warm_up, interval))), _) => {
                Box::new(Adaptive::new(nag).schedule(warm_up, interval)?)
            }
        })
    }
}
