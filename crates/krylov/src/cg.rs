//! Preconditioned conjugate gradients.

use sketchmo_contraction::linalg::{Matrix, NotSemidefinite, Precision, SymmetricOperator, vector};
use sketchmo_contraction::sketch::Cells;
use sketchmo_contraction::{
    Archive, Description, Error, Fault, LowRank, Method, Problem, Step, Work,
};

use crate::preconditioner::{Jacobi, Preconditioner, Woodbury, precondition};

/// The fewest and the most steps for which a dense problem's residual may stay level.
const LEAST_PATIENCE: u64 = 32;
const DENSE_PATIENCE: u64 = 500;

/// Conjugate gradients, on each right-hand side by itself but in shared passes.
///
/// - **Problem:** Ax = b with A positive definite.
/// - **Update:** the exact line search along the preconditioned residual, made conjugate to the last
///   direction.
/// - **Rate:** 1 − 2/(1 + √cond(M⁻¹A)) a step, or better.
/// - **Cost:** one product with A, and one with the preconditioner's M⁻¹.
/// - **Storage:** five vectors.
/// - **Reference:** Hestenes and Stiefel, 1952, with the coefficients of Notay's flexible CG (2000),
///   which tolerate `f32` products and a replaced residual.
///
/// The crate's front page has an example.
pub struct Cg<'a> {
    problem: Problem<'a>,
    a: &'a dyn SymmetricOperator,
    preconditioner: Held<'a>,
    /// Entries that the preconditioner's set-up touched, until a run is charged for them.
    uncharged: u64,
    /// The square roots of the magnitudes on A's diagonal.
    roots: Vec<f64>,
    x: Matrix,
    /// The residual b − Ax.
    r: Matrix,
    /// M⁻¹·r.
    z: Matrix,
    /// The search direction.
    p: Matrix,
    /// A·p.
    q: Matrix,
}

/// A preconditioner that a constructor made, or the caller's.
enum Held<'a> {
    Jacobi(Jacobi),
    Woodbury(Box<Woodbury<'a>>),
    Borrowed(&'a dyn Preconditioner),
}

impl Held<'_> {
    fn get(&self) -> &dyn Preconditioner {
        match self {
            Self::Jacobi(jacobi) => jacobi,
            Self::Woodbury(woodbury) => &**woodbury,
            Self::Borrowed(borrowed) => *borrowed,
        }
    }
}

impl<'a> Cg<'a> {
    /// Without a preconditioner. From x = 0 it finds a singular system's solution of least norm.
    ///
    /// # Errors
    ///
    /// If the problem is not symmetric.
    pub fn new(problem: Problem<'a>) -> Result<Self, Error> {
        let size = problem.symmetric_operator()?.size();
        Self::holding(problem, Held::Jacobi(Jacobi::identity(size)))
    }

    /// With any positive definite preconditioner.
    ///
    /// # Errors
    ///
    /// If the problem is not symmetric.
    pub fn preconditioned(
        problem: Problem<'a>,
        preconditioner: &'a dyn Preconditioner,
    ) -> Result<Self, Error> {
        Self::holding(problem, Held::Borrowed(preconditioner))
    }

    /// Preconditioned by [`Jacobi`].
    ///
    /// # Errors
    ///
    /// If the problem is not symmetric.
    pub fn jacobi(problem: Problem<'a>) -> Result<Self, Error> {
        Self::holding(problem, Held::Jacobi(Jacobi::new(problem.symmetric_operator()?)))
    }

    /// Preconditioned by [`Woodbury::new`].
    ///
    /// # Errors
    ///
    /// Those of [`Woodbury::new`].
    pub fn low_rank(
        problem: Problem<'a>,
        factor: &'a LowRank<'a>,
        diagonal: &[f64],
    ) -> Result<Self, Error> {
        let woodbury = Woodbury::new(problem, factor, diagonal)?;
        Self::holding(problem, Held::Woodbury(Box::new(woodbury)))
    }

    /// Preconditioned by [`Woodbury::with_vecchia`]. `blocks` are the cells and the block size.
    ///
    /// # Errors
    ///
    /// Those of [`Woodbury::with_vecchia`].
    pub fn neighbour_blocks(
        problem: Problem<'a>,
        factor: &'a LowRank<'a>,
        diagonal: &[f64],
        blocks: (&Cells, usize),
    ) -> Result<Self, Error> {
        let (cells, block_size) = blocks;
        let woodbury = Woodbury::with_vecchia(problem, factor, diagonal, cells, block_size)?;
        Self::holding(problem, Held::Woodbury(Box::new(woodbury)))
    }

    fn holding(problem: Problem<'a>, preconditioner: Held<'a>) -> Result<Self, Error> {
        let a = problem.symmetric_operator()?;
        let roots = a.diagonal().iter().map(|entry| entry.abs().sqrt()).collect();
        let uncharged = preconditioner.get().set_up_entries();
        let [x, r, z, p, q] = Default::default();
        Ok(Self { problem, a, preconditioner, uncharged, roots, x, r, z, p, q })
    }
}

/// Whether q = Ap proves A indefinite. A semidefinite A has ‖Ap‖² ≤ trace(A)·pᵀAp, which also
/// exposes a curvature of exactly 0. Rounding may shift pᵀAp by a few roundoffs of (Σ|pᵢ|·√Aᵢᵢ)².
fn is_indefinite(p: &[f64], q: &[f64], roots: &[f64], precision: Precision) -> bool {
    const UNDERFLOW: f64 = 1e-290;
    let roundoff = if precision == Precision::Single { 1e-6 } else { 1e-13 };
    let reach: f64 = p.iter().zip(roots).map(|(p, root)| p.abs() * root).sum();
    let curvature = vector::dot(p, q) + roundoff * reach * reach + UNDERFLOW;
    curvature < 0.0 || vector::norm(q) > 2.0 * vector::norm(roots) * curvature.sqrt()
}

/// `top / pᵀAp`, or 0 for a direction without curvature.
fn over_curvature(top: f64, p: &[f64], q: &[f64]) -> f64 {
    let curvature = vector::dot(p, q);
    if curvature > 0.0 { top / curvature } else { 0.0 }
}

impl Method for Cg<'_> {
    fn problem(&self) -> Problem<'_> {
        self.problem
    }

    fn describe(&self) -> Description {
        self.preconditioner.get().describe(Description::new("cg", None, self.a.size()))
    }

    fn start(&mut self, x: &Matrix, residual: &Matrix, work: &mut Work) {
        work.entries += std::mem::take(&mut self.uncharged);
        self.x.clone_from(x);
        self.r.clone_from(residual);
        self.p.reset(x.nrows(), x.ncols());
        self.q.reset(x.nrows(), x.ncols());
    }

    fn step(&mut self, step: Step, work: &mut Work) -> Result<(), Fault> {
        let Self { x, r, z, p, q, roots, .. } = self;
        let columns = 0..x.ncols();

        // p ← z + β·p, with z = M⁻¹r and β = −zᵀAp/pᵀAp.
        precondition(z, x.nrows(), self.preconditioner.get(), r)?;
        for j in columns.clone() {
            let beta = over_curvature(-vector::dot(z.col(j), q.col(j)), p.col(j), q.col(j));
            p.col_mut(j).iter_mut().zip(z.col(j)).for_each(|(p, z)| *p = z + beta * *p);
        }

        // q = A·p, the step's only product. One that uses the symmetry counts as half a pass.
        work.entries += self.a.apply(q, p, step.precision);
        work.rows += x.nrows() as u64;
        if columns.clone().any(|j| is_indefinite(p.col(j), q.col(j), roots, step.precision)) {
            return Err(NotSemidefinite.into());
        }

        // x ← x + α·p and r ← r − α·q, with α = pᵀr/pᵀAp.
        for j in columns {
            let alpha = over_curvature(vector::dot(p.col(j), r.col(j)), p.col(j), q.col(j));
            vector::add_scaled(x.col_mut(j), alpha, p.col(j));
            vector::add_scaled(r.col_mut(j), -alpha, q.col(j));
        }
        Ok(())
    }

    fn solution(&self) -> &Matrix {
        &self.x
    }

    fn residual(&self) -> Option<&Matrix> {
        Some(&self.r)
    }

    fn refresh(&mut self, residual: &Matrix) {
        self.r.clone_from(residual);
    }

    fn archive(&mut self, archive: &mut Archive) {
        let Self { x, r, p, q, .. } = self;
        for (name, matrix) in [("cg.x", x), ("cg.r", r), ("cg.p", p), ("cg.q", q)] {
            archive.values(name, matrix.as_mut_slice());
        }
    }

    fn patience(&self) -> u64 {
        // Its residual can stay level for long, until it has found the small eigenvalues.
        // A sparse A adds to that: a step reaches only neighbours, and the graph may be a chain.
        let n = self.a.size() as u64;
        n.clamp(LEAST_PATIENCE, DENSE_PATIENCE).max(n * n / self.problem.entries().max(n))
    }
}
