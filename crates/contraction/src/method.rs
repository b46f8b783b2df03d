//! The trait for an iteration that the run loop can drive.

use sketchmo_linalg::Matrix;

use crate::{Archive, Description, Fault, Problem, Step, Work};

/// By default a method may show no progress for this many sweeps over its lines, and as many steps.
const PATIENT_SWEEPS: f64 = 64.0;
/// Or for this many times the 1/(1 − β) steps that its momentum remembers.
const PATIENT_MEMORIES: f64 = 8.0;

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

    /// Makes one iteration.
    ///
    /// # Errors
    ///
    /// A [`Fault`], after which the iterate must be unchanged.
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
        let description = self.describe();
        let (nrows, ncols) = self.problem().shape();
        let sweep = nrows.min(ncols) as f64 / description.rows_per_iteration() as f64;
        let memory = 1.0 / (1.0 - description.beta.unwrap_or(0.0).min(0.999));
        (PATIENT_SWEEPS * sweep.max(1.0)).max(PATIENT_MEMORIES * memory) as u64
    }

    /// The share by which the residual must fall while the iterations double, to count as progress.
    fn least_gain(&self) -> f64 {
        0.03
    }
}
