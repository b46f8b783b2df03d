//! Learning a kernel, and fitting with it.

use std::ops::ControlFlow;
use std::time::Instant;

use sketchmo_contraction::{Report, Stop};
use sketchmo_gp::Learner;
use sketchmo_kernels::Family;
use sketchmo_linalg::{AsView, Error, Solo, Team};

use super::learned::{Candidate, Learned, Trial};
use super::standardised::{Given, Standardised};
use crate::job::Memory;
use crate::{Control, Fit, KernelRidge, Model, Noise, Options};

/// The kernels that are tried when none is named, from rough to smooth. Each starts from the last.
const CANDIDATES: [Family; 4] = [Family::Matern12, Family::Matern32, Family::Matern52, Family::Rbf];
/// Once a kernel's error is this many times the least, the smoother ones are not tried.
const CLEARLY_WORSE: f64 = 1.01;
/// The deviation of the prior on each logarithm: a factor of e² ≈ 7 from the start is unremarkable.
const PRIOR_SPREAD: f64 = 2.0;
/// The share of a limit on seconds that learning may take. The solve gets the rest.
const LEARNING_SHARE: f64 = 0.5;
/// The seconds that the solve is given if learning has overrun the limit.
const LEAST_SECONDS: f64 = 1e-3;
/// Bytes for each feature and target of a row: two standardised copies, a scaled one, and two trees.
const BYTES_PER_VALUE: u64 = 40;
/// Bytes for each row besides: weights, noise and orders.
const BYTES_PER_ROW: u64 = 96;
/// Bytes that a thread holds for a block, without its features.
const BYTES_PER_THREAD: u64 = 3 << 19;

/// Exact Gaussian process regression with a learned kernel.
///
/// It learns a length scale for each feature, the signal variance and the noise with a
/// [`Learner`], picks the kernel by its error on rows left out, and fits a [`KernelRidge`] with
/// them. [`ErrorBars`](crate::ErrorBars) gives the deviations of the model's predictions.
///
/// ```
/// use sketchmo::{ErrorBars, GaussianProcess, Matrix};
///
/// let x = Matrix::from_fn(50, 1, |i, _| i as f64 / 5.0);
/// let y = Matrix::from_fn(50, 1, |i, _| x[(i, 0)].sin());
/// let fit = GaussianProcess::new().fit(&x, &y)?;
/// assert!(fit.report.converged());
///
/// let new = [1.5, 20.0];
/// let deviations = ErrorBars::new().compute(&fit.model, &new)?.values;
/// assert!((fit.model.predict(&new)?[(0, 0)] - f64::sin(1.5)).abs() < 1e-3);
/// assert!(deviations[(0, 0)] < 0.01 && deviations[(1, 0)] > 0.5);
/// # Ok::<(), sketchmo::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct GaussianProcess {
    family: Option<Family>,
    groups: Option<Vec<usize>>,
    intercept: bool,
    options: Options,
}

/// A model with a learned kernel. Look at the report before you trust the model.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LearnedFit {
    /// The best model found.
    pub model: Model,
    /// The account of the final solve.
    pub report: Report,
    /// The kernel.
    pub learned: Learned,
}

/// What an observer sees before each step of the learning.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct LearningProgress<'a> {
    /// The kernel that is being learned.
    pub family: &'a Family,
    /// The share of all the learning that is done.
    pub done: f64,
    /// Wall time.
    pub seconds: f64,
}

type Observer<'a> = &'a mut (dyn FnMut(&LearningProgress<'_>) -> ControlFlow<()> + Send);

impl Default for GaussianProcess {
    fn default() -> Self {
        Self { family: None, groups: None, intercept: true, options: Options::new() }
    }
}

impl GaussianProcess {
    /// Picks among the RBF and the three Matérn kernels, with each target's mean as its intercept.
    pub fn new() -> Self {
        Self::default()
    }

    /// Names the kernel: RBF, Laplacian or Matérn.
    #[must_use]
    pub fn family(self, family: impl Into<Option<Family>>) -> Self {
        Self { family: family.into(), ..self }
    }

    /// Gives feature f the length scale at place `groups[f]`, so that the indicators of a category
    /// can share one.
    #[must_use]
    pub fn groups(self, groups: &[usize]) -> Self {
        Self { groups: Some(groups.to_vec()), ..self }
    }

    /// Sets whether each target's mean is taken out as its intercept.
    #[must_use]
    pub fn intercept(self, intercept: bool) -> Self {
        Self { intercept, ..self }
    }

    /// Sets the solver's options. Learning uses their seed, threads and memory, and up to half of
    /// their limit on seconds.
    #[must_use]
    pub fn options(self, options: Options) -> Self {
        Self { options, ..self }
    }

    /// Learns the kernel, and fits the rows of `x` to those of `y`, which has a column for each target.
    ///
    /// # Errors
    ///
    /// As [`learn_with`](Self::learn_with) and [`KernelRidge::fit`].
    pub fn fit(
        &self,
        x: &(impl AsView + ?Sized),
        y: &(impl AsView + ?Sized),
    ) -> Result<LearnedFit, Error> {
        let learned = self.learn(x, y)?;
        let Fit { model, report, .. } = self.fit_learned(&learned, x, y, None, Control::new())?;
        Ok(LearnedFit { model, report, learned })
    }

    /// Learns the kernel only.
    ///
    /// # Errors
    ///
    /// As [`learn_with`](Self::learn_with).
    pub fn learn(
        &self,
        x: &(impl AsView + ?Sized),
        y: &(impl AsView + ?Sized),
    ) -> Result<Learned, Error> {
        self.learn_with(x, y, None, &Solo, &mut |_| ControlFlow::Continue(()))
    }

    /// As [`learn`](Self::learn), where a row of weight w has 1/w of the noise. The processes of
    /// `team` share the work, and `observer` can stop it.
    ///
    /// # Errors
    ///
    /// If the data are empty, not finite or of unequal lengths, a weight is negative, the kernel has
    /// no length scales, an option is out of range, or the copies of the data pass the memory limit.
    pub fn learn_with(
        &self,
        x: &(impl AsView + ?Sized),
        y: &(impl AsView + ?Sized),
        weights: Option<&[f64]>,
        team: &dyn Team,
        observer: Observer<'_>,
    ) -> Result<Learned, Error> {
        let clock = Instant::now();
        let given = Given { x: x.as_view(), y: y.as_view(), weights };
        let groups = self.groups.clone().unwrap_or_else(|| (0..given.x.ncols()).collect());

        self.options.install(|| {
            self.check_memory(&given)?;
            let data = Standardised::new(&given, &groups, self.intercept)?;
            let learner = Learner::seeded(&data.observations, self.options.chosen_seed())
                .bounds(&data.lower_bounds()?, &data.upper_bounds()?)
                .prior(&data.start()?, PRIOR_SPREAD)
                .team(team);

            let (trials, stop) = self.try_kernels(&learner, &data, clock, observer)?;
            let best = trials.iter().min_by(|a, b| a.error().total_cmp(&b.error()));

            let finished = trials.iter().filter(|trial| trial.score.is_some());
            let candidate =
                |trial: &Trial| Candidate { family: trial.family.clone(), error: trial.error() };
            Ok(Learned {
                candidates: finished.map(candidate).collect(),
                stop,
                seconds: clock.elapsed().as_secs_f64(),
                ..Learned::new(best.expect("a kernel is always tried"), &data, &groups)?
            })
        })
    }

    /// Fits with a kernel that was learned on the same features and targets, under `control`. The
    /// limit on seconds counts those of the learning.
    ///
    /// # Errors
    ///
    /// As [`KernelRidge::fit_with`].
    pub fn fit_learned(
        &self,
        learned: &Learned,
        x: &(impl AsView + ?Sized),
        y: &(impl AsView + ?Sized),
        weights: Option<&[f64]>,
        control: Control<'_>,
    ) -> Result<Fit, Error> {
        let left =
            self.options.max_seconds.map(|limit| (limit - learned.seconds).max(LEAST_SECONDS));
        let mut fit = KernelRidge::new(learned.family.clone())
            .gammas(&learned.gammas)
            .ridge(learned.ridge)
            .intercept(self.intercept)
            .options(self.options.clone().max_seconds(left))
            .fit_with(x, y, weights, control)?;

        let noise = fit.model.noise().cloned().map_or_else(|| Noise::new(learned.ridge), Ok)?;
        fit.model =
            fit.model.with_noise(noise.with_signal_deviations(&learned.signal_deviations)?)?;
        Ok(fit)
    }

    /// Learns each candidate in turn, and says why it ended. There is always at least one trial.
    fn try_kernels(
        &self,
        learner: &Learner<'_>,
        data: &Standardised,
        clock: Instant,
        observer: Observer<'_>,
    ) -> Result<(Vec<Trial>, Stop), Error> {
        let families = self.families();
        let deadline = self.options.max_seconds.map_or(f64::INFINITY, |all| LEARNING_SHARE * all);
        let first_start = data.start()?;
        let mut start = first_start.clone();

        let mut trials = Vec::new();
        for (place, family) in families.iter().enumerate() {
            let mut stop = Stop::BudgetSpent;
            let outcome = learner.learn(family, &start, &mut |share| {
                let done = (place as f64 + share) / families.len() as f64;
                let seconds = clock.elapsed().as_secs_f64();
                if observer(&LearningProgress { family, done, seconds }).is_break() {
                    stop = Stop::Interrupted;
                }
                let must_stop = stop == Stop::Interrupted || seconds > deadline;
                if must_stop { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            })?;

            let parameters = outcome.parameters;
            if outcome.was_stopped {
                let family = self.family.clone().unwrap_or(family.clone());
                trials.push(Trial { family, parameters, score: None });
                return Ok((trials, stop));
            }

            start = parameters.restart(&first_start);
            let only_gives_a_start = self.family.is_some() && place + 1 < families.len();
            if only_gives_a_start {
                continue;
            }

            let score = learner.score(family, &parameters)?;
            let is_beaten = trials.iter().any(|other| score.error > CLEARLY_WORSE * other.error());
            trials.push(Trial { family: family.clone(), parameters, score: Some(score) });
            if is_beaten {
                break;
            }
        }
        Ok((trials, Stop::Converged))
    }

    /// The kernels to learn, in order.
    fn families(&self) -> Vec<Family> {
        match &self.family {
            None => CANDIDATES.to_vec(),
            Some(smooth @ (Family::Matern32 | Family::Matern52 | Family::Rbf)) => {
                vec![Family::Matern12, smooth.clone()]
            }
            Some(family) => vec![family.clone()],
        }
    }

    fn check_memory(&self, given: &Given<'_>) -> Result<(), Error> {
        let values = (given.x.ncols() + given.y.ncols()) as u64;
        let rows = given.x.nrows() as u64 * (BYTES_PER_ROW + BYTES_PER_VALUE * values);
        let blocks = rayon::current_num_threads() as u64 * BYTES_PER_THREAD;
        Memory::spare(&self.options, rows + blocks).map(drop)
    }
}
