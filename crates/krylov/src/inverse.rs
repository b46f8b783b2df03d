//! The trait for whatever solves a system roughly: a factorisation, or an inner iteration.

use sketchmo_contraction::Description;
use sketchmo_contraction::linalg::{Matrix, Operator, Poll, Stopped};

use crate::normal::NormalFactor;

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
    /// If an iteration finds that it will not get there. One whose effort ends returns its iterate.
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

    /// The factor of the normal equations behind it, if there is one. Such an inverse has checked its
    /// own condition, and knows the null space.
    fn normal_factor(&self) -> Option<&NormalFactor> {
        None
    }

    /// If it reads only part of the residual: a bound on ‖A⁺‖, by which the rest may hide an error.
    fn unseen_gain(&self) -> f64 {
        0.0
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
pub struct Effort<'a> {
    /// The share of its first residual that an iteration may leave, in equilibrated units.
    pub accuracy: f64,
    /// To be called every so often during long work.
    pub poll: &'a mut Poll<'a>,
    /// Entries of A touched so far. Each application adds its own.
    pub entries: u64,
    most_entries: u64,
    has_ended: bool,
}

impl<'a> Effort<'a> {
    /// With nothing spent yet.
    pub fn new(accuracy: f64, poll: &'a mut Poll<'a>) -> Self {
        Self { accuracy, poll, entries: 0, most_entries: u64::MAX, has_ended: false }
    }

    /// Ends the effort once this many entries have been touched.
    pub fn most_entries(self, most_entries: u64) -> Self {
        Self { most_entries, ..self }
    }

    /// Calls the poll.
    ///
    /// # Errors
    ///
    /// [`Halt::Stopped`] if it breaks or the entries are spent, and at every call after that.
    pub fn pause(&mut self) -> Result<(), Halt> {
        self.has_ended =
            self.has_ended || self.entries >= self.most_entries || (self.poll)().is_break();
        if self.has_ended { Err(Halt::Stopped) } else { Ok(()) }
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
