//! Shuffled sweeps over the indices.

use std::sync::{Mutex, PoisonError};

use crate::maker::Maker;
use crate::sampler::checked_block_size;
use crate::{Draw, Error, Sampler, Stream};

pub(super) const MAKER: Maker =
    Maker::Blocks(|request| Ok(Box::new(Sweeps::new(request.population(), request.block_size())?)));

/// Shuffles the indices, deals them out in blocks, and shuffles again when all are used.
///
/// The draws are not independent, so the paper's theorem does not cover them. They usually need
/// fewer iterations than uniform ones.
#[derive(Debug)]
pub struct Sweeps {
    population: usize,
    block_size: usize,
    /// It only saves making the same shuffle again.
    latest: Mutex<Option<Shuffle>>,
}

/// The order of the indices in one sweep of one run.
#[derive(Debug)]
struct Shuffle {
    seed: u64,
    sweep: u64,
    order: Vec<usize>,
}

impl Sweeps {
    /// Sweeps over `0..population`. The last block of a sweep may be short.
    ///
    /// # Errors
    ///
    /// If the population or the block size is 0.
    pub fn new(population: usize, block_size: usize) -> Result<Self, Error> {
        let block_size = checked_block_size(population, block_size)?;
        Ok(Self { population, block_size, latest: Mutex::new(None) })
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
        let blocks_per_sweep = self.population.div_ceil(self.block_size) as u64;
        let sweep = draw.ordinal() / blocks_per_sweep;
        let place = (draw.ordinal() % blocks_per_sweep) as usize;

        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        let shuffle = match latest.take() {
            Some(shuffle) if shuffle.seed == draw.seed() && shuffle.sweep == sweep => shuffle,
            stale => {
                let mut order = stale.map(|shuffle| shuffle.order).unwrap_or_default();
                order.clear();
                order.extend(0..self.population);
                Stream::new(draw.seed(), "sweep", sweep).shuffle(&mut order);
                Shuffle { seed: draw.seed(), sweep, order }
            }
        };

        out.extend(shuffle.order[place * self.block_size..].iter().take(self.block_size));
        *latest = Some(shuffle);
    }

    fn name(&self) -> &str {
        "sweeps"
    }
}
