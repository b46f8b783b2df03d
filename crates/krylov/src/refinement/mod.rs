//! Iterative refinement, and the verdict on its answer.

mod noise;
mod probe;
mod refiner;
mod size;

use sketchmo_contraction::linalg::{Axis, Matrix, Operator, vector};
use sketchmo_contraction::{Error, Problem, Snapshot, Work};

use self::noise::{Iterate, MARGIN, Noise};
use self::probe::FINEST;
pub use self::refiner::Refiner;
use self::size::{Size, ratio};
use crate::inverse::{Effort, Halt, Singularity};

/// The first solve is asked for this share of the tolerance, times the accuracy of a correction.
const FIRST_SHARE: f64 = 3.0;
/// A correction takes out at least half of the error, so the error is at most twice its size.
const CORRECTION_MARGIN: f64 = 2.0;
/// A correction that is more than this share of the last one is a stall.
const STALL: f64 = 0.5;
/// Stalls after which a factorisation is given up. An iteration gets one more, at full accuracy.
const MOST_STALLS: u64 = 2;
/// Once a correction is this small, x is near enough to tell what rounding does to it.
const SETTLED: f64 = 1e-2;
/// An answer with a larger balanced error than this has no correct digit.
const NO_DIGITS: f64 = 0.25;
/// A tolerance below this asks for less than a backward stable answer can give.
const LEAST_TOLERANCE: f64 = 4.0 * f64::EPSILON;

// The names of these arrays are part of the checkpoint format.
const SAVED_X: &str = "refinement.x";
const SAVED_COUNTS: &str = "refinement.counts";
const SAVED_NOISE: &str = "refinement.noise";

/// How a [`Refinement`] has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// The residual and the estimated error both meet the tolerance.
    Accurate,
    /// The answer is backward stable: it is as good as the rounding of A and b allows, though that
    /// falls short of the tolerance.
    Stable,
    /// The same, but the tolerance is below the rounding of `f64` itself.
    BelowRounding,
    /// Rounding A and b could change every digit of the answer.
    NoDigits,
    /// The corrections have stopped shrinking above the level of rounding.
    Stalled,
}

/// Repeats x ← x + A⁺(b − Ax) with a rough A⁺, and estimates the error of x as it goes.
///
/// - **Problem:** any that the inverse solves.
/// - **Estimate:** twice the next correction, plus what the rounding of A and b does to x. Neither
///   depends on the units of the rows.
/// - **Cost:** one pass and one use of the inverse a step. The inverse's trial and the estimate of
///   rounding take a few more, once.
/// - **Reference:** Wilkinson, 1963; Demmel and others, 2006, on bounds from the corrections.
///
/// ```
/// use std::ops::ControlFlow;
///
/// use sketchmo_contraction::linalg::{Dense, Faer, Matrix};
/// use sketchmo_krylov::{Effort, Gram, Refinement, Refiner, Verdict};
///
/// let a = Matrix::from_fn(50, 2, |i, j| (i as f64).powi(j as i32));
/// let a = Dense::new(&a);
/// let b = Matrix::from_fn(50, 1, |i, _| 3.0 + 2.0 * i as f64);
///
/// let mut go_on = || ControlFlow::Continue(());
/// let refiner = Refiner::new(Box::new(Gram::new(&a, &Faer, &mut go_on).unwrap()), 0);
/// let mut refinement = Refinement::new(&refiner, &a, &b, 1e-9)?;
/// let verdict = refinement.step(&mut Effort::new(1.0, &mut go_on));
///
/// assert_eq!(verdict, Ok(Some(Verdict::Accurate)));
/// assert!((refinement.solution()[(1, 0)] - 2.0).abs() < 1e-9);
/// # Ok::<(), sketchmo_contraction::Error>(())
/// ```
pub struct Refinement<'a> {
    refiner: &'a Refiner<'a>,
    a: &'a dyn Operator,
    problem: Problem<'a>,
    tolerance: f64,
    x: Matrix,
    residual: Matrix,
    /// The point to which the solution is to be nearest, if that is not 0.
    anchor: Option<Matrix>,
    /// What is known of `x`, once its correction has been found.
    review: Option<Review>,
    history: History,
    noise: Option<Noise>,
    /// For each column, max |aᵢᵀr| / ‖aᵢ‖, once it has been needed.
    gradients: Option<Vec<f64>>,
}

struct Review {
    correction: Matrix,
    size: Size,
    /// With this one.
    stalls: u64,
}

/// The steps before the present iterate.
#[derive(Clone, Copy)]
struct History {
    steps: u64,
    stalls: u64,
    last_size: f64,
}

impl<'a> Refinement<'a> {
    /// From x = 0, for the matrix `a` that `refiner` was made from.
    ///
    /// # Errors
    ///
    /// If `b` does not fit `a`, or is not finite.
    pub fn new(
        refiner: &'a Refiner<'a>,
        a: &'a dyn Operator,
        b: &'a Matrix,
        tolerance: f64,
    ) -> Result<Self, Error> {
        Ok(Self {
            refiner,
            a,
            problem: Problem::equations(a, b)?,
            tolerance,
            x: Matrix::zeros(a.shape().1, b.ncols()),
            residual: b.clone(),
            anchor: None,
            review: None,
            history: History { steps: 0, stalls: 0, last_size: f64::INFINITY },
            noise: None,
            gradients: None,
        })
    }

    /// Starts from `x`, which has the shape of the solution, and seeks the solution nearest to it. A
    /// column whose right-hand side is 0 still starts at 0.
    pub fn start(&mut self, x: &Matrix) {
        self.move_to(self.without_idle_columns(x));
        self.anchor = Some(self.x.clone());
    }

    /// Starts from another method's answer `x`, and still seeks the solution of least norm.
    pub fn improve(&mut self, x: &Matrix) {
        if self.refiner.inverse.singularity() == Singularity::LeastNorm {
            // It would never notice a part of x in the null space.
            return;
        }

        self.move_to(self.without_idle_columns(x));
    }

    fn without_idle_columns(&self, x: &Matrix) -> Matrix {
        let b = self.problem.rhs();
        let is_needed: Vec<bool> =
            (0..b.ncols()).map(|j| vector::largest(b.col(j)) > 0.0).collect();
        let entry = |i, j: usize| if is_needed[j] { x[(i, j)] } else { 0.0 };
        Matrix::from_fn(x.nrows(), x.ncols(), entry)
    }

    /// The iterate.
    pub fn solution(&self) -> &Matrix {
        &self.x
    }

    /// The corrections that have been added.
    pub fn steps(&self) -> u64 {
        self.history.steps
    }

    /// The largest ‖b − Ax‖/‖b‖ over the columns.
    pub fn relative_residual(&self) -> f64 {
        self.problem.relative(&self.residual)
    }

    /// The estimate of the largest ‖x − x*‖/‖x‖ over the columns, if there is one yet.
    pub fn error_estimate(&self) -> Option<f64> {
        Some(self.estimate().plain).filter(|estimate| estimate.is_finite())
    }

    /// For least squares that leave a residual above the tolerance: the largest cosine between it and
    /// a column of A. It adds what it reads of A to `entries`.
    pub fn normal_residual(&mut self, entries: &mut u64) -> Option<f64> {
        if !self.refiner.minimises(self.a) || self.relative_residual() <= self.tolerance {
            return None;
        }

        let gradients = self.gradients(entries);
        let b = self.problem.rhs();
        let cosine = |j: usize| {
            let length = vector::norm(self.residual.col(j));
            let is_left = length > self.tolerance * vector::norm(b.col(j));
            if is_left { ratio(gradients[j], length) } else { 0.0 }
        };
        Some((0..b.ncols()).map(cosine).fold(0.0, f64::max))
    }

    /// Adds a correction and judges the result. A start that is good already is only judged.
    ///
    /// # Errors
    ///
    /// If the inverse fails its trial or gives up, or the effort ends. The iterate is then the last
    /// one reached.
    pub fn step(&mut self, effort: &mut Effort<'_>) -> Result<Option<Verdict>, Halt> {
        let is_at_origin = self.history.steps == 0 && vector::largest(self.x.as_slice()) == 0.0;
        if is_at_origin {
            if self.relative_residual() > 0.0 {
                self.solve_afresh(effort)?;
            }
            return self.judge(effort);
        }

        if self.review.is_none()
            && let Some(verdict) = self.judge(effort)?
        {
            return Ok(Some(verdict));
        }
        if let Some(Review { correction, size, stalls }) = self.review.take() {
            self.add(&correction, effort);
            self.history.stalls = stalls;
            self.history.last_size = size.worse();
        }
        self.judge(effort)
    }

    /// The first solve. An iteration makes it before its trial, so that a budget which ends early has
    /// been spent on the answer.
    fn solve_afresh(&mut self, effort: &mut Effort<'_>) -> Result<(), Halt> {
        let Self { refiner, a, .. } = *self;
        let is_untried = refiner.inverse.is_iterative() && refiner.known().is_none();
        if !is_untried {
            refiner.calibrate(a, effort)?;
        }

        let accuracy = refiner.known().map_or(probe::ROUGHEST / 10.0, |known| known.accuracy);
        effort.accuracy = (FIRST_SHARE * self.tolerance * accuracy).clamp(FINEST, probe::ROUGHEST);
        let may_be_inconsistent =
            refiner.is_symmetric && refiner.inverse.singularity() == Singularity::AnySolution;
        match refiner.correction(a, &self.residual, effort) {
            Ok(correction) => self.add(&correction, effort),
            Err(Halt::Unsuited(_))
                if is_untried
                    && may_be_inconsistent
                    && refiner.calibrate(a, effort)?.is_singular =>
            {
                return self.solve_afresh(effort);
            }
            Err(halt) => return Err(halt),
        }
        Ok(())
    }

    fn add(&mut self, correction: &Matrix, effort: &mut Effort<'_>) {
        let mut x = std::mem::take(&mut self.x);
        x.add_scaled(1.0, correction);
        self.move_to(x);
        self.history.steps += 1;
        effort.entries += self.a.entries();
    }

    fn move_to(&mut self, x: Matrix) {
        self.problem.residual(&mut self.residual, &x, &mut Work::default());
        self.x = x;
        self.review = None;
        self.gradients = None;
    }

    /// Finds the next correction, and what it says of the iterate.
    fn judge(&mut self, effort: &mut Effort<'_>) -> Result<Option<Verdict>, Halt> {
        let Self { refiner, a, history, .. } = *self;
        if vector::largest(self.problem.rhs().as_slice()) == 0.0 {
            self.noise = Some(Noise::default());
            self.review =
                Some(Review { correction: self.x.clone(), size: Size::default(), stalls: 0 });
            return Ok(Some(Verdict::Accurate));
        }

        effort.pause()?;
        let calibration = refiner.calibrate(a, effort)?;
        effort.accuracy = if history.stalls > 0 { FINEST } else { calibration.accuracy };
        let mut correction = refiner.correction(a, &self.residual, effort)?;
        effort.pause()?;

        // The part of x in the null space is error too.
        if refiner.deficient_rank(a).is_some() {
            let mut moved = self.x.clone();
            self.anchor.iter().for_each(|anchor| moved.add_scaled(-1.0, anchor));
            let mut excess = refiner.least_norm(a, moved.clone());
            excess.add_scaled(-1.0, &moved);
            correction.add_scaled(1.0, &excess);
        }
        let size = Size::of_columns(&correction, &self.x, refiner.units(a));
        let has_stalled = size.worse() >= STALL * history.last_size && history.steps > 1;

        if self.noise.is_none() && (size.worse() <= SETTLED.max(self.tolerance) || has_stalled) {
            effort.accuracy = calibration.accuracy;
            let iterate =
                Iterate { refiner, a, b: self.problem.rhs(), x: &self.x, residual: &self.residual };
            let noise = iterate.noise(self.tolerance, effort)?;
            effort.pause()?;
            self.noise = Some(noise);
        }

        let stalls = history.stalls + u64::from(has_stalled);
        self.review = Some(Review { correction, size, stalls });
        Ok(self.noise.and_then(|noise| self.verdict(size, stalls, noise, &mut effort.entries)))
    }

    fn estimate(&self) -> Size {
        let (Some(review), Some(noise)) = (&self.review, self.noise) else { return Size::UNKNOWN };
        let mut doubt = self.refiner.factor().map_or(0.0, |factor| factor.doubt);
        let gain = self.refiner.inverse.unseen_gain();
        if gain > 0.0 {
            doubt += gain * Size::of_columns(&self.residual, &self.x, None).plain;
        }

        let doubt = Size { plain: doubt, balanced: doubt };
        noise.error.plus(CORRECTION_MARGIN, review.size).plus(1.0, doubt)
    }

    fn verdict(
        &mut self,
        size: Size,
        stalls: u64,
        noise: Noise,
        entries: &mut u64,
    ) -> Option<Verdict> {
        let estimate = self.estimate();
        if estimate.worse() <= self.tolerance {
            let residual = self.normal_residual(entries).unwrap_or(self.relative_residual());
            if residual <= self.tolerance {
                return Some(Verdict::Accurate);
            }
        }

        // Before a stall, stop only if the tolerance is out of reach and the error is all rounding.
        let is_hopeless = noise.error.worse() > self.tolerance && self.tolerance >= LEAST_TOLERANCE;
        let is_rounding = match stalls {
            0 => is_hopeless && size.is_within(1.0, noise.error),
            _ => size.is_within(MARGIN, noise.error),
        };
        if is_rounding && self.has_small_backward_error(noise, entries) {
            return Some(match estimate.balanced {
                error if error > NO_DIGITS && !self.is_zero_to_rounding() => Verdict::NoDigits,
                _ if self.tolerance < LEAST_TOLERANCE => Verdict::BelowRounding,
                _ => Verdict::Stable,
            });
        }

        let most_stalls = MOST_STALLS + u64::from(self.refiner.inverse.is_iterative());
        (stalls >= most_stalls).then_some(Verdict::Stalled)
    }

    /// Whether each residual, or else its gradient, is no more than rounding would leave.
    fn has_small_backward_error(&mut self, noise: Noise, entries: &mut u64) -> bool {
        let minimises = self.refiner.minimises(self.a);
        (0..self.x.ncols()).all(|j| {
            let length = vector::norm(self.residual.col(j));
            let rounding = noise.residual * vector::norm(self.x.col(j));
            let is_orthogonal =
                |gradient: f64| gradient <= MARGIN * (rounding + f64::EPSILON * length);
            length <= MARGIN * rounding || (minimises && is_orthogonal(self.gradients(entries)[j]))
        })
    }

    /// Whether b is orthogonal to the range of a well-conditioned A, so that x* = 0 has no digits to find.
    fn is_zero_to_rounding(&self) -> bool {
        let Some(factor) = self.refiner.factor().filter(|factor| factor.doubt < SETTLED) else {
            return false;
        };
        let is_zero = |j: usize| {
            let length = Size::lengths(self.x.col(j), self.refiner.units(self.a)).balanced;
            length <= FINEST * vector::norm(self.problem.rhs().col(j))
        };
        factor.scales.len() == self.x.nrows() && (0..self.x.ncols()).all(is_zero)
    }

    fn gradients(&mut self, entries: &mut u64) -> Vec<f64> {
        let Self { refiner, a, residual, gradients, .. } = self;
        let found = gradients.get_or_insert_with(|| {
            let mut gradient = Matrix::default();
            *entries += a.multiply(Axis::Columns, &mut gradient, residual);
            let norms = refiner.column_norms(*a, entries);
            let largest = |j| {
                let pairs = gradient.col(j).iter().zip(norms);
                pairs.map(|(g, norm)| ratio(g.abs(), *norm)).fold(0.0, f64::max)
            };
            (0..gradient.ncols()).map(largest).collect()
        });
        found.clone()
    }

    /// The state from which [`resume`](Self::resume) goes on. The inverse is not part of it.
    pub fn snapshot(&self) -> Snapshot {
        let History { steps, stalls, last_size } = self.history;
        let noise =
            self.noise.map(|Noise { error, residual }| vec![error.plain, error.balanced, residual]);

        let mut snapshot = Snapshot::default();
        snapshot.insert(SAVED_X, self.x.as_slice().to_vec());
        snapshot.insert(SAVED_COUNTS, vec![steps as f64, stalls as f64, last_size]);
        snapshot.insert(SAVED_NOISE, noise.unwrap_or_default());
        snapshot
    }

    /// Goes on from a [`snapshot`](Self::snapshot) of the same problem.
    ///
    /// # Errors
    ///
    /// If it is not one.
    pub fn resume(&mut self, snapshot: &Snapshot) -> Result<(), Error> {
        let misfit = || {
            let needed = "from a run on the same problem with the same method";
            Error::invalid("the iterate in the checkpoint", "missing or of another size", needed)
        };
        let x = snapshot.get(SAVED_X).ok_or_else(misfit)?.to_vec();
        let x = Matrix::from_vec(self.x.nrows(), self.x.ncols(), x).map_err(|_| misfit())?;
        let Some(&[steps, stalls, last_size]) = snapshot.get(SAVED_COUNTS) else {
            return Err(misfit());
        };

        self.move_to(x);
        self.history = History { steps: steps as u64, stalls: stalls as u64, last_size };
        if let Some(&[plain, balanced, residual]) = snapshot.get(SAVED_NOISE) {
            self.noise = Some(Noise { error: Size { plain, balanced }, residual });
        }
        Ok(())
    }
}
