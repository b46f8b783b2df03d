//! Momentum with the best α and β at every step.

use sketchmo_contraction::linalg::{Matrix, vector};
use sketchmo_contraction::{
    Archive, Contraction, Description, Error, Fault, Keeps, Method, MiniBatch, Problem, State,
    Step, Work,
};

/// The last step counts as parallel to the new direction when the squared sine of their angle is
/// below this. The 2 × 2 system is then too ill-conditioned to give β.
const LEAST_SQUARED_SINE: f64 = 1e-6;

/// The heavy-ball step whose α and β minimise the error, for each right-hand side.
///
/// - **Problem:** that of a contraction that keeps its residual. The error is measured in the A-norm
///   for a symmetric problem, and otherwise in the AᵀA norm.
/// - **Update:** w ← w − α·g + β·p, where p is the last step. The kept residual gives the 2 × 2
///   system for α and β without touching A.
/// - **Rate:** no step is worse than the plain one, so it cannot diverge. That makes it the guard for
///   samplers that the paper's theorem does not cover. It is greedy, so with independent uniform
///   blocks [`Momentum`](crate::Momentum) is faster.
/// - **Cost:** that of [`Momentum`](crate::Momentum), and five inner products.
/// - **Storage:** three states.
/// - **Reference:** on full gradients this is the conjugate gradient method.
///
/// ```
/// use sketchmo_contraction::linalg::{Dense, Matrix, Symmetric};
/// use sketchmo_contraction::{CoordinateDescent, Problem, Run, sketch::Sweeps};
/// use sketchmo_momentum::LineSearch;
///
/// let a = Matrix::from_fn(200, 200, |i, j| 0.5f64.powi(i.abs_diff(j) as i32));
/// let a = Dense::new(&a);
/// let a = Symmetric::new(&a)?;
/// let b = Matrix::column(vec![1.0; 200]);
/// let blocks = Sweeps::new(200, 8)?;
/// let cd = CoordinateDescent::new(Problem::symmetric(&a, &b)?, &blocks)?;
///
/// assert!(Run::new().solve(&mut LineSearch::new(&cd, 4)?)?.report.converged());
/// # Ok::<(), sketchmo_contraction::Error>(())
/// ```
pub struct LineSearch<'a> {
    contraction: &'a dyn Contraction,
    batch: MiniBatch,
    w: State,
    /// p.
    previous: State,
    /// d = −g.
    direction: State,
    /// The latest β of the first right-hand side.
    beta: f64,
}

/// The step α·d + β·p of one right-hand side.
struct Coefficients {
    alpha: f64,
    beta: f64,
}

impl<'a> LineSearch<'a> {
    /// Steps on batches of `batch_size` blocks.
    ///
    /// # Errors
    ///
    /// If the contraction does not keep its residual, or `batch_size` is out of range.
    pub fn new(contraction: &'a dyn Contraction, batch_size: usize) -> Result<Self, Error> {
        Error::require(
            contraction.keeps() == Keeps::Residual,
            "the method",
            contraction.describe().method,
            "one that keeps its residual, for a line search",
        )?;

        Ok(Self {
            contraction,
            batch: MiniBatch::new(batch_size)?,
            w: State::default(),
            previous: State::default(),
            direction: State::default(),
            beta: 0.0,
        })
    }

    /// ⟨u, v⟩ in the norm of the error, for one right-hand side. A direction's `aux` is −A times its
    /// `x`, and the iterate's is −A times its error.
    fn inner(&self, u: &State, v: &State, column: usize) -> f64 {
        if self.problem().is_symmetric() {
            -vector::dot(u.x.col(column), v.aux.col(column))
        } else {
            vector::dot(u.aux.col(column), v.aux.col(column))
        }
    }

    /// Solves ⟨d, d⟩·α + ⟨d, p⟩·β = −⟨d, error⟩ and ⟨d, p⟩·α + ⟨p, p⟩·β = −⟨p, error⟩.
    fn best_coefficients(&self, column: usize) -> Coefficients {
        let d = &self.direction;
        let p = &self.previous;

        let dd = self.inner(d, d, column);
        let has_direction = dd > 0.0 && dd.is_finite();
        if !has_direction {
            return Coefficients { alpha: 1.0, beta: 0.0 };
        }

        let dp = self.inner(d, p, column);
        let pp = self.inner(p, p, column);
        let slope_d = -self.inner(d, &self.w, column);
        let slope_p = -self.inner(p, &self.w, column);

        // Eliminate α: `rest` is the squared length of p once it is made orthogonal to d.
        let rest = pp - dp / dd * dp;
        let is_independent = rest > LEAST_SQUARED_SINE * pp.abs();
        let beta = if is_independent { (slope_p - dp / dd * slope_d) / rest } else { 0.0 };

        Coefficients { alpha: (slope_d - beta * dp) / dd, beta }
    }
}

impl Coefficients {
    /// p ← α·d + β·p.
    fn combine(&self, previous: &mut [f64], direction: &[f64]) {
        for (p, d) in previous.iter_mut().zip(direction) {
            *p = self.alpha * d + self.beta * *p;
        }
    }
}

impl Method for LineSearch<'_> {
    fn problem(&self) -> Problem<'_> {
        self.contraction.problem()
    }

    fn describe(&self) -> Description {
        self.contraction.describe().driven(self.batch.size(), Some(self.beta))
    }

    fn start(&mut self, x: &Matrix, residual: &Matrix, _: &mut Work) {
        self.w = State::new(self.contraction, x, residual);
        self.previous.clear_like(&self.w);
    }

    fn step(&mut self, step: Step, work: &mut Work) -> Result<(), Fault> {
        self.direction.clear_like(&self.w);
        self.batch.advance(
            self.contraction,
            (&mut self.w, Some(&mut self.direction)),
            1.0,
            step,
            work,
        )?;

        // Backwards, so that the β left for the report is the first right-hand side's.
        for column in (0..self.w.x.ncols()).rev() {
            let best = self.best_coefficients(column);
            best.combine(self.previous.x.col_mut(column), self.direction.x.col(column));
            best.combine(self.previous.aux.col_mut(column), self.direction.aux.col(column));
            self.beta = best.beta;
        }

        self.w.add_scaled(1.0, &self.previous);
        Ok(())
    }

    fn solution(&self) -> &Matrix {
        &self.w.x
    }

    fn residual(&self) -> Option<&Matrix> {
        Some(&self.w.aux)
    }

    fn refresh(&mut self, residual: &Matrix) {
        self.w.aux.clone_from(residual);
    }

    fn archive(&mut self, archive: &mut Archive) {
        self.w.archive("line.w", archive);
        self.previous.archive("line.previous", archive);
        archive.number("line.beta", &mut self.beta);
    }
}
