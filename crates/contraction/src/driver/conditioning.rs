//! An estimate of κ = 1/λ⁺min(Π̄), and of the batch size at which momentum stops gaining.

use sketchmo_linalg::{Axis, Matrix, Precision, vector};
use sketchmo_sketch::Stream;

use crate::{Contraction, Error, Fault, Keeps, MiniBatch, State, Step, Work};

/// The start is this much larger than the solution, so that b is lost in rounding and the iterate
/// is its own error.
const MAGNIFY: f64 = 1e40;
/// The slowest mode found falls by e to this power in one window.
const WINDOW: f64 = 2.0;
/// It falls by e to this power before the estimate counts as settled.
const SETTLED: f64 = 16.0;
/// The relative standard error that is aimed at for a quotient on the way.
const ROUGH: f64 = 0.1;
/// The same for the last quotient.
const FINE: f64 = 0.01;
/// The last quotient may take as many blocks as all before it, or this many.
const FINE_BLOCKS: u64 = 50_000;
/// The fewest batches whose spread is trusted.
const FEWEST_BATCHES: f64 = 16.0;

/// How hard a problem is for a contraction with its sampler.
///
/// With Π̄ the mean projection, plain steps need about κ = 1/λ⁺min(Π̄) blocks to divide the error by
/// e. Momentum spreads those blocks over batches at no cost, up to [`saturation`](Self::saturation).
///
/// - **Method:** a power iteration on I − Π̄ with momentum, on sampled blocks, and then the Rayleigh
///   quotient of its slowest direction on fresh blocks.
/// - **Accuracy:** a quotient is never below λ⁺min, so the estimate errs only on the low side,
///   beyond a sampling error of 1% to, where few blocks meet the slowest direction, about 10%.
/// - **Cost:** about 200·κ blocks, or some ten solves. It stores a few iterates and no matrix.
/// - **Norm:** that of A if the contraction keeps the residual of a symmetric problem, that of AᵀA
///   if it keeps another residual, and otherwise the Euclidean one.
///
/// ```
/// use sketchmo_contraction::linalg::{Dense, Matrix, Symmetric};
/// use sketchmo_contraction::{Conditioning, CoordinateDescent, Problem, sketch::Uniform};
///
/// // A step solves 1 of 100 uncoupled equations, so Π̄ = I/100.
/// let a = Matrix::from_fn(100, 100, |i, j| if i == j { 2.0 } else { 0.0 });
/// let (a, b, blocks) = (Dense::new(&a), Matrix::column(vec![1.0; 100]), Uniform::new(100, 1)?);
/// let a = Symmetric::new(&a)?;
/// let cd = CoordinateDescent::new(Problem::symmetric(&a, &b)?, &blocks)?;
///
/// let found = Conditioning::estimate(&cd, 0, 1_000_000)?;
/// assert!(found.settled && (found.kappa - 100.0).abs() < 5.0);
/// assert_eq!(found.saturation(), 5);
/// # Ok::<(), sketchmo_contraction::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Conditioning {
    /// The estimate of κ, at least 1.
    pub kappa: f64,
    /// False if the blocks ran out first. Then `kappa` is only a lower bound.
    pub settled: bool,
    /// The blocks drawn.
    pub blocks: u64,
}

impl Conditioning {
    /// Estimates κ from about `max_blocks` blocks at most.
    ///
    /// # Errors
    ///
    /// On a zero or indefinite matrix, and on a contraction with [`Keeps::Own`], whose
    /// norm it cannot know.
    pub fn estimate(
        contraction: &dyn Contraction,
        seed: u64,
        max_blocks: u64,
    ) -> Result<Self, Error> {
        Error::require(max_blocks > 0, "the limit on blocks", max_blocks, "at least 1")?;
        Error::require(
            contraction.keeps() != Keeps::Own,
            "the contraction",
            contraction.describe().method,
            "one that keeps the residual or nothing, for an estimate of kappa",
        )?;

        let mut power = Power::new(contraction, seed, max_blocks)?;
        let mut kappa = 1.0;
        let mut settled = false;
        let mut earlier = power.w.clone();
        while !settled && let Some(mean) = power.window(kappa)? {
            // The mean damps the noise of the draws, and the difference cancels the null space.
            let mut slow = std::mem::replace(&mut earlier, mean);
            slow.add_scaled(-1.0, &earlier);

            let Some(rough) = power.kappa_along(&slow, ROUGH, power.blocks / 8)? else { break };
            kappa = rough;
            settled = power.time >= SETTLED * rough;
            if settled {
                let blocks =
                    power.blocks.max(FINE_BLOCKS).min(max_blocks.saturating_sub(power.blocks));
                kappa = power.kappa_along(&slow, FINE, blocks)?.unwrap_or(rough);
            }
        }
        Ok(Self { kappa, settled, blocks: power.blocks })
    }

    /// The batch size √κ/2, at which β = 1 − 1/m damps the slowest direction critically. Larger
    /// batches hardly save iterations, and need a smaller β.
    pub fn saturation(&self) -> usize {
        (self.kappa.sqrt() / 2.0).round().max(1.0) as usize
    }
}

/// Nesterov's iteration on the error.
struct Power<'a> {
    contraction: &'a dyn Contraction,
    batch: MiniBatch,
    step: Step,
    w: State,
    z: State,
    /// −Π·w, for the mean projection Π of the last batch.
    direction: State,
    /// The number of plain steps that would have come as far.
    time: f64,
    blocks: u64,
    max_blocks: u64,
}

impl<'a> Power<'a> {
    fn new(contraction: &'a dyn Contraction, seed: u64, max_blocks: u64) -> Result<Self, Error> {
        let problem = contraction.problem();
        let b = problem.rhs();
        let (_, ncols) = problem.shape();

        let mut stream = Stream::new(seed, "conditioning", 0);
        let mut x = Matrix::from_fn(ncols, b.ncols(), |_, _| stream.normal());
        let mut residual = Matrix::default();
        match problem.symmetric_operator() {
            Ok(a) => a.apply(&mut residual, &x, Precision::Double),
            Err(_) => problem.operator()?.multiply(Axis::Rows, &mut residual, &x),
        };

        let size = vector::norm(residual.as_slice());
        Error::require(size > 0.0, "the matrix", "zero", "nonzero, for an estimate of kappa")?;
        let scale = MAGNIFY * (vector::norm(b.as_slice()) / size).max(1.0);
        x.scale(scale);
        residual.scale(-scale);

        let w = State::new(contraction, &x, &residual);
        Ok(Self {
            contraction,
            batch: MiniBatch::new(1)?,
            step: Step::new(seed, 0),
            z: w.clone(),
            w,
            direction: State::default(),
            time: 0.0,
            blocks: 0,
            max_blocks,
        })
    }

    /// Sets `direction` from a fresh batch at `at`, or at w. False if the blocks have run out.
    fn draw(&mut self, at: Option<&State>) -> Result<bool, Error> {
        if self.blocks >= self.max_blocks {
            return Ok(false);
        }

        let at = at.unwrap_or(&self.w);
        let work = &mut Work::default();
        self.direction.clear_like(at);
        match self.batch.add_direction(&mut self.direction, self.contraction, at, self.step, work) {
            Ok(_) => {}
            Err(Fault::Invalid(error)) => return Err(error),
            Err(Fault::NotSemidefinite(_)) => return Err(indefinite()),
        }
        self.step.iteration += 1;
        self.blocks += self.batch.size() as u64;
        Ok(true)
    }

    /// Steps through one window, tuned for `kappa`, and returns the mean iterate.
    fn window(&mut self, kappa: f64) -> Result<Option<State>, Error> {
        // φ stays below √κ/2, or all modes would decay alike; the batch keeps the noise small; and
        // α keeps an exact step from leaving nothing to measure.
        let phi = (kappa.sqrt() / 3.0).clamp(1.0, 1e4);
        let alpha = (kappa / 2.0).min(1.0);
        let beta = 1.0 - 1.0 / phi;
        let steps = (WINDOW * kappa / (alpha * phi)).ceil();
        self.batch = MiniBatch::new((4.0 * phi).max(16.0) as usize)?;

        let mut mean = State::default();
        mean.clear_like(&self.w);
        for _ in 0..steps as u64 {
            if !self.draw(None)? {
                return Ok(None);
            }
            // z ← w + α·direction, then w ← (1 + β)·z − β·z_previous.
            self.w.add_scaled(alpha, &self.direction);
            std::mem::swap(&mut self.w, &mut self.z);
            self.w.scale(-beta);
            self.w.add_scaled(1.0 + beta, &self.z);
            mean.add_scaled(1.0 / steps, &self.z);
        }
        self.time += steps * alpha * phi;
        Ok(Some(mean))
    }

    /// ⟨e, e⟩/⟨e, Π̄e⟩, to a relative standard error of `accuracy` or from about `blocks` blocks.
    fn kappa_along(&mut self, e: &State, accuracy: f64, blocks: u64) -> Result<Option<f64>, Error> {
        let energy = self.inner(e, e);
        if energy < 0.0 {
            return Err(indefinite());
        }
        let needed = "positive and finite; scale the matrix and the right-hand side nearer to 1";
        Error::require(energy.is_normal(), "the squared norm of the error", energy, needed)?;

        let mut count = 0.0;
        let mut sum = 0.0;
        let mut squares = 0.0;
        let end = self.blocks + blocks;
        while self.draw(Some(e))? {
            let quotient = -self.inner(&self.direction, e) / energy;
            count += 1.0;
            sum += quotient;
            squares += quotient * quotient;

            let deviation = (squares - sum * sum / count).max(0.0).sqrt();
            let enough = deviation <= accuracy * sum || self.blocks >= end;
            if count >= FEWEST_BATCHES && sum > 0.0 && enough {
                return Ok(Some((count / sum).max(1.0)));
            }
        }
        Ok(None)
    }

    /// The inner product in which the steps are projections. A kept residual is −A·x.
    fn inner(&self, u: &State, v: &State) -> f64 {
        let dot = |u: &Matrix, v: &Matrix| vector::dot(u.as_slice(), v.as_slice());
        match (self.contraction.keeps(), self.contraction.problem().is_symmetric()) {
            (Keeps::Residual, true) => -dot(&u.x, &v.aux),
            (Keeps::Residual, false) => dot(&u.aux, &v.aux),
            _ => dot(&u.x, &v.x),
        }
    }
}

fn indefinite() -> Error {
    Error::invalid("the matrix", "indefinite", "positive semidefinite for this contraction")
}
