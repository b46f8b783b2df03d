//! The trait for an iteration that the run loop can drive.

use sketchmo_linalg::Matrix;

use crate::{Archive, Fault, Problem, Step, Work};

/// An iteration: a driver over a contraction, or a Krylov method.
///
/// It only steps. [`Run`](crate::Run) owns stopping, observers and checkpoints.
pub trait Method {
    /// The system that it solves.
    fn problem(&self) -> Problem<'_>;

    /// Its name and present settings.
    fn describe(&self) -> Description;

    /// Begins anew from `x`, whose residual is given. It is called before the methods below.
    fn start(&mut self, x: &Matrix, residual: &Matrix, work: &mut Work);

    /// Makes one iteration. After a fault the iterate must be unchanged.
    fn step(&mut self, step: Step, work: &mut Work) -> Result<(), Fault>;

    /// The iterate.
    fn solution(&self) -> &Matrix;

    /// The iterate's residual, if the method keeps it. It may have drifted by rounding.
    fn residual(&self) -> Option<&Matrix>;

    /// Takes the recomputed residual of the iterate.
    fn refresh(&mut self, residual: &Matrix);

    /// Lists everything that later steps depend on.
    fn archive(&mut self, archive: &mut Archive);

    /// The iterations that it may need before the residual shows progress.
    fn patience(&self) -> u64 {
        let (description, (nrows, ncols)) = (self.describe(), self.problem().shape());
        let sweep = nrows.min(ncols) as f64 / description.rows_per_iteration() as f64;
        let memory = 1.0 / (1.0 - description.beta.unwrap_or(0.0).min(0.999));
        (64.0 * sweep).max(8.0 * memory).max(64.0) as u64
    }

    /// The share by which the residual must fall while the iterations double, to count as progress.
    fn least_gain(&self) -> f64 {
        0.03
    }
}

/// The name and settings of a method.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Description {
    /// The method, such as `cd`.
    pub method: String,
    /// The sampler or sketch, if it draws blocks.
    pub sampler: Option<String>,
    /// The most indices in a block. For a method without blocks, the rows of A.
    pub block_size: usize,
    /// Blocks in an iteration.
    pub batch_size: usize,
    /// The momentum parameter, if it has one.
    pub beta: Option<f64>,
    /// The rank of the deflation or preconditioner, if it has one.
    pub rank: Option<usize>,
}

impl Description {
    /// A method that works on one block at a time, without momentum.
    pub fn new(method: &str, sampler: Option<&str>, block_size: usize) -> Self {
        let (method, sampler) = (method.to_string(), sampler.map(str::to_string));
        Self { method, sampler, block_size, batch_size: 1, beta: None, rank: None }
    }

    /// The same, driven in batches of `batch_size` with momentum `beta`.
    pub fn driven(self, batch_size: usize, beta: Option<f64>) -> Self {
        Self { batch_size: self.batch_size * batch_size, beta, ..self }
    }

    pub(crate) fn rows_per_iteration(&self) -> usize {
        self.block_size.saturating_mul(self.batch_size).max(1)
    }
}
