//! The trait for whatever solves a system roughly: a factorisation, or an inner iteration.

use sketchmo_contraction::Description;
use sketchmo_contraction::linalg::{Matrix, Operator, Poll, Stopped};

/// An approximation to A⁺, which [`Refinement`](crate::Refinement) turns into an exact answer with
/// an estimate of its error.
///
/// It works in the caller's units, whatever scaling it uses inside. It does not borrow A, so that it
/// can be kept for later right-hand sides.
pub trait Inverse: Send + Sync {
    /// Roughly A⁺·`residual`, for the matrix `a` that it was made from.
    ///
    /// # Errors
    ///
    /// If the effort's poll asks for a stop, or an iteration finds that it will not get there.
    fn apply(
        &self,
        a: &dyn Operator,
        residual: &Matrix,
        effort: &mut Effort<'_>,
    ) -> Result<Matrix, Halt>;

    /// Its name and settings, for the report.
    fn describe(&self) -> Description;

    /// Whether [`apply`](Self::apply) iterates to the effort's accuracy. A factorisation does not.
    fn is_iterative(&self) -> bool {
        false
    }

    /// What it does with a singular matrix.
    fn singularity(&self) -> Singularity {
        Singularity::Fails
    }
}

/// How an [`Inverse`] behaves on a consistent system whose matrix is singular.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Singularity {
    /// Its results are useless.
    Fails,
    /// It gives some solution, as a shifted factor or a preconditioned iteration does. Refinement
    /// finds a null space of a few dimensions, and takes it out.
    AnySolution,
    /// It gives the solution of least norm, as an iteration without a preconditioner does.
    LeastNorm,
}

/// What one application of an [`Inverse`] is asked for, and what it has cost.
#[non_exhaustive]
pub struct Effort<'a> {
    /// The share of its first residual that an iteration may leave, in equilibrated units.
    pub accuracy: f64,
    /// To be called every so often during long work.
    pub poll: &'a mut Poll<'a>,
    /// Entries of A touched so far. Each application adds its own.
    pub entries: u64,
}

impl<'a> Effort<'a> {
    /// With nothing spent yet.
    pub fn new(accuracy: f64, poll: &'a mut Poll<'a>) -> Self {
        Self { accuracy, poll, entries: 0 }
    }

    /// Calls the poll.
    ///
    /// # Errors
    ///
    /// [`Halt::Stopped`] if it breaks.
    pub fn pause(&mut self) -> Result<(), Halt> {
        if (self.poll)().is_break() { Err(Halt::Stopped) } else { Ok(()) }
    }
}

/// Why an [`Inverse`] could not be made or applied.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Halt {
    /// The poll asked for a stop.
    Stopped,
    /// It does not suit this matrix, for a reason that reads as a clause, such as "the matrix is
    /// not positive definite". Another inverse may.
    Unsuited(String),
}

impl Halt {
    /// Builds [`Halt::Unsuited`].
    pub fn unsuited(reason: impl ToString) -> Self {
        Self::Unsuited(reason.to_string())
    }
}

impl From<Stopped> for Halt {
    fn from(_: Stopped) -> Self {
        Self::Stopped
    }
}
