//! Dense factorisations with iterative refinement.

use std::ops::ControlFlow;

use rayon::prelude::*;
use sketchmo_contraction::linalg::{
    Backend, CholeskyError, Dense, DenseLu, Equilibration, Matrix, Operator, Poll, Precision,
    Routines, Stopped, SymmetricOperator, Target, cholesky, vector,
};
use sketchmo_contraction::sketch::Stream;
use sketchmo_contraction::{Archive, Description, Error, Fault, Method, Problem, Step, Work};

use crate::least_squares::Orthogonal;

/// Columns that one thread fills at a time.
const STRIP: usize = 64;
/// An equilibrated matrix whose inverse lengthens a vector by more than this may be singular.
const LARGEST_GAIN: f64 = 1e13;

/// Stores A, factors it, and refines: x += A⁺(b − Ax).
///
/// - **Problem:** any. A symmetric one gets a Cholesky factorisation, shifted if A is singular to
///   rounding. Other square ones get LU, and the rest, singular ones too, get [`Orthogonal`].
/// - **Rate:** one step, unless A is nearly singular.
/// - **Cost:** n³/3 operations for Cholesky, then one pass a step.
/// - **Storage:** one dense copy of A, or two if it is symmetric but indefinite. QR adds up to four
///   squares of the shorter side.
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
    Lu(DenseLu),
    Qr(Orthogonal),
}

impl<'a> Direct<'a> {
    /// Factors the problem's matrix.
    ///
    /// # Errors
    ///
    /// None today: a singular or indefinite matrix gets a [`fallback`](Self::fallback).
    pub fn new(problem: Problem<'a>) -> Result<Self, Error> {
        let direct = Self::within(problem, u64::MAX, &mut || ControlFlow::Continue(()))?;
        Ok(direct.expect("only the poll can stop it"))
    }

    /// As [`new`](Self::new), in at most `bytes`. `None` if `poll` breaks.
    ///
    /// # Errors
    ///
    /// [`Error::Memory`] if the factorisation that the matrix turns out to need is larger.
    pub fn within(
        problem: Problem<'a>,
        bytes: u64,
        poll: &mut Poll<'_>,
    ) -> Result<Option<Self>, Error> {
        let backend = problem.backend();
        let mut factoring =
            Factoring { backend, limit: bytes, held: 0, poll, entries: 0, note: None };
        let factor = match problem.symmetric_operator() {
            Ok(a) => factoring.symmetric(a),
            Err(_) => factoring.general(problem.operator()?),
        };

        let Factoring { entries, note: fallback, .. } = factoring;
        let [x, r] = Default::default();
        match factor {
            Ok(factor) => Ok(Some(Self { problem, factor, fallback, entries, x, r })),
            Err(Failure::Stopped) => Ok(None),
            Err(Failure::Refused(error)) => Err(error),
        }
    }

    /// What was done about a singular or indefinite matrix, if it was one.
    pub fn fallback(&self) -> Option<&str> {
        self.fallback.as_deref()
    }
}

/// The making of a [`Factor`], and what it has cost.
struct Factoring<'f, 'p> {
    backend: &'f dyn Backend,
    limit: u64,
    /// Bytes of a copy of the matrix that has to stay.
    held: u64,
    poll: &'f mut Poll<'p>,
    entries: u64,
    note: Option<String>,
}

enum Failure {
    Stopped,
    Refused(Error),
}

impl From<Stopped> for Failure {
    fn from(_: Stopped) -> Self {
        Self::Stopped
    }
}

impl Factoring<'_, '_> {
    /// Refuses `numbers` more of `f64` if they do not fit, and otherwise gives the bytes in all.
    fn afford(&self, numbers: usize) -> Result<u64, Failure> {
        let needed = self.held + 8 * numbers as u64;
        let refusal = || Error::Memory { what: "a direct solve".into(), needed, limit: self.limit };
        if needed <= self.limit { Ok(needed) } else { Err(Failure::Refused(refusal())) }
    }

    /// The Cholesky factor of `a`, or of `a` shifted, or else a general one.
    fn symmetric(&mut self, a: &dyn SymmetricOperator) -> Result<Factor, Failure> {
        let n = a.size();
        self.held = self.afford(n * n)?;
        let diagonal = a.diagonal();
        self.entries += n as u64;

        let noise = n as f64 * f64::EPSILON;
        let mut dense = Matrix::zeros(n, n);
        for shift in [0.0, 4.0 * noise * vector::largest(&diagonal)] {
            self.entries += fill_lower(&mut dense, a);
            (0..n).for_each(|i| dense[(i, i)] += shift);

            let outcome = cholesky(self.backend, dense.view_mut(), self.poll);
            if outcome == Err(CholeskyError::Stopped) {
                return Err(Failure::Stopped);
            }
            let stands_clear = |i: usize| dense[(i, i)].powi(2) > noise / 4.0 * diagonal[i];
            if outcome.is_ok() && (0..n).all(stands_clear) {
                let note = format!(
                    "the matrix is singular to rounding; it was factored with a shift of {shift:.1e}"
                );
                self.note = (shift > 0.0).then_some(note);
                return Ok(Factor::Cholesky(dense));
            }
        }

        self.afford(n * n)?;
        self.entries += fill_lower(&mut dense, a);
        (0..n).for_each(|j| (0..j).for_each(|i| dense[(i, j)] = dense[(j, i)]));
        let read = self.entries;
        let factor = self.general(&Dense::new(&dense))?;

        self.entries = read;
        self.note =
            Some("the matrix is not positive definite; it was factored as a general one".into());
        Ok(factor)
    }

    /// LU if `a` is square and clearly regular, and otherwise QR.
    fn general(&mut self, a: &dyn Operator) -> Result<Factor, Failure> {
        let (nrows, ncols) = a.shape();
        let scales = Equilibration::new(a);
        self.entries += a.entries();

        if nrows == ncols {
            self.afford(nrows * ncols)?;
            let lu = DenseLu::new(a, &scales, Precision::Double, self.backend, self.poll)?;
            if is_regular(&lu, &scales) {
                return Ok(Factor::Lu(lu));
            }
        }

        let short = nrows.min(ncols);
        self.afford(nrows * ncols + Orthogonal::SQUARES * short * short)?;
        let qr = Orthogonal::new(a, &scales, self.backend, self.poll)?;
        let rank = qr.rank();
        self.note = (rank < short).then(|| {
            format!(
                "the matrix has rank {rank} to rounding; x is the least-squares solution of least norm"
            )
        });
        Ok(Factor::Qr(qr))
    }
}

fn is_regular(lu: &DenseLu, scales: &Equilibration) -> bool {
    let Equilibration { rows, columns, .. } = scales;
    let mut stream = Stream::new(0, "regularity", 0);
    let x = lu.solve(&Matrix::from_fn(rows.len(), 1, |i, _| stream.normal() / rows[i]));
    x.col(0).iter().zip(columns).all(|(x, scale)| (x / scale).abs() < LARGEST_GAIN)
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
            Factor::Lu(lu) => self.r = lu.solve(&self.r),
            Factor::Qr(qr) => self.r = qr.solve(&self.r),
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
