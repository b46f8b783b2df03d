//! The sampler trait.

use crate::{Draw, Error};

/// A distribution over blocks of indices. [`check_sampler`](crate::check_sampler) tests
/// an implementation.
pub trait Sampler: Sync {
    /// Indices come from `0..population`.
    fn population(&self) -> usize;

    /// The most indices that a block holds.
    fn block_size(&self) -> usize;

    /// Appends a block of distinct indices, at least one, to `out`, which arrives empty.
    ///
    /// The block must depend on `draw` alone. Take random numbers from [`Draw::stream`].
    fn sample(&self, out: &mut Vec<usize>, draw: &Draw);

    /// The name that reports show.
    fn name(&self) -> &str {
        "custom"
    }

    /// Whether the same blocks come up again, so that their factorisations are worth keeping.
    fn repeats(&self) -> bool {
        false
    }

    /// Whether it reads [`Draw::residual`], which costs a step time in proportion to the population.
    fn reads_residual(&self) -> bool {
        false
    }
}

/// The block size to use: no larger than the population, and neither may be 0.
pub(crate) fn checked_block_size(population: usize, block_size: usize) -> Result<usize, Error> {
    Error::require(population > 0, "the number of indices to sample from", 0, "at least 1")?;
    Error::require(block_size > 0, "the block size", 0, "at least 1")?;
    Ok(block_size.min(population))
}
