//! Iterative refinement that takes no product of its own.

use sketchmo_contraction::{Archive, Description, Fault, Method, Problem, Step, Work};
use sketchmo_krylov::Preconditioner;

use crate::Matrix;

/// x ← x + A⁻¹r, for an inverse that is exact but for rounding.
///
/// By its own account a step leaves no residual. So the run checks every step, and hands over the
/// true residual for the next. With many targets, a second product would cost as much as the solve.
pub(crate) struct Refinement<'a> {
    name: &'a str,
    problem: Problem<'a>,
    inverse: &'a dyn Preconditioner,
    x: Matrix,
    r: Matrix,
}

impl<'a> Refinement<'a> {
    pub fn new(name: &'a str, problem: Problem<'a>, inverse: &'a dyn Preconditioner) -> Self {
        Self { name, problem, inverse, x: Matrix::default(), r: Matrix::default() }
    }
}

impl Method for Refinement<'_> {
    fn problem(&self) -> Problem<'_> {
        self.problem
    }

    fn describe(&self) -> Description {
        Description::new(self.name, None, self.problem.rhs().nrows())
    }

    fn start(&mut self, x: &Matrix, residual: &Matrix, _: &mut Work) {
        self.x.clone_from(x);
        self.r.clone_from(residual);
    }

    fn step(&mut self, _: Step, work: &mut Work) -> Result<(), Fault> {
        let mut correction = Matrix::zeros(self.x.nrows(), self.x.ncols());
        self.inverse.apply(&mut correction, &self.r);
        self.x.add_scaled(1.0, &correction);

        self.r.as_mut_slice().fill(0.0);
        work.rows += self.r.nrows() as u64;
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
