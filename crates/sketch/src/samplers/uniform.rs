//! Uniform blocks: the sampler of the paper's experiments.

use crate::maker::Maker;
use crate::sampler::checked_block_size;
use crate::{Draw, Error, Sampler};

pub(super) const MAKER: Maker = Maker::Blocks(|request| {
    Ok(Box::new(Uniform::new(request.population(), request.block_size())?))
});

/// Every subset of one size is equally likely, and draws are independent.
#[derive(Clone, Copy, Debug)]
pub struct Uniform {
    population: usize,
    block_size: usize,
}

impl Uniform {
    /// Blocks of `block_size` indices below `population`, or all of them if there are fewer.
    ///
    /// # Errors
    ///
    /// If the population or the block size is 0.
    pub fn new(population: usize, block_size: usize) -> Result<Self, Error> {
        Ok(Self { population, block_size: checked_block_size(population, block_size)? })
    }
}

impl Sampler for Uniform {
    fn population(&self) -> usize {
        self.population
    }

    fn block_size(&self) -> usize {
        self.block_size
    }

    fn sample(&self, out: &mut Vec<usize>, draw: &Draw) {
        draw.stream().subset(out, self.population, self.block_size);
    }

    fn name(&self) -> &str {
        "uniform"
    }

    fn repeats(&self) -> bool {
        self.block_size == self.population
    }
}
