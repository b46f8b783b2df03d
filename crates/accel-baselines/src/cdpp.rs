//! Accelerated sketch-and-project.

use sketchmo_contraction::linalg::Matrix;
use sketchmo_contraction::{
    Archive, Contraction, Description, Error, Fault, Method, MiniBatch, Problem, State, Step, Work,
};

/// The paper's baseline CDpp, over any contraction.
///
/// - **Problem:** any that the contraction solves.
/// - **Update:** z ← (1−ρ)/(1+ρ)·(z + g), then x ← x − g − η·z, with ρ = √(μ/ν) and
///   η = (1/ν − ρ)/(1 − ρ). A batch of m keeps μ and has ν_m = 1 + (ν − 1)/m.
/// - **Rate:** 1 − √(μ/ν_m) a step, so a batch of m saves √m.
/// - **Cost:** m updates, one application of their mean, and a sweep over the iterate.
/// - **Storage:** three states.
/// - **Reference:** Gower, Hanzely, Richtárik and Stich, 2018, in the one-sequence form of CD++
///   (Dereziński, Needell, Rebrova and Yang, arXiv 2501.11673). CD++ also uses a
///   [`Memoised`](sketchmo_contraction::sketch::Memoised) sampler and a [`Mixed`](crate::Mixed)
///   matrix. This departs from it in giving a singular block a pseudoinverse rather than a shift,
///   and in leaving z at 0 until ρ has been measured.
///
/// ```
/// use sketchmo_accel_baselines::Cdpp;
/// use sketchmo_contraction::linalg::{Dense, Matrix, Symmetric};
/// use sketchmo_contraction::{CoordinateDescent, Problem, Run, sketch::Uniform};
///
/// let a = Matrix::from_fn(200, 200, |i, j| 0.9f64.powi(i.abs_diff(j) as i32));
/// let (a, b, blocks) = (Dense::new(&a), Matrix::column(vec![1.0; 200]), Uniform::new(200, 8)?);
/// let a = Symmetric::new(&a)?;
/// let cd = CoordinateDescent::new(Problem::symmetric(&a, &b)?, &blocks)?;
/// assert!(Run::new().solve(&mut Cdpp::self_tuning(&cd, 4)?)?.report.converged());
/// # Ok::<(), sketchmo_contraction::Error>(())
/// ```
pub struct Cdpp<'a> {
    contraction: &'a dyn Contraction,
    batch: MiniBatch,
    rho: f64,
    eta: f64,
    tuner: Option<Tuner>,
    x: State,
    /// −z.
    velocity: State,
    /// −g.
    direction: State,
}

/// Measures the rate from the squared block residuals of two successive runs of `length` steps.
#[derive(Default)]
struct Tuner {
    length: u64,
    steps: u64,
    sums: [f64; 2],
    windows: u64,
    /// The smoothed ratio of the second sum to the first.
    ratio: f64,
}

impl<'a> Cdpp<'a> {
    /// Uses the `parameters` μ = λ⁺min(Π̄) and ν of a single block. For ν, 2n/k is a good guess.
    ///
    /// # Errors
    ///
    /// Unless 0 < μ ≤ 1 ≤ ν and the batch size is one that [`MiniBatch::new`] takes.
    pub fn new(
        contraction: &'a dyn Contraction,
        batch_size: usize,
        parameters: (f64, f64),
    ) -> Result<Self, Error> {
        let (mu, nu) = parameters;
        Error::require(mu > 0.0 && mu <= 1.0, "mu", mu, "above 0 and at most 1")?;
        Error::require(nu >= 1.0 && nu.is_finite(), "nu", nu, "finite and at least 1")?;
        let batch = MiniBatch::new(batch_size)?;

        // The theory has ν ≤ 1/μ; beyond it η would be negative.
        let nu = (1.0 + (nu - 1.0) / batch_size as f64).min(1.0 / mu);
        let rho = (mu / nu).sqrt();
        let eta = if rho < 1.0 { (1.0 / nu - rho) / (1.0 - rho) } else { 0.0 };
        let [x, velocity, direction] = Default::default();
        Ok(Self { contraction, batch, rho, eta, tuner: None, x, velocity, direction })
    }

    /// Fixes η = 1/ν_m with ν = 2n/k, and adapts ρ to the measured rate, as CD++ does.
    ///
    /// # Errors
    ///
    /// If [`MiniBatch::new`] refuses the batch size.
    pub fn self_tuning(contraction: &'a dyn Contraction, batch_size: usize) -> Result<Self, Error> {
        let mut cdpp = Self::new(contraction, batch_size, (1.0, 1.0))?;
        let blocks = contraction.describe();
        let (nrows, ncols) = contraction.problem().shape();

        // n/k, the steps of one sweep.
        let sweep =
            (nrows.min(ncols) as f64 / (blocks.block_size * blocks.batch_size) as f64).max(1.0);
        cdpp.eta = 1.0 / (1.0 + (2.0 * sweep - 1.0) / batch_size as f64);
        let length = (sweep / batch_size as f64).ceil().max(2.0) as u64;
        cdpp.tuner = Some(Tuner { length, ..Tuner::default() });
        Ok(cdpp)
    }

    fn decay(&self) -> f64 {
        (1.0 - self.rho) / (1.0 + self.rho)
    }
}

impl Tuner {
    /// Takes a step's squared block residual. At the end of a window it returns a new ρ.
    fn observe(&mut self, residual: f64) -> Option<f64> {
        self.sums[(self.steps / self.length % 2) as usize] += residual;
        self.steps += 1;
        if !self.steps.is_multiple_of(2 * self.length) {
            return None;
        }

        let [first, second] = std::mem::take(&mut self.sums);
        let ratio = Some((second / first).min(1.0)).filter(|_| first > 0.0)?;

        // The weight i^(ln i) / (i+1)^(ln(i+1)) of the past; there is none before the first window.
        let i = self.windows as f64;
        let keep =
            if self.windows == 0 { 0.0 } else { (i.ln().powi(2) - (i + 1.0).ln().powi(2)).exp() };
        self.ratio = keep * self.ratio + (1.0 - keep) * ratio;
        self.windows += 1;
        Some(1.0 - self.ratio.powf(1.0 / self.length as f64))
    }
}

impl Method for Cdpp<'_> {
    fn problem(&self) -> Problem<'_> {
        self.contraction.problem()
    }

    fn describe(&self) -> Description {
        let mut description =
            self.contraction.describe().driven(self.batch.size(), Some(self.decay()));
        description.method = "cdpp".to_string();
        description
    }

    fn start(&mut self, x: &Matrix, residual: &Matrix, _: &mut Work) {
        self.x = State::new(self.contraction, x, residual);
        self.velocity.clear_like(&self.x);
        if let Some(tuner) = &mut self.tuner {
            *tuner = Tuner { length: tuner.length, ..Tuner::default() };
            self.rho = 1.0;
        }
    }

    fn step(&mut self, step: Step, work: &mut Work) -> Result<(), Fault> {
        self.direction.clear_like(&self.x);
        let block_residual =
            self.batch.add_direction(&mut self.direction, self.contraction, &self.x, step, work)?;

        // z ← (1−ρ)/(1+ρ)·(z + g).
        self.velocity.add_scaled(1.0, &self.direction);
        self.velocity.scale(self.decay());

        // x ← x − g − η·z.
        self.x.add_scaled(1.0, &self.direction);
        self.x.add_scaled(self.eta, &self.velocity);

        if let Some(rho) = self.tuner.as_mut().and_then(|tuner| tuner.observe(block_residual)) {
            self.rho = rho;
        }
        Ok(())
    }

    fn solution(&self) -> &Matrix {
        &self.x.x
    }

    fn residual(&self) -> Option<&Matrix> {
        self.x.residual(self.contraction)
    }

    fn refresh(&mut self, residual: &Matrix) {
        self.x.refresh(self.contraction, residual);
    }

    fn archive(&mut self, archive: &mut Archive) {
        self.x.archive("cdpp.x", archive);
        self.velocity.archive("cdpp.velocity", archive);
        archive.number("cdpp.rho", &mut self.rho);
        if let Some(tuner) = &mut self.tuner {
            archive.count("cdpp.steps", &mut tuner.steps);
            archive.count("cdpp.windows", &mut tuner.windows);
            archive.values("cdpp.sums", &mut tuner.sums);
            archive.number("cdpp.ratio", &mut tuner.ratio);
        }
    }
}
