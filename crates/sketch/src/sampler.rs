//! The sampler trait and its checks.

use sketchmo_linalg::Error;

use crate::Draw;

/// A distribution over blocks of indices. [`check_sampler`] tests an implementation.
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

/// Draws blocks and checks them, in time proportional to the block.
#[derive(Clone, Debug, Default)]
pub struct BlockCheck {
    sorted: Vec<usize>,
}

impl BlockCheck {
    /// Replaces `out` by the block at `draw`. Fails unless its indices are distinct, in range and
    /// no more than the sampler promised.
    pub fn sample(
        &mut self,
        out: &mut Vec<usize>,
        sampler: &dyn Sampler,
        draw: &Draw,
    ) -> Result<(), Error> {
        out.clear();
        out.reserve(sampler.block_size());
        sampler.sample(out, draw);
        let (name, population, most) = (sampler.name(), sampler.population(), sampler.block_size());
        Error::require(
            (1..=most).contains(&out.len()),
            format_args!("the length of a block of the sampler \"{name}\""),
            out.len(),
            format_args!("from 1 to {most}"),
        )?;
        self.sorted.clear();
        self.sorted.reserve(most);
        self.sorted.extend_from_slice(out);
        self.sorted.sort_unstable();
        let (index, last) = (format_args!("an index from the sampler \"{name}\""), out.len() - 1);
        let below = format_args!("below {population}");
        Error::require(self.sorted[last] < population, index, self.sorted[last], below)?;
        match self.sorted.windows(2).find(|pair| pair[0] == pair[1]) {
            Some(pair) => Err(Error::invalid(index, pair[0], "drawn only once in a block")),
            None => Ok(()),
        }
    }
}

/// Checks that a sampler can be used: its blocks are valid, depend only on their address, and
/// reach every index.
///
/// It stops once every index is reached, and gives up after 200 times the draws that one sweep
/// needs, so it fails a sampler that draws some index very rarely.
pub fn check_sampler(sampler: &dyn Sampler) -> Result<(), Error> {
    const BATCH: usize = 4;
    let (population, block_size) = (sampler.population(), sampler.block_size());
    checked_block_size(population, block_size)?;
    let address = |at: usize| Draw::new(1, (at / BATCH) as u64, at % BATCH, BATCH);
    let mut check = BlockCheck::default();
    let (mut block, mut first) = (Vec::new(), Vec::new());
    let (mut reached, mut missing) = (vec![false; population], population);
    for at in 0..200 * population.div_ceil(block_size) {
        check.sample(&mut block, sampler, &address(at))?;
        for &index in &block {
            missing -= usize::from(!std::mem::replace(&mut reached[index], true));
        }
        if at < 64 {
            first.push(block.clone());
        } else if missing == 0 {
            break;
        }
    }
    for (at, earlier) in first.iter().enumerate().rev() {
        check.sample(&mut block, sampler, &address(at))?;
        let requirement =
            format_args!("{earlier:?}, as before: it may depend on its address alone");
        let name = "a block drawn a second time";
        Error::require(block == *earlier, name, format_args!("{block:?}"), requirement)?;
    }
    match reached.iter().position(|reached| !reached) {
        Some(index) => {
            Err(Error::invalid(format!("index {index}"), "never drawn", "drawn at times"))
        }
        None => Ok(()),
    }
}

/// The block size to use: no larger than the population, and neither may be 0.
pub(crate) fn checked_block_size(population: usize, block_size: usize) -> Result<usize, Error> {
    Error::require(population > 0, "the number of indices to sample from", 0, "at least 1")?;
    Error::require(block_size > 0, "the block size", 0, "at least 1")?;
    Ok(block_size.min(population))
}
