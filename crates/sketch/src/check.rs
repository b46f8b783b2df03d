//! Checks that a sampler keeps its contract.

use crate::sampler::checked_block_size;
use crate::{Draw, Error, Sampler};

/// The batch size of the draws that [`check_sampler`] makes.
const BATCH_SIZE: usize = 4;
/// Sweeps' worth of draws after which an index that has not come up counts as never drawn.
const MOST_SWEEPS: usize = 200;
/// Blocks that are drawn a second time, to see that they depend on their address alone.
const REPEATED_DRAWS: usize = 64;

/// Draws blocks and checks them, in time proportional to the block.
#[derive(Clone, Debug, Default)]
pub struct BlockCheck {
    sorted: Vec<usize>,
}

impl BlockCheck {
    /// Replaces `out` by the block at `draw`.
    ///
    /// # Errors
    ///
    /// Unless the block's indices are distinct, in range, at least one, and no more than the
    /// sampler promised.
    pub fn sample(
        &mut self,
        out: &mut Vec<usize>,
        sampler: &dyn Sampler,
        draw: &Draw,
    ) -> Result<(), Error> {
        let name = sampler.name();
        let population = sampler.population();
        let block_size = sampler.block_size();

        out.clear();
        out.reserve(block_size);
        sampler.sample(out, draw);
        Error::require(
            (1..=block_size).contains(&out.len()),
            format_args!("the length of a block of the sampler \"{name}\""),
            out.len(),
            format_args!("from 1 to {block_size}"),
        )?;

        // In order, the largest index is last and equal ones are adjacent.
        self.sorted.clear();
        self.sorted.reserve(block_size);
        self.sorted.extend_from_slice(out);
        self.sorted.sort_unstable();

        let subject = format_args!("an index from the sampler \"{name}\"");
        let largest = self.sorted[out.len() - 1];
        Error::require(largest < population, subject, largest, format_args!("below {population}"))?;
        match self.sorted.windows(2).find(|pair| pair[0] == pair[1]) {
            Some(pair) => Err(Error::invalid(subject, pair[0], "drawn only once in a block")),
            None => Ok(()),
        }
    }
}

/// Checks that a sampler can be used: its blocks are valid, depend only on their address, and
/// reach every index.
///
/// It stops once every index is reached, and gives up after 200 times the draws that one sweep
/// needs, so it fails a sampler that draws some index very rarely.
///
/// # Errors
///
/// The first of those requirements that the sampler breaks.
pub fn check_sampler(sampler: &dyn Sampler) -> Result<(), Error> {
    let population = sampler.population();
    checked_block_size(population, sampler.block_size())?;
    let mut check = BlockCheck::default();
    let mut block = Vec::new();

    // Draw until every index is reached, and keep the first blocks.
    let mut first_blocks = Vec::new();
    let mut reached = vec![false; population];
    let mut missing = population;
    for ordinal in 0..MOST_SWEEPS * population.div_ceil(sampler.block_size()) {
        check.sample(&mut block, sampler, &address(ordinal))?;
        for &index in &block {
            if !reached[index] {
                reached[index] = true;
                missing -= 1;
            }
        }
        if ordinal < REPEATED_DRAWS {
            first_blocks.push(block.clone());
        } else if missing == 0 {
            break;
        }
    }

    // Draw those again backwards, which a sampler with a state of its own gets wrong.
    for (ordinal, earlier) in first_blocks.iter().enumerate().rev() {
        check.sample(&mut block, sampler, &address(ordinal))?;
        Error::require(
            block == *earlier,
            "a block drawn a second time",
            format_args!("{block:?}"),
            format_args!("{earlier:?}, as before: it may depend on its address alone"),
        )?;
    }

    match reached.iter().position(|reached| !reached) {
        Some(index) => {
            Err(Error::invalid(format!("index {index}"), "never drawn", "drawn at times"))
        }
        None => Ok(()),
    }
}

fn address(ordinal: usize) -> Draw<'static> {
    Draw::new(1, (ordinal / BATCH_SIZE) as u64, ordinal % BATCH_SIZE, BATCH_SIZE)
}
