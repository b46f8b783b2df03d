//! Preconditioned conjugate gradients.

use sketchmo_contraction::linalg::{Matrix, NotSemidefinite, Precision, SymmetricOperator, vector};
use sketchmo_contraction::sketch::Cells;
use sketchmo_contraction::{
    Archive, Description, Error, Fault, LowRank, Method, Problem, Step, Work,
};

use crate::nystrom::Nystrom;

/// Conjugate gradients, on each right-hand side by itself but in shared passes.
///
/// - **Problem:** Ax = b with A positive definite.
/// - **Update:** the exact line search along the preconditioned residual, made conjugate to the last
///   direction.
/// - **Rate:** 1 − 2/(1 + √cond(M⁻¹A)) a step, or better.
/// - **Cost:** one product with A, and two with a low-rank factor if there is one.
/// - **Storage:** five vectors, and r² numbers for a factor of rank r.
/// - **Reference:** Hestenes and Stiefel, 1952, with the coefficients of Notay's flexible CG (2000),
///   which tolerate `f32` products and a replaced residual.
///
/// The crate's front page has an example.
pub struct Cg<'a> {
    problem: Problem<'a>,
    a: &'a dyn SymmetricOperator,
    description: Description,
    preconditioner: Preconditioner<'a>,
    /// The square roots of the magnitudes on A's diagonal.
    roots: Vec<f64>,
    x: Matrix,
    r: Matrix,
    z: Matrix,
    p: Matrix,
    /// A·p.
    q: Matrix,
}

enum Preconditioner<'a> {
    /// The inverse of a diagonal.
    Diagonal(Vec<f64>),
    LowRank(Nystrom<'a>),
}

impl<'a> Cg<'a> {
    /// Without a preconditioner.
    pub fn new(problem: Problem<'a>) -> Result<Self, Error> {
        Self::with(problem, Preconditioner::Diagonal(vec![1.0; problem.shape().0]))
    }

    /// Preconditioned by A's diagonal.
    pub fn jacobi(problem: Problem<'a>) -> Result<Self, Error> {
        let invert =
            |entry: f64| Some(entry.abs().recip()).filter(|d| d.is_finite()).unwrap_or(1.0);
        let diagonal = problem.symmetric_operator()?.diagonal();
        Self::with(problem, Preconditioner::Diagonal(diagonal.into_iter().map(invert).collect()))
    }

    /// Preconditioned by FFᵀ + D. For A = K + λI, make `factor` from K and let `diagonal` be λ (Díaz,
    /// Epperly, Frangella, Tropp and Webber, arXiv 2304.12465). Collective, in a team.
    pub fn low_rank(
        problem: Problem<'a>,
        factor: &'a LowRank<'a>,
        diagonal: &[f64],
    ) -> Result<Self, Error> {
        Self::with(problem, Preconditioner::LowRank(Nystrom::new(problem, factor, diagonal, None)?))
    }

    /// As [`low_rank`](Self::low_rank), but what F leaves of A is approximated by a block for each
    /// cell, which holds the cell and its nearest points in earlier cells, `block_size` in all.
    ///
    /// F captures the smooth part of a kernel, and the blocks the rough part, which is short in
    /// range. They are factored once, and a step uses all of them, so it can use the symmetric
    /// product. Set-up costs k²(r + k/3) operations a cell, and the blocks take k `f32` numbers a point.
    pub fn neighbour_blocks(
        problem: Problem<'a>,
        factor: &'a LowRank<'a>,
        diagonal: &[f64],
        (cells, block_size): (&Cells, usize),
    ) -> Result<Self, Error> {
        let nystrom = Nystrom::new(problem, factor, diagonal, Some((cells, block_size)))?;
        let mut cg = Self::with(problem, Preconditioner::LowRank(nystrom))?;
        let largest = cells.members().iter().map(Vec::len).fold(block_size, usize::max);
        cg.description =
            Description::new("neighbour-cg", Some("neighbours"), largest.min(cg.a.size()))
                .driven(cells.members().len(), None);
        Ok(cg)
    }

    fn with(problem: Problem<'a>, preconditioner: Preconditioner<'a>) -> Result<Self, Error> {
        let [x, r, z, p, q] = Default::default();
        let a = problem.symmetric_operator()?;
        let roots = a.diagonal().iter().map(|entry| entry.abs().sqrt()).collect();
        let description = Description::new("cg", None, a.size());
        Ok(Self { problem, a, description, preconditioner, roots, x, r, z, p, q })
    }
}

/// Whether q = Ap proves A indefinite. A semidefinite A has ‖Ap‖² ≤ trace(A)·pᵀAp, which also
/// exposes a curvature of exactly 0. Rounding may shift pᵀAp by a few roundoffs of (Σ|pᵢ|·√Aᵢᵢ)².
fn is_indefinite((p, q): (&[f64], &[f64]), roots: &[f64], precision: Precision) -> bool {
    let roundoff = if precision == Precision::Single { 1e-6 } else { 1e-13 };
    let reach: f64 = p.iter().zip(roots).map(|(p, root)| p.abs() * root).sum();
    // The last term covers squares that underflow.
    let curvature = vector::dot(p, q) + roundoff * reach * reach + 1e-290;
    curvature < 0.0 || vector::norm(q) > 2.0 * vector::norm(roots) * curvature.sqrt()
}

impl Method for Cg<'_> {
    fn problem(&self) -> Problem<'_> {
        self.problem
    }

    fn describe(&self) -> Description {
        let mut description = self.description.clone();
        if let Preconditioner::LowRank(nystrom) = &self.preconditioner {
            description.rank = Some(nystrom.rank());
        }
        description
    }

    fn start(&mut self, x: &Matrix, residual: &Matrix, work: &mut Work) {
        if let Preconditioner::LowRank(nystrom) = &mut self.preconditioner {
            work.entries += std::mem::take(&mut nystrom.entries);
        }
        (self.x, self.r) = (x.clone(), residual.clone());
        self.p.reset(x.nrows(), x.ncols());
        self.q.reset(x.nrows(), x.ncols());
    }

    fn step(&mut self, step: Step, work: &mut Work) -> Result<(), Fault> {
        let Self { x, r, z, p, q, .. } = self;
        match &self.preconditioner {
            Preconditioner::LowRank(nystrom) => *z = nystrom.solve(r),
            Preconditioner::Diagonal(inverse) => {
                z.clone_from(r);
                z.as_mut_slice().iter_mut().zip(inverse.iter().cycle()).for_each(|(z, d)| *z *= d);
            }
        }
        let quotient =
            |top: f64, curvature: f64| if curvature > 0.0 { top / curvature } else { 0.0 };
        for j in 0..x.ncols() {
            let beta = quotient(-vector::dot(z.col(j), q.col(j)), vector::dot(p.col(j), q.col(j)));
            p.col_mut(j).iter_mut().zip(z.col(j)).for_each(|(p, z)| *p = z + beta * *p);
        }
        work.entries += self.a.apply(q, p, step.precision);
        work.rows += x.nrows() as u64;
        if (0..x.ncols()).any(|j| is_indefinite((p.col(j), q.col(j)), &self.roots, step.precision))
        {
            return Err(NotSemidefinite.into());
        }
        for j in 0..x.ncols() {
            let alpha = quotient(vector::dot(p.col(j), r.col(j)), vector::dot(p.col(j), q.col(j)));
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
        n.clamp(32, 500).max(n * n / self.problem.entries().max(n))
    }
}
