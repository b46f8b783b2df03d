//! The method of minimal residuals, for a kernel matrix that has turned out to be indefinite.

use sketchmo_contraction::{Archive, Description, Fault, Method, Problem, Step, Work};
use sketchmo_linalg::{Precision, SymmetricOperator, vector};

use crate::{Error, Matrix};

/// The most steps for which the residual may stay level.
const PATIENCE: u64 = 500;

/// MINRES (Paige and Saunders, 1975) in the three-term form of Orthodir, which cannot break down:
/// the images q = Ap of its directions are orthonormal, and each step takes the residual's part
/// along one of them. Each right-hand side has its own directions, in shared passes.
pub(super) struct Minres<'a> {
    problem: Problem<'a>,
    a: &'a dyn SymmetricOperator,
    x: Matrix,
    r: Matrix,
    /// Zero after a restart.
    latest: Direction,
    previous: Direction,
}

#[derive(Clone, Default)]
struct Direction {
    p: Matrix,
    /// A·p.
    q: Matrix,
}

impl<'a> Minres<'a> {
    pub fn new(problem: Problem<'a>) -> Result<Self, Error> {
        let a = problem.symmetric_operator()?;
        let [x, r] = Default::default();
        let [latest, previous] = Default::default();
        Ok(Self { problem, a, x, r, latest, previous })
    }
}

impl Method for Minres<'_> {
    fn problem(&self) -> Problem<'_> {
        self.problem
    }

    fn describe(&self) -> Description {
        Description::new("minres", None, self.a.size())
    }

    fn start(&mut self, x: &Matrix, residual: &Matrix, _: &mut Work) {
        self.x.clone_from(x);
        self.refresh(residual);
    }

    fn step(&mut self, _: Step, work: &mut Work) -> Result<(), Fault> {
        // p = the latest q, or the residual after a restart, and q = A·p.
        let mut next = Direction { p: self.latest.q.clone(), q: Matrix::default() };
        for j in (0..self.x.ncols()).filter(|&j| vector::largest(self.latest.q.col(j)) == 0.0) {
            next.p.col_mut(j).copy_from_slice(self.r.col(j));
        }
        work.entries += self.a.apply(&mut next.q, &next.p, Precision::Double);
        work.rows += self.x.nrows() as u64;

        for j in 0..self.x.ncols() {
            let p = next.p.col_mut(j);
            let q = next.q.col_mut(j);

            // Orthogonal to the last two images. By symmetry it is then so to all.
            for earlier in [&self.previous, &self.latest] {
                let overlap = vector::dot(q, earlier.q.col(j));
                vector::add_scaled(p, -overlap, earlier.p.col(j));
                vector::add_scaled(q, -overlap, earlier.q.col(j));
            }
            let length = vector::norm(q);
            let scale = if length.is_normal() { length.recip() } else { 0.0 };
            p.iter_mut().chain(&mut *q).for_each(|entry| *entry *= scale);

            // x ← x + α·p and r ← r − α·q, with α = qᵀr.
            let alpha = vector::dot(q, self.r.col(j));
            vector::add_scaled(self.x.col_mut(j), alpha, p);
            vector::add_scaled(self.r.col_mut(j), -alpha, q);
        }

        self.previous = std::mem::replace(&mut self.latest, next);
        Ok(())
    }

    fn solution(&self) -> &Matrix {
        &self.x
    }

    fn residual(&self) -> Option<&Matrix> {
        Some(&self.r)
    }

    /// The directions belong to the residual that was kept, so it restarts.
    fn refresh(&mut self, residual: &Matrix) {
        self.r.clone_from(residual);
        let zeros = Matrix::zeros(residual.nrows(), residual.ncols());
        self.latest = Direction { p: zeros.clone(), q: zeros };
        self.previous = self.latest.clone();
    }

    fn archive(&mut self, archive: &mut Archive) {
        let Self { x, r, latest, previous, .. } = self;
        archive.values("minres.x", x.as_mut_slice());
        archive.values("minres.r", r.as_mut_slice());
        archive.values("minres.p", latest.p.as_mut_slice());
        archive.values("minres.q", latest.q.as_mut_slice());
        archive.values("minres.previous_p", previous.p.as_mut_slice());
        archive.values("minres.previous_q", previous.q.as_mut_slice());
    }

    fn patience(&self) -> u64 {
        PATIENCE.min(self.a.size() as u64)
    }
}
