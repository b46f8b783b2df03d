//! Momentum with the best α and β at every step.

use sketchmo_contraction::linalg::{Matrix, vector};
use sketchmo_contraction::{
    Archive, Contraction, Description, Error, Fault, Keeps, Method, MiniBatch, Problem, State,
    Step, Work,
};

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
/// let (a, b, blocks) = (Dense::new(&a), Matrix::column(vec![1.0; 200]), Sweeps::new(200, 8)?);
/// let a = Symmetric::new(&a)?;
/// let cd = CoordinateDescent::new(Problem::symmetric(&a, &b)?, &blocks)?;
/// assert!(Run::new().solve(&mut LineSearch::new(&cd, 4)?)?.report.converged());
/// # Ok::<(), sketchmo_contraction::Error>(())
/// ```
pub struct LineSearch<'a> {
    contraction: &'a dyn Contraction,
    batch: MiniBatch,
    w: State,
    previous: State,
    direction: State,
    /// The latest β of the first right-hand side.
    beta: f64,
}

impl<'a> LineSearch<'a> {
    /// Steps on batches of `batch_size` blocks.
    pub fn new(contraction: &'a dyn Contraction, batch_size: usize) -> Result<Self, Error> {
        let (keeps, name) = (contraction.keeps() == Keeps::Residual, contraction.describe().method);
        Error::require(
            keeps,
            "the method",
            name,
            "one that keeps its residual, for a line search",
        )?;
        let [w, previous, direction] = Default::default();
        Ok(Self {
            contraction,
            batch: MiniBatch::new(batch_size)?,
            w,
            previous,
            direction,
            beta: 0.0,
        })
    }

    fn coefficients(&self, j: usize) -> (f64, f64) {
        // A direction's `aux` is −A times its `x`.
        let symmetric = self.problem().is_symmetric();
        let pair = |u: &State, v: &State| match symmetric {
            true => -vector::dot(u.x.col(j), v.aux.col(j)),
            false => vector::dot(u.aux.col(j), v.aux.col(j)),
        };
        let (d, p, w) = (&self.direction, &self.previous, &self.w);
        let (dd, dp, pp, slope_d, slope_p) =
            (pair(d, d), pair(d, p), pair(p, p), -pair(d, w), -pair(p, w));
        if !(dd > 0.0 && dd.is_finite()) {
            return (1.0, 0.0);
        }
        // What is left of p once it is made orthogonal to d.
        let rest = pp - dp / dd * dp;
        let beta = if rest > 1e-6 * pp.abs() { (slope_p - dp / dd * slope_d) / rest } else { 0.0 };
        ((slope_d - beta * dp) / dd, beta)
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
        for j in (0..self.w.x.ncols()).rev() {
            let (alpha, beta) = self.coefficients(j);
            let (p, d) = (&mut self.previous, &self.direction);
            for (p, d) in [(&mut p.x, &d.x), (&mut p.aux, &d.aux)] {
                p.col_mut(j).iter_mut().zip(d.col(j)).for_each(|(p, d)| *p = alpha * d + beta * *p);
            }
            self.beta = beta;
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
