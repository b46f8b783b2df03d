//! Dense factorisations with iterative refinement.

use rayon::prelude::*;
use sketchmo_contraction::linalg::{
    Matrix, Operator, Pseudoinverse, Routines, SymmetricOperator, Target, parallel_cholesky, vector,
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
/// use sketchmo_krylov::Direct;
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
    ///
    /// # Errors
    ///
    /// None today: a singular or indefinite matrix gets a [`fallback`](Self::fallback).
    pub fn new(problem: Problem<'a>) -> Result<Self, Error> {
        let mut entries = 0;
        let (factor, fallback) = match problem.symmetric_operator() {
            Ok(a) => factor_symmetric(problem, a, &mut entries),
            Err(_) => factor_general(problem.operator()?, &mut entries),
        };
        Ok(Self { problem, factor, fallback, entries, x: Matrix::default(), r: Matrix::default() })
    }

    /// What was done about a singular or indefinite matrix, if it was one.
    pub fn fallback(&self) -> Option<&str> {
        self.fallback.as_deref()
    }
}

/// The pseudoinverse of `a`, and a note if its rank is not full.
fn factor_general(a: &dyn Operator, entries: &mut u64) -> (Factor, Option<String>) {
    let (nrows, ncols) = a.shape();
    let axis = a.fast_axis();
    let (lines, _) = axis.orient(a.shape());
    let mut dense = Matrix::zeros(nrows, ncols);
    for line in 0..lines {
        *entries += a.visit(axis, line, &mut |at, value| dense[axis.orient((line, at))] = value);
    }

    let inverse = Pseudoinverse::new(&dense);
    let rank = inverse.rank();
    let note = (rank < nrows.min(ncols)).then(|| {
        format!(
            "the matrix has rank {rank} to rounding; x is the least-squares solution of least norm"
        )
    });
    (Factor::General(inverse), note)
}

/// The Cholesky factor of `a`, or of `a` shifted, or else its pseudoinverse, with a note for those.
fn factor_symmetric(
    problem: Problem<'_>,
    a: &dyn SymmetricOperator,
    entries: &mut u64,
) -> (Factor, Option<String>) {
    let n = a.size();
    let diagonal = a.diagonal();
    *entries += n as u64;

    let noise = n as f64 * f64::EPSILON;
    let mut dense = Matrix::zeros(n, n);
    for shift in [0.0, 4.0 * noise * vector::largest(&diagonal)] {
        *entries += fill_lower(&mut dense, a);
        (0..n).for_each(|i| dense[(i, i)] += shift);

        let is_factored = parallel_cholesky(problem.backend(), dense.view_mut()).is_ok();
        let stands_clear = |i: usize| dense[(i, i)].powi(2) > noise / 4.0 * diagonal[i];
        if is_factored && (0..n).all(stands_clear) {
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

/// Writes the lower triangle of `a` to `dense`, and returns the entries touched.
fn fill_lower(dense: &mut Matrix, a: &dyn SymmetricOperator) -> u64 {
    let n = a.size();
    let all: Vec<usize> = (0..n).collect();
    let strips = dense.as_mut_slice().par_chunks_mut(n * STRIP).enumerate().with_max_len(1);
    let counts = strips.map_init(Matrix::default, |block, (strip, out)| {
        let first = strip * STRIP;
        let columns = &all[first..n.min(first + STRIP)];
        let touched = a.block(Target::Double(block), &all[first..], columns);
        for (j, out) in out.chunks_mut(n).enumerate() {
            out[first..].copy_from_slice(block.col(j));
        }
        touched
    });
    counts.sum()
}

impl Method for Direct<'_> {
    fn problem(&self) -> Problem<'_> {
        self.problem
    }

    fn describe(&self) -> Description {
        Description::new("direct", None, self.problem.shape().0)
    }

    fn start(&mut self, x: &Matrix, residual: &Matrix, work: &mut Work) {
        self.x.clone_from(x);
        self.r.clone_from(residual);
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
