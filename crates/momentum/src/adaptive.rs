//! The binary search for β.

use sketchmo_contraction::linalg::Matrix;
use sketchmo_contraction::sketch::Stream;
use sketchmo_contraction::{Archive, Description, Error, Fault, Method, Problem, Step, Work};

use crate::Momentum;
use crate::momentum::Arm;

/// Rows on which the two arms are compared.
const ROWS: usize = 100;
/// Checks in a row that the upper arm must lead to win, as published; else the shortest time limit.
const STREAK: u64 = 20;
/// A race ends after this many times φ₋ iterations. An arm with the best φ gains a factor of 3 on
/// one with twice that φ in 4.4·φ of them.
const PATIENCE: f64 = 6.0;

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
/// let (a, b, blocks) = (Dense::new(&a), Matrix::column(vec![1.0; 200]), Uniform::new(200, 8)?);
/// let a = Symmetric::new(&a)?;
/// let cd = CoordinateDescent::new(Problem::symmetric(&a, &b)?, &blocks)?;
/// let report = Run::new().solve(&mut Adaptive::new(Momentum::nesterov(&cd, 64)?))?.report;
/// assert!(report.converged() && report.description.beta < Some(1.0 - 1.0 / 64.0));
/// # Ok::<(), sketchmo_contraction::Error>(())
/// ```
pub struct Adaptive<'a> {
    upper: Momentum<'a>,
    lower: Arm,
    /// φ₊ and φ₋.
    phi: [f64; 2],
    streak: u64,
    /// Iterations since either φ changed.
    age: u64,
    steps: u64,
    warm_up: u64,
    interval: u64,
    published: bool,
}

impl<'a> Adaptive<'a> {
    /// Searches for the β of `momentum`, with a warm-up of 4 iterations and a check after each
    /// iteration.
    pub fn new(momentum: Momentum<'a>) -> Self {
        let (lower, phi) = (Arm::default(), [momentum.stepper.batch.size() as f64, 2.0]);
        let mut search = Self {
            upper: momentum,
            lower,
            phi,
            streak: 0,
            age: 0,
            steps: 0,
            warm_up: 4,
            interval: 1,
            published: false,
        };
        search.set_betas();
        search
    }

    /// Sets the iterations before the search, and those between its checks.
    pub fn schedule(self, warm_up: u64, interval: u64) -> Result<Self, Error> {
        Error::require(interval > 0, "the check interval", interval, "at least 1")?;
        Ok(Self { warm_up, interval, ..self })
    }

    /// Follows Algorithm 1, with the streak starting at 0 and one check after both arms have
    /// stepped. Past saturation, that can double the iterations.
    #[must_use]
    pub fn as_published(self) -> Self {
        Self { published: true, ..self }
    }

    fn undecided(&self) -> bool {
        let last_race = !self.published && self.upper.stepper.batch.size() > 4;
        self.phi[0] > if last_race { 1.0 } else { 2.0 } * self.phi[1]
    }

    fn set_betas(&mut self) {
        [self.upper.arm.beta, self.lower.beta] = self.phi.map(|phi| 1.0 - 1.0 / phi);
    }

    fn compare(&mut self, step: Step, work: &mut Work) {
        let contraction = self.upper.stepper.contraction;
        let problem = contraction.problem();
        let [upper, lower] = [&self.upper.arm, &self.lower].map(|arm| {
            let stream = Stream::new(step.seed, "arms", step.iteration);
            let iterate = (&arm.z.x, arm.z.residual(contraction));
            problem.relative(&problem.sampled_residual(iterate, ROWS, stream, work))
        });
        let ratio = upper / lower;
        self.streak = if ratio < 1.0 { self.streak + 1 } else { 0 };
        self.age += self.interval;
        let over = match self.published {
            true => self.streak > STREAK,
            false => self.age > STREAK.max((PATIENCE * self.phi[1]) as u64),
        };
        // When time is up, near rivals cannot have drawn far apart.
        let margin = if over { (1.0 + self.phi[0] / self.phi[1] / 4.0).min(3.0) } else { 3.0 };
        if ratio >= margin {
            self.phi[0] = (self.phi[0] / 2.0).max(self.phi[1]);
        } else if ratio <= 0.5 || over {
            // Arms that tie lie on either side of the best φ, where too little costs the more.
            self.phi[1] *= 2.0;
        } else {
            return;
        }
        match ratio < 1.0 {
            true => self.lower.clone_from(&self.upper.arm),
            false => self.upper.arm.clone_from(&self.lower),
        }
        (self.streak, self.age) = (0, 0);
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
        self.phi = [self.upper.stepper.batch.size() as f64, 2.0];
        (self.streak, self.age, self.steps) = (0, 0, 0);
        self.set_betas();
    }

    fn step(&mut self, step: Step, work: &mut Work) -> Result<(), Fault> {
        let racing = self.steps >= self.warm_up && self.undecided();
        if racing && self.steps == self.warm_up {
            self.lower.clone_from(&self.upper.arm);
            self.set_betas();
        }
        if racing {
            self.upper.stepper.step(&mut self.lower, step, work)?;
        }
        self.upper.step(step, work)?;
        self.steps += 1;
        if racing && (self.steps - self.warm_up).is_multiple_of(self.interval) {
            self.compare(step, work);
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
        archive.values("search.phi", &mut self.phi);
        archive.count("search.streak", &mut self.streak);
        archive.count("search.age", &mut self.age);
        archive.count("search.steps", &mut self.steps);
    }
}
