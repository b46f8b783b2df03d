//! Blocks from one fixed partition of the indices.

use crate::maker::Maker;
use crate::sampler::checked_block_size;
use crate::{Draw, Error, Sampler, Stream};

pub(super) const MAKER: Maker = Maker::Blocks(|request| {
    let seed = request.setup_seed();
    Ok(Box::new(Partition::shuffled(request.population(), request.block_size(), seed)?))
});

/// Picks one block of a fixed partition, uniformly and independently.
#[derive(Clone, Debug)]
pub struct Partition {
    blocks: Vec<Vec<usize>>,
    population: usize,
    block_size: usize,
}

impl Partition {
    /// Uses the given blocks, which together hold each of `0..n` once.
    ///
    /// # Errors
    ///
    /// If they do not, or a block is empty, or there are none.
    pub fn new(blocks: Vec<Vec<usize>>) -> Result<Self, Error> {
        let lengths = || blocks.iter().map(Vec::len);
        let population = lengths().sum();
        checked_block_size(population, lengths().min().unwrap_or(0))?;

        let mut seen = vec![false; population];
        for &index in blocks.iter().flatten() {
            let fresh = index < population && !std::mem::replace(&mut seen[index], true);
            let requirement = format_args!("below {population} and in one block only");
            Error::require(fresh, "an index of the partition", index, requirement)?;
        }

        let block_size = lengths().max().unwrap_or(0);
        Ok(Self { blocks, population, block_size })
    }

    /// Cuts a shuffle of `0..population` into blocks. The last may be short.
    ///
    /// # Errors
    ///
    /// If the population or the block size is 0.
    pub fn shuffled(population: usize, block_size: usize, seed: u64) -> Result<Self, Error> {
        let block_size = checked_block_size(population, block_size)?;
        let mut order: Vec<usize> = (0..population).collect();
        Stream::new(seed, "partition", 0).shuffle(&mut order);
        Self::new(order.chunks(block_size).map(<[usize]>::to_vec).collect())
    }
}

impl Sampler for Partition {
    fn population(&self) -> usize {
        self.population
    }

    fn block_size(&self) -> usize {
        self.block_size
    }

    fn sample(&self, out: &mut Vec<usize>, draw: &Draw) {
        out.extend(&self.blocks[draw.stream().below(self.blocks.len())]);
    }

    fn name(&self) -> &str {
        "partition"
    }

    fn repeats(&self) -> bool {
        true
    }
}
