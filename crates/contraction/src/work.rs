//! What a run hands to a step, and what it gets back: the work done, or a fault.

use std::ops::AddAssign;

use sketchmo_linalg::{Error, NotSemidefinite, Precision};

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
