//! The driver without momentum.

use sketchmo_linalg::Matrix;

use crate::{
    Archive, Contraction, Description, Error, Fault, Method, MiniBatch, Problem, State, Step, Work,
};

/// Adds α times the mean update of a mini-batch: w ← w − α·g.
///
/// It works in place, so on a sparse matrix a step costs only the entries that it touches. A larger
/// batch alone hardly saves iterations; that takes momentum.
pub struct Plain<'a> {
    contraction: &'a dyn Contraction,
    batch: MiniBatch,
    alpha: f64,
    state: State,
}

impl<'a> Plain<'a> {
    /// Steps of size α = 1 on batches of `batch_size` blocks.
    ///
    /// # Errors
    ///
    /// If [`MiniBatch::new`] refuses the size.
    pub fn new(contraction: &'a dyn Contraction, batch_size: usize) -> Result<Self, Error> {
        let batch = MiniBatch::new(batch_size)?;
        Ok(Self { contraction, batch, alpha: 1.0, state: State::default() })
    }

    /// Sets the step size. Below 2, a projection still converges.
    ///
    /// # Errors
    ///
    /// Unless it is positive and finite.
    pub fn alpha(self, alpha: f64) -> Result<Self, Error> {
        Error::require(alpha > 0.0 && alpha.is_finite(), "alpha", alpha, "positive and finite")?;
        Ok(Self { alpha, ..self })
    }
}

impl Method for Plain<'_> {
    fn problem(&self) -> Problem<'_> {
        self.contraction.problem()
    }

    fn describe(&self) -> Description {
        self.contraction.describe().driven(self.batch.size(), Some(0.0))
    }

    fn start(&mut self, x: &Matrix, residual: &Matrix, _: &mut Work) {
        self.state = State::new(self.contraction, x, residual);
    }

    fn step(&mut self, step: Step, work: &mut Work) -> Result<(), Fault> {
        self.batch.advance(self.contraction, (&mut self.state, None), self.alpha, step, work)?;
        Ok(())
    }

    fn solution(&self) -> &Matrix {
        &self.state.x
    }

    fn residual(&self) -> Option<&Matrix> {
        self.state.residual(self.contraction)
    }

    fn refresh(&mut self, residual: &Matrix) {
        self.state.refresh(self.contraction, residual);
    }

    fn archive(&mut self, archive: &mut Archive) {
        self.state.archive("iterate", archive);
    }
}
