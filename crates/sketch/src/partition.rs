//! Samplers that cut the indices into disjoint blocks.

use crate::sampler::checked_block_size;
use crate::{Draw, Error, Sampler, Stream};

/// Shuffles the indices, deals them out in blocks, and shuffles again when all are used.
///
/// The draws are not independent, so the paper's theorem does not cover them. They usually need
/// fewer iterations than uniform ones.
#[derive(Debug)]
pub struct Sweeps {
    population: usize,
    block_size: usize,
    /// It only saves making the same shuffle again.
    latest: std::sync::Mutex<Shuffle>,
}

#[derive(Debug, Default)]
struct Shuffle {
    /// The seed and the sweep.
    address: Option<(u64, u64)>,
    order: Vec<usize>,
}

impl Sweeps {
    /// Sweeps over `0..population`. The last block of a sweep may be short.
    pub fn new(population: usize, block_size: usize) -> Result<Self, Error> {
        let block_size = checked_block_size(population, block_size)?;
        Ok(Self { population, block_size, latest: Default::default() })
    }
}

impl Sampler for Sweeps {
    fn population(&self) -> usize {
        self.population
    }

    fn block_size(&self) -> usize {
        self.block_size
    }

    fn sample(&self, out: &mut Vec<usize>, draw: &Draw) {
        let blocks = self.population.div_ceil(self.block_size) as u64;
        let (sweep, place) = (draw.ordinal() / blocks, (draw.ordinal() % blocks) as usize);
        let mut latest = self.latest.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        let Shuffle { address, order } = &mut *latest;
        if address.replace((draw.seed(), sweep)) != Some((draw.seed(), sweep)) {
            order.clear();
            order.extend(0..self.population);
            Stream::new(draw.seed(), "sweep", sweep).shuffle(order);
        }
        out.extend(order[place * self.block_size..].iter().take(self.block_size));
    }

    fn name(&self) -> &str {
        "sweeps"
    }
}

/// Picks one block of a fixed partition, uniformly and independently.
#[derive(Clone, Debug)]
pub struct Partition {
    blocks: Vec<Vec<usize>>,
    population: usize,
    block_size: usize,
}

impl Partition {
    /// Uses the given blocks, which together hold each of `0..n` once.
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
        Ok(Self { block_size: lengths().max().unwrap_or(0), blocks, population })
    }

    /// Cuts a shuffle of `0..population` into blocks. The last may be short.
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
