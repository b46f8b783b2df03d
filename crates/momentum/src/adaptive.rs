//! The binary search for β.

use sketchmo_contraction::linalg::Matrix;
use sketchmo_contraction::sketch::Stream;
use sketchmo_contraction::{Archive, Description, Error, Fault, Method, Problem, Step, Work};

use crate::momentum::{Arm, Momentum};

/// Rows on which the two arms are compared.
const COMPARED_ROWS: usize = 100;
/// The smallest φ of the search, where φ₋ starts.
const LEAST_PHI: f64 = 2.0;
/// Iterations before the search, unless [`Adaptive::schedule`] sets them.
const WARM_UP: u64 = 4;
/// Batches up to this size are too small to saturate, and have no search.
const LARGEST_BATCH_WITHOUT_SEARCH: usize = 4;
/// The lower arm wins at once when the upper one's residual is this many times its own.
const LOWER_WINS_AT: f64 = 3.0;
/// The upper arm wins at once when its residual is this share of the lower one's.
const UPPER_WINS_AT: f64 = 0.5;
/// Checks in a row that the upper arm must lead to win, in the published rule.
const WINNING_STREAK: u64 = 20;
/// The iterations that every race is allowed.
const SHORTEST_RACE: u64 = 20;
/// A race ends after this many times φ₋ iterations. An arm with the best φ gains a factor of 3 on
/// one with twice that φ in 4.4·φ of them.
const RACE_LENGTH_PER_PHI: f64 = 6.0;

/// Momentum that finds its own β = 1 − 1/φ, by racing a large φ₊ against a small φ₋.
///
/// - **Problem:** any that the contraction solves.
/// - **Update:** after a warm-up with φ = m, both arms step on the same blocks, from φ₊ = m and
///   φ₋ = 2. At each check R is the ratio of their residuals on 100 sampled rows. If R ≥ 3, φ₊
///   halves. If R ≤ ½, φ₋ doubles. After max(20, 6·φ₋) iterations without either, φ₊ halves if
///   R ≥ 1 + φ₊/(4·φ₋), and otherwise φ₋ doubles. Each time, both arms go on from the better
///   iterate. Once φ₊ and φ₋ meet, one arm goes on alone. A batch of up to 4 has no search.
/// - **Rate:** near that of the best fixed β, also past saturation.
/// - **Cost:** twice that of [`Momentum`] during the search. The report counts both arms.
/// - **Storage:** five states.
/// - **Reference:** Garg and Dereziński, Algorithm 1. There φ₋ doubles after R < 1 at more than 20
///   checks in a row, and the search ends at φ₊ ≤ 2·φ₋. But the upper arm leads for some φ
///   iterations even when it is about to overshoot, a tie can last for most of a run, and the last
///   φ₊ can be twice the best. [`as_published`](Self::as_published) has that rule.
///
/// ```
/// use sketchmo_contraction::linalg::{Dense, Matrix, Symmetric};
/// use sketchmo_contraction::{CoordinateDescent, Problem, Run, sketch::Uniform};
/// use sketchmo_momentum::{Adaptive, Momentum};
///
/// let a = Matrix::from_fn(200, 200, |i, j| 0.5f64.powi(i.abs_diff(j) as i32));
/// let a = Dense::new(&a);
/// let a = Symmetric::new(&a)?;
/// let b = Matrix::column(vec![1.0; 200]);
/// let blocks = Uniform::new(200, 8)?;
/// let cd = CoordinateDescent::new(Problem::symmetric(&a, &b)?, &blocks)?;
///
/// let report = Run::new().solve(&mut Adaptive::new(Momentum::nesterov(&cd, 64)?))?.report;
/// assert!(report.converged() && report.description.beta < Some(1.0 - 1.0 / 64.0));
/// # Ok::<(), sketchmo_contraction::Error>(())
/// ```
pub struct Adaptive<'a> {
    /// The arm with φ₊. It holds the solution, and goes on alone after the search.
    upper: Momentum<'a>,
    /// The arm with φ₋.
    lower: Arm,
    bracket: Bracket,
    race: Race,
    steps: u64,
    warm_up: u64,
    check_interval: u64,
    follows_paper: bool,
}

/// The interval that holds the best φ.
#[derive(Clone, Copy)]
struct Bracket {
    /// φ₊.
    upper: f64,
    /// φ₋.
    lower: f64,
}

/// What has happened since either φ changed.
#[derive(Default)]
struct Race {
    /// Checks in a row at which the upper arm led.
    streak: u64,
    iterations: u64,
}

impl Bracket {
    fn widest(batch_size: usize) -> Self {
        Self { upper: batch_size as f64, lower: LEAST_PHI }
    }

    fn archive(&mut self, archive: &mut Archive) {
        let mut ends = [self.upper, self.lower];
        archive.values("search.phi", &mut ends);
        [self.upper, self.lower] = ends;
    }
}

impl<'a> Adaptive<'a> {
    /// Searches for the β of `momentum`, with a warm-up of 4 iterations and a check after each
    /// iteration.
    pub fn new(momentum: Momentum<'a>) -> Self {
        let mut search = Self {
            bracket: Bracket::widest(momentum.batch_size()),
            upper: momentum,
            lower: Arm::default(),
            race: Race::default(),
            steps: 0,
            warm_up: WARM_UP,
            check_interval: 1,
            follows_paper: false,
        };
        search.set_betas();
        search
    }

    /// Sets the iterations before the search, and those between its checks.
    ///
    /// # Errors
    ///
    /// If `interval` is 0.
    pub fn schedule(self, warm_up: u64, interval: u64) -> Result<Self, Error> {
        Error::require(interval > 0, "the check interval", interval, "at least 1")?;
        Ok(Self { warm_up, check_interval: interval, ..self })
    }

    /// Follows Algorithm 1, with the streak starting at 0 and one check after both arms have
    /// stepped. Past saturation, that can double the iterations.
    #[must_use]
    pub fn as_published(self) -> Self {
        Self { follows_paper: true, ..self }
    }

    fn is_undecided(&self) -> bool {
        let is_small_batch = self.upper.batch_size() <= LARGEST_BATCH_WITHOUT_SEARCH;
        let skips_last_race = self.follows_paper || is_small_batch;
        let final_width = if skips_last_race { 2.0 } else { 1.0 };
        self.bracket.upper > final_width * self.bracket.lower
    }

    /// β = 1 − 1/φ, for each arm.
    fn set_betas(&mut self) {
        self.upper.arm.beta = 1.0 - 1.0 / self.bracket.upper;
        self.lower.beta = 1.0 - 1.0 / self.bracket.lower;
    }

    /// The relative residual of an arm, on rows that are the same for both arms.
    fn sampled_residual(&self, arm: &Arm, step: Step, work: &mut Work) -> f64 {
        let contraction = self.upper.stepper.contraction;
        let problem = contraction.problem();
        let stream = Stream::new(step.seed, "arms", step.iteration);

        let iterate = (&arm.z.x, arm.z.residual(contraction));
        problem.relative(&problem.sampled_residual(iterate, COMPARED_ROWS, stream, work))
    }

    fn race_is_over(&self) -> bool {
        if self.follows_paper {
            return self.race.streak > WINNING_STREAK;
        }
        let length = (RACE_LENGTH_PER_PHI * self.bracket.lower) as u64;
        self.race.iterations > length.max(SHORTEST_RACE)
    }

    /// Compares the arms, and narrows the bracket if one has won.
    fn check(&mut self, step: Step, work: &mut Work) {
        let upper_residual = self.sampled_residual(&self.upper.arm, step, work);
        let lower_residual = self.sampled_residual(&self.lower, step, work);
        let ratio = upper_residual / lower_residual;
        let upper_leads = ratio < 1.0;

        self.race.streak = if upper_leads { self.race.streak + 1 } else { 0 };
        self.race.iterations += self.check_interval;
        let is_over = self.race_is_over();

        // When time is up, near rivals cannot have drawn far apart: R ≥ 1 + φ₊/(4·φ₋) is enough.
        let Bracket { upper, lower } = self.bracket;
        let late_margin = (1.0 + upper / lower / 4.0).min(LOWER_WINS_AT);
        let margin = if is_over { late_margin } else { LOWER_WINS_AT };

        if ratio >= margin {
            self.bracket.upper = (upper / 2.0).max(lower);
        } else if ratio <= UPPER_WINS_AT || is_over {
            // Arms that tie lie on either side of the best φ, where too little costs the more.
            self.bracket.lower *= 2.0;
        } else {
            return;
        }

        // The next race starts from the better iterate.
        if upper_leads {
            self.lower.clone_from(&self.upper.arm);
        } else {
            self.upper.arm.clone_from(&self.lower);
        }
        self.race = Race::default();
        self.set_betas();
    }
}

impl Method for Adaptive<'_> {
    fn problem(&self) -> Problem<'_> {
        self.upper.problem()
    }

    fn describe(&self) -> Description {
        self.upper.describe()
    }

    fn start(&mut self, x: &Matrix, residual: &Matrix, work: &mut Work) {
        self.upper.start(x, residual, work);
        self.lower = self.upper.arm.clone();

        self.bracket = Bracket::widest(self.upper.batch_size());
        self.race = Race::default();
        self.steps = 0;
        self.set_betas();
    }

    fn step(&mut self, step: Step, work: &mut Work) -> Result<(), Fault> {
        let is_racing = self.steps >= self.warm_up && self.is_undecided();
        let search_begins = is_racing && self.steps == self.warm_up;
        if search_begins {
            self.lower.clone_from(&self.upper.arm);
            self.set_betas();
        }

        // Both arms draw the same blocks.
        if is_racing {
            self.upper.stepper.step(&mut self.lower, step, work)?;
        }
        self.upper.step(step, work)?;
        self.steps += 1;

        if is_racing && (self.steps - self.warm_up).is_multiple_of(self.check_interval) {
            self.check(step, work);
        }
        Ok(())
    }

    fn solution(&self) -> &Matrix {
        self.upper.solution()
    }

    fn residual(&self) -> Option<&Matrix> {
        self.upper.residual()
    }

    fn refresh(&mut self, residual: &Matrix) {
        // The arms share most of their past, and so most of their drift.
        if let Some(kept) = self.upper.residual() {
            for state in [&mut self.lower.w, &mut self.lower.z] {
                state.aux.add_scaled(-1.0, kept);
                state.aux.add_scaled(1.0, residual);
            }
        }
        self.upper.refresh(residual);
    }

    fn archive(&mut self, archive: &mut Archive) {
        self.upper.archive(archive);
        self.lower.archive("search.lower", archive);
        self.bracket.archive(archive);
        archive.count("search.streak", &mut self.race.streak);
        archive.count("search.age", &mut self.race.iterations);
        archive.count("search.steps", &mut self.steps);
    }
}
