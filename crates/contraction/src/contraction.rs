//! The trait for one randomized step, and what passes through it.

use std::any::Any;
use std::ops::AddAssign;

use sketchmo_linalg::{Matrix, NotSemidefinite, Precision};
use sketchmo_sketch::Draw;

use crate::{Description, Error, Problem, State};

/// A randomized step that brings an iterate nearer to the solution, on average.
///
/// A contraction only computes updates. A [`Method`](crate::Method) averages, scales and applies
/// them, so [`apply`](Self::apply) must be linear in the update.
pub trait Contraction: Sync {
    /// The system that it solves.
    fn problem(&self) -> Problem<'_>;

    /// Its name, sampler and block size.
    fn describe(&self) -> Description;

    /// Writes the move that the block at `draw` asks for: −g in the paper's notation. `out` arrives
    /// with no indices and no work. It is called from several threads at once.
    fn propose(
        &self,
        out: &mut Update,
        at: &State,
        draw: &Draw,
        workspace: &mut Workspace,
    ) -> Result<(), Fault>;

    /// Adds an update to `target`, and returns the entries of A that this touched. By default row
    /// `i` of the update's values is added to row `indices[i]` of x.
    fn apply(&self, target: &mut State, update: &Update, _precision: Precision) -> u64 {
        target.x.scatter_add(&update.indices, 1.0, &update.values);
        0
    }

    /// What it keeps in [`State::aux`].
    fn keeps(&self) -> Keeps {
        Keeps::Nothing
    }
}

/// What a contraction keeps beside the iterate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Keeps {
    /// Nothing.
    Nothing,
    /// The residual b − Ax, which the run reads, and replaces when it has recomputed it.
    Residual,
    /// A matrix of its own, which starts as the residual.
    Own,
}

/// A sparse move. What its indices stand for is up to [`Contraction::apply`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Update {
    /// Indices, each less than the sum of A's numbers of rows and columns.
    pub indices: Vec<usize>,
    /// A row for each index, and a column for each right-hand side.
    pub values: Matrix,
    /// The squared norm of the residual on the block. Self-tuning methods read it.
    pub block_residual: f64,
    /// What computing it cost.
    pub work: Work,
}

/// Counts of work done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Work {
    /// Rows or columns drawn.
    pub rows: u64,
    /// Entries of A touched.
    pub entries: u64,
    /// Blocks that were singular and got a pseudoinverse.
    pub singular_blocks: u64,
}

impl AddAssign for Work {
    fn add_assign(&mut self, other: Self) {
        self.rows += other.rows;
        self.entries += other.entries;
        self.singular_blocks += other.singular_blocks;
    }
}

/// Where a run stands when it asks for a step.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Step {
    /// The run's seed.
    pub seed: u64,
    /// The iteration, from 0.
    pub iteration: u64,
    /// How exact products have to be.
    pub precision: Precision,
}

impl Step {
    /// A step in double precision.
    pub fn new(seed: u64, iteration: u64) -> Self {
        Self { seed, iteration, precision: Precision::Double }
    }
}

/// One thread's scratch memory, kept from step to step.
#[derive(Debug, Default)]
pub struct Workspace {
    scratch: Option<Box<dyn Any + Send>>,
    pub(crate) precision: Precision,
}

impl Workspace {
    /// The value of this type that the last call left here, or a default one.
    pub fn get<T: Any + Default + Send>(&mut self) -> &mut T {
        self.scratch.take_if(|held| !held.is::<T>());
        let held = self.scratch.get_or_insert_with(|| Box::new(T::default()));
        held.downcast_mut().expect("a value of another type was just removed")
    }

    /// How exact this step has to be.
    pub fn precision(&self) -> Precision {
        self.precision
    }
}

/// Why a step could not be made.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// Bad input, such as a sampler's index out of range. The run returns it as an error.
    #[error(transparent)]
    Invalid(#[from] Error),
    /// The run stops with [`Stop::Breakdown`](crate::Stop::Breakdown).
    #[error(transparent)]
    NotSemidefinite(#[from] NotSemidefinite),
}
