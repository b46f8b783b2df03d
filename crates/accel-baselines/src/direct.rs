//! Dense factorisations with iterative refinement.

use rayon::prelude::*;
use sketchmo_contraction::linalg::{
    Matrix, Pseudoinverse, Routines, SymmetricOperator, Target, parallel_cholesky, vector,
};
use sketchmo_contraction::{Archive, Description, Error, Fault, Method, Problem, Step, Work};

/// Columns that one thread fills at a time.
const STRIP: usize = 64;

/// Stores A, factors it, and refines: x += A⁺(b − Ax).
///
/// - **Problem:** any. A symmetric one gets a Cholesky factorisation, shifted if A is singular to
///   rounding. Others, and indefinite ones, get a [`Pseudoinverse`].
/// - **Rate:** one step, unless A is nearly singular.
/// - **Cost:** n³/3 operations for Cholesky, then one pass a step.
/// - **Storage:** one dense copy of A for Cholesky, and up to four otherwise.
/// - **Reference:** Wilkinson, 1963.
///
/// ```
/// use sketchmo_accel_baselines::Direct;
/// use sketchmo_contraction::linalg::{Dense, Matrix};
/// use sketchmo_contraction::{Problem, Run};
///
/// let (a, b) = (Matrix::from_fn(1, 2, |_, _| 1.0), Matrix::column(vec![1.0]));
/// let a = Dense::new(&a);
/// let solution = Run::new().solve(&mut Direct::new(Problem::least_squares(&a, &b)?)?)?;
/// assert!((solution.x[(1, 0)] - 0.5).abs() < 1e-12);
/// # Ok::<(), sketchmo_contraction::Error>(())
/// ```
pub struct Direct<'a> {
    problem: Problem<'a>,
    factor: Factor,
    fallback: Option<String>,
    /// Entries read to store A, until a run is charged for them.
    entries: u64,
    x: Matrix,
    r: Matrix,
}

enum Factor {
    Cholesky(Matrix),
    General(Pseudoinverse),
}

impl<'a> Direct<'a> {
    /// Factors the problem's matrix.
    pub fn new(problem: Problem<'a>) -> Result<Self, Error> {
        let (mut entries, (nrows, ncols)) = (0, problem.shape());
        let (factor, fallback) = match problem.symmetric_operator() {
            Ok(a) => symmetric(problem, a, &mut entries),
            Err(_) => {
                let (a, mut dense) = (problem.operator()?, Matrix::zeros(nrows, ncols));
                let axis = a.fast_axis();
                for line in 0..axis.orient(a.shape()).0 {
                    entries += a
                        .visit(axis, line, &mut |at, value| dense[axis.orient((line, at))] = value);
                }
                let inverse = Pseudoinverse::new(&dense);
                let note = format!(
                    "the matrix has rank {} to rounding; x is the least-squares solution of least norm",
                    inverse.rank()
                );
                let fallback = (inverse.rank() < nrows.min(ncols)).then_some(note);
                (Factor::General(inverse), fallback)
            }
        };
        Ok(Self { problem, factor, fallback, entries, x: Matrix::default(), r: Matrix::default() })
    }

    /// What was done about a singular or indefinite matrix, if it was one.
    pub fn fallback(&self) -> Option<&str> {
        self.fallback.as_deref()
    }
}

fn symmetric(
    problem: Problem<'_>,
    a: &dyn SymmetricOperator,
    entries: &mut u64,
) -> (Factor, Option<String>) {
    let (n, diagonal) = (a.size(), a.diagonal());
    let (mut dense, noise) = (Matrix::zeros(n, n), n as f64 * f64::EPSILON);
    *entries += n as u64;
    for shift in [0.0, 4.0 * noise * vector::largest(&diagonal)] {
        *entries += fill_lower(&mut dense, a);
        (0..n).for_each(|i| dense[(i, i)] += shift);
        let factored = parallel_cholesky(problem.backend(), dense.view_mut()).is_ok();
        if factored && (0..n).all(|i| dense[(i, i)].powi(2) > noise / 4.0 * diagonal[i]) {
            let note = format!(
                "the matrix is singular to rounding; it was factored with a shift of {shift:.1e}"
            );
            return (Factor::Cholesky(dense), (shift > 0.0).then_some(note));
        }
    }
    *entries += fill_lower(&mut dense, a);
    (0..n).for_each(|j| (0..j).for_each(|i| dense[(i, j)] = dense[(j, i)]));
    let note = "the matrix is not positive definite; it was factored as a general one";
    (Factor::General(Pseudoinverse::new(&dense)), Some(note.to_string()))
}

fn fill_lower(dense: &mut Matrix, a: &dyn SymmetricOperator) -> u64 {
    let (n, all) = (a.size(), (0..a.size()).collect::<Vec<_>>());
    let strips = dense.as_mut_slice().par_chunks_mut(n * STRIP).enumerate().with_max_len(1);
    let fill = |block: &mut Matrix, (strip, out): (usize, &mut [f64])| {
        let first = strip * STRIP;
        let touched =
            a.block(Target::Double(block), &all[first..], &all[first..n.min(first + STRIP)]);
        out.chunks_mut(n)
            .enumerate()
            .for_each(|(j, out)| out[first..].copy_from_slice(block.col(j)));
        touched
    };
    strips.map_init(Matrix::default, fill).sum()
}

impl Method for Direct<'_> {
    fn problem(&self) -> Problem<'_> {
        self.problem
    }

    fn describe(&self) -> Description {
        Description::new("direct", None, self.problem.shape().0)
    }

    fn start(&mut self, x: &Matrix, residual: &Matrix, work: &mut Work) {
        (self.x, self.r) = (x.clone(), residual.clone());
        work.entries += std::mem::take(&mut self.entries);
    }

    fn step(&mut self, _: Step, work: &mut Work) -> Result<(), Fault> {
        match &self.factor {
            Factor::General(inverse) => self.r = inverse.solve(&self.r),
            Factor::Cholesky(lower) => {
                let routines: &dyn Routines<f64> = self.problem.backend();
                routines.solve_lower(self.r.view_mut(), lower.view());
                routines.solve_lower_transposed(self.r.view_mut(), lower.view());
            }
        }
        self.x.add_scaled(1.0, &self.r);
        self.problem.residual(&mut self.r, &self.x, work);
        work.rows += self.r.nrows() as u64;
        Ok(())
    }

    fn solution(&self) -> &Matrix {
        &self.x
    }

    fn residual(&self) -> Option<&Matrix> {
        Some(&self.r)
    }

    fn refresh(&mut self, _: &Matrix) {}

    fn archive(&mut self, archive: &mut Archive) {
        archive.values("direct.x", self.x.as_mut_slice());
        archive.values("direct.r", self.r.as_mut_slice());
    }

    fn patience(&self) -> u64 {
        2
    }

    fn least_gain(&self) -> f64 {
        // Refinement is either fast or hopeless: after a shift it can creep on for ever.
        0.5
    }
}
