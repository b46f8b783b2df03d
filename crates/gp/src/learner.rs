//! Learning the parameters of a kernel by mini-batch momentum.

use std::borrow::Cow;
use std::ops::ControlFlow;

use rayon::prelude::*;
use sketchmo_kernels::Family;
use sketchmo_linalg::{Error, Matrix, Solo, Team, vector};
use sketchmo_momentum::{Beta, Recursion};
use sketchmo_sketch::{Draw, Sampler, Stream};

use crate::blocks::{BLOCK_SIZE, Neighbourhoods, SCORED_ROWS};
use crate::left_out::{self, Score};
use crate::likelihood::Block;
use crate::observations::Observations;
use crate::parameters::Parameters;
use crate::profile::Profile;

const DEFAULT_STEPS: usize = 160;
const DEFAULT_BATCH_SIZE: usize = 6;
/// α. Gradients are divided by their root mean square, so it has no units and suits any data.
const STEP_SIZE: f64 = 0.04;
/// What is left of the running mean square of a block's gradient after a step.
const SCALE_DECAY: f64 = 0.9;
/// A derivative below this is rounding error, and is not scaled up to a full step.
const NEGLIGIBLE_SLOPE: f64 = 1e-9;
/// Steps between two searches for neighbours in the current length scales.
const STEPS_PER_SEARCH: usize = 16;
/// Larger data are learned on a uniform sample of this many rows, which bounds the time.
const MOST_ROWS: usize = 1 << 17;

/// Minimises the loss of blocks of neighbours over the logarithms of the [`Parameters`].
///
/// - **Problem:** a kernel with length scales, on any number of rows.
/// - **Update:** a block is the 224 rows nearest to a random row, in the current length scales, and
///   32 random rows. Its loss is that of its 64 innermost rows, given the others. With g the mean
///   gradient of m blocks, each coordinate over its running root mean square, a step is Nesterov's
///   with β = 1 − 1/m. α falls to 0 over the second half, and the answer is the mean of the last
///   quarter. Up to 256 rows are one block, so that the loss is the exact marginal likelihood.
/// - **Rate:** at a fixed α, a batch of m moves m times as far in a step.
/// - **Cost:** m Cholesky factorisations of order 256 a step, in parallel, whatever the rows.
/// - **Storage:** three copies of the points, and 2 MB a thread.
/// - **Reference:** Garg and Dereziński for the momentum, whose theorem is for quadratic losses;
///   Vecchia, 1988, for conditioning on neighbours.
///
/// The result depends on the seed, but not on the threads or the team. The crate's front page has an
/// example.
#[derive(Clone)]
pub struct Learner<'a> {
    data: Cow<'a, Observations>,
    seed: u64,
    steps: usize,
    batch_size: usize,
    beta: Beta,
    limits: Option<Limits>,
    prior: Option<Prior>,
    team: &'a dyn Team,
}

/// The least and the greatest logarithm of each parameter.
#[derive(Clone)]
struct Limits {
    low: Vec<f64>,
    high: Vec<f64>,
}

/// A normal prior on the logarithm of each parameter.
#[derive(Clone)]
struct Prior {
    centre: Vec<f64>,
    spread: f64,
}

/// The end of a run of a [`Learner`].
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// What was learned.
    pub parameters: Parameters,
    /// The steps that were taken.
    pub steps: usize,
    /// Whether the observer ended the run early.
    pub was_stopped: bool,
}

impl<'a> Learner<'a> {
    /// 160 steps on batches of 6 blocks, with seed 0, no bounds and no prior.
    pub fn new(data: &'a Observations) -> Self {
        Self::seeded(data, 0)
    }

    /// As [`new`](Self::new), with this seed for all draws.
    pub fn seeded(data: &'a Observations, seed: u64) -> Self {
        let data = if data.rows() > MOST_ROWS {
            let mut rows: Vec<usize> = (0..data.rows()).collect();
            Stream::new(seed, "rows to learn on", 0).shuffle(&mut rows);
            Cow::Owned(data.subset(&rows[..MOST_ROWS]))
        } else {
            Cow::Borrowed(data)
        };

        Self {
            data,
            seed,
            steps: DEFAULT_STEPS,
            batch_size: DEFAULT_BATCH_SIZE,
            beta: Beta::Simple,
            limits: None,
            prior: None,
            team: &Solo,
        }
    }

    /// Sets the number of steps.
    #[must_use]
    pub fn steps(self, steps: usize) -> Self {
        Self { steps, ..self }
    }

    /// Sets the blocks in a step.
    #[must_use]
    pub fn batch_size(self, batch_size: usize) -> Self {
        Self { batch_size, ..self }
    }

    /// Sets the rule for β.
    #[must_use]
    pub fn beta(self, beta: Beta) -> Self {
        Self { beta, ..self }
    }

    /// Keeps each parameter between its values in `low` and `high`. Equal values fix it.
    #[must_use]
    pub fn bounds(self, low: &Parameters, high: &Parameters) -> Self {
        Self { limits: Some(Limits { low: low.logarithms(), high: high.logarithms() }), ..self }
    }

    /// Gives the logarithm of each parameter a normal prior around `centre`, with this deviation.
    /// That keeps a few rows from being overfitted, and has no effect on many.
    #[must_use]
    pub fn prior(self, centre: &Parameters, spread: f64) -> Self {
        Self { prior: Some(Prior { centre: centre.logarithms(), spread }), ..self }
    }

    /// Divides the blocks among processes, which all make the same calls.
    #[must_use]
    pub fn team(self, team: &'a dyn Team) -> Self {
        Self { team, ..self }
    }

    /// Learns from `start`, on rayon's threads. Before each step `observer` gets the share of the
    /// steps that are done, and can stop the run.
    ///
    /// # Errors
    ///
    /// If the family has no length scales, the start or the bounds do not fit the groups, or a
    /// setting is out of range.
    pub fn learn(
        &self,
        family: &Family,
        start: &Parameters,
        observer: &mut dyn FnMut(f64) -> ControlFlow<()>,
    ) -> Result<Outcome, Error> {
        let profile = Profile::of(family)?;
        self.check(start)?;
        let beta = self.beta.value(self.batch_size)?;

        let start = start.logarithms();
        let mut w = start.clone();
        self.clamp(&mut w);
        let mut z = w.clone();
        let mut scales = Scales::new(w.len());
        let mut last_quarter = Vec::new();
        let mut blocks = None;

        for step in 0..self.steps {
            let parameters = Parameters::from_logarithms(&w);
            let progress = step as f64 / self.steps as f64;
            if self.any_process(observer(progress).is_break()) {
                return Ok(Outcome { parameters, steps: step, was_stopped: true });
            }

            if self.data.rows() > BLOCK_SIZE && step.is_multiple_of(STEPS_PER_SEARCH) {
                blocks = Some(Neighbourhoods::new(&self.data, &parameters)?);
            }
            let mut gradients = match &blocks {
                Some(blocks) => self.batch_gradients(profile, &parameters, blocks, step),
                None => self.whole_gradient(profile, &parameters),
            };
            self.add_prior(&mut gradients, &w);

            // α is constant over the first half, and then falls linearly.
            let alpha = STEP_SIZE * (2.0 * (1.0 - progress)).min(1.0);
            Recursion::nesterov(alpha, beta).apply(&mut w, &mut z, &scales.descent(&gradients));
            restore_infinite(&mut w, &mut z, &start);
            self.clamp(&mut w);
            self.clamp(&mut z);

            if 4 * (step + 1) > 3 * self.steps {
                last_quarter.push(w.clone());
            }
        }

        let mut mean = vec![0.0; w.len()];
        for iterate in &last_quarter {
            vector::add_scaled(&mut mean, 1.0 / last_quarter.len() as f64, iterate);
        }
        self.clamp(&mut mean);
        let parameters = Parameters::from_logarithms(&mean);
        Ok(Outcome { parameters, steps: self.steps, was_stopped: false })
    }

    /// Scores a kernel on up to 1,536 rows, which are the same for every kernel.
    ///
    /// # Errors
    ///
    /// If the family has no length scales, or the parameters do not fit the groups.
    pub fn score(&self, family: &Family, parameters: &Parameters) -> Result<Score, Error> {
        self.data.check(parameters)?;
        left_out::score(&self.data, Profile::of(family)?, parameters, self.seed, self.team)
    }

    fn check(&self, start: &Parameters) -> Result<(), Error> {
        self.data.check(start)?;
        Error::require(self.steps > 0, "the number of steps", 0, "at least 1")?;
        Error::require(self.batch_size > 0, "the batch size", 0, "at least 1")?;

        let count = self.data.group_count() + 2;
        if let Some(Prior { centre, spread }) = &self.prior {
            Error::require(*spread > 0.0, "the spread of the prior", spread, "positive")?;
            Error::require(centre.len() == count, "the size of the prior", centre.len(), count)?;
        }

        let Some(Limits { low, high }) = &self.limits else { return Ok(()) };
        for given in [low.len(), high.len()] {
            Error::require(given == count, "the number of bounds", given, count)?;
        }
        for (low, high) in low.iter().zip(high) {
            let requirement = format_args!("at most the upper one, {}", high.exp());
            Error::require(low <= high, "a lower bound", low.exp(), requirement)?;
        }
        Ok(())
    }

    /// Whether `flag` is set on any process. Collective.
    fn any_process(&self, flag: bool) -> bool {
        let mut count = [f64::from(flag)];
        self.team.sum(&mut count);
        count[0] > 0.0
    }

    /// A column for each block of the batch: the gradient of its loss for one row. Collective.
    fn batch_gradients(
        &self,
        profile: Profile,
        parameters: &Parameters,
        blocks: &Neighbourhoods,
        step: usize,
    ) -> Matrix {
        let count = self.data.group_count() + 2;
        let own = self.team.share(self.team.rank(), self.batch_size);

        let mut gradients = Matrix::zeros(count, self.batch_size);
        let columns = gradients.as_mut_slice().par_chunks_mut(count).enumerate().with_max_len(1);
        columns.filter(|(member, _)| own.contains(member)).for_each(|(member, gradient)| {
            let mut rows = Vec::with_capacity(BLOCK_SIZE);
            blocks.sample(&mut rows, &Draw::new(self.seed, step as u64, member, self.batch_size));
            row_gradient(gradient, self.data.subset(&rows), SCORED_ROWS, profile, parameters);
        });
        self.team.sum(gradients.as_mut_slice());
        gradients
    }

    /// One column: the gradient of the marginal likelihood for one row. Collective, so that
    /// processes on different CPUs keep the same bits.
    fn whole_gradient(&self, profile: Profile, parameters: &Parameters) -> Matrix {
        let mut gradient = Matrix::zeros(self.data.group_count() + 2, 1);
        if self.team.rank() == 0 {
            let block = self.data.as_ref().clone();
            row_gradient(gradient.col_mut(0), block, self.data.rows(), profile, parameters);
        }
        self.team.sum(gradient.as_mut_slice());
        gradient
    }

    /// The prior's loss is (w − centre)²/(2·spread²), shared among all rows and targets.
    fn add_prior(&self, gradients: &mut Matrix, w: &[f64]) {
        let Some(Prior { centre, spread }) = &self.prior else { return };
        let values = (self.data.rows() * self.data.targets.ncols()) as f64;
        for member in 0..gradients.ncols() {
            for ((slope, w), centre) in gradients.col_mut(member).iter_mut().zip(w).zip(centre) {
                if centre.is_finite() && w.is_finite() {
                    *slope += (w - centre) / (spread * spread * values);
                }
            }
        }
    }

    fn clamp(&self, logarithms: &mut [f64]) {
        let Some(Limits { low, high }) = &self.limits else { return };
        for ((value, &low), &high) in logarithms.iter_mut().zip(low).zip(high) {
            *value = value.clamp(low, high);
        }
    }
}

/// A noise of 0 or an infinite length scale stays as it is, where a step would give ∞ − ∞.
fn restore_infinite(w: &mut [f64], z: &mut [f64], start: &[f64]) {
    for (place, &value) in start.iter().enumerate().filter(|(_, value)| value.is_infinite()) {
        w[place] = value;
        z[place] = value;
    }
}

/// Writes the gradient of the loss of the last `scored` rows of a block, over their number.
fn row_gradient(
    out: &mut [f64],
    block: Observations,
    scored: usize,
    profile: Profile,
    parameters: &Parameters,
) {
    let size = block.rows();
    let loss =
        Block::factor(block, profile, parameters).map(|block| block.loss(size - scored..size));

    match loss.filter(|loss| loss.gradient.iter().all(|slope| (slope * slope).is_finite())) {
        Some(loss) => vector::add_scaled(out, 1.0 / scored as f64, &loss.gradient),
        None => {
            // The covariance is singular to rounding. Less of everything but noise cures that.
            out.fill(1.0);
            out[out.len() - 1] = -1.0;
        }
    }
}

/// The running mean square of each coordinate of a single block's gradient. It does not shrink with
/// the batch, so one α serves every batch size.
struct Scales {
    squares: Vec<f64>,
    /// The sum of the weights in `squares`.
    weight: f64,
}

impl Scales {
    fn new(count: usize) -> Self {
        Self { squares: vec![0.0; count], weight: 0.0 }
    }

    /// Takes in a batch of gradients, and returns minus their mean, scaled.
    fn descent(&mut self, gradients: &Matrix) -> Vec<f64> {
        let batch_size = gradients.ncols() as f64;
        self.weight = SCALE_DECAY * self.weight + 1.0;

        let coordinates = self.squares.iter_mut().zip(gradients.view().row_iter());
        let descent = coordinates.map(|(square, slopes)| {
            let mean = slopes.iter().sum::<f64>() / batch_size;
            let mean_square = slopes.iter().map(|slope| slope * slope).sum::<f64>() / batch_size;
            *square = SCALE_DECAY * *square + mean_square;
            -mean / ((*square / self.weight).sqrt() + NEGLIGIBLE_SLOPE)
        });
        descent.collect()
    }
}
