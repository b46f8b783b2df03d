//! Addressed randomness: every random number is a function of where it is used.

use rand::{Rng, RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

/// Starts the hash of an address. It is arbitrary, but every stream changes with it.
const SALT: u64 = 0x5ce7c4;

/// The address of one block in a run.
#[derive(Clone, Copy, Debug)]
pub struct Draw<'a> {
    seed: u64,
    iteration: u64,
    member: usize,
    batch_size: usize,
    residual: Option<&'a [f64]>,
}

impl<'a> Draw<'a> {
    /// Block `member` of the `batch_size` blocks of an iteration.
    pub fn new(seed: u64, iteration: u64, member: usize, batch_size: usize) -> Self {
        Self { seed, iteration, member, batch_size, residual: None }
    }

    /// The same address, with the size of the residual at each index for the sampler to see.
    pub fn with_residual(self, residual: &'a [f64]) -> Self {
        Self { residual: Some(residual), ..self }
    }

    /// The run's seed.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// The iteration, from 0.
    pub fn iteration(&self) -> u64 {
        self.iteration
    }

    /// The block's place in its batch, from 0.
    pub fn member(&self) -> usize {
        self.member
    }

    /// The number of blocks in the batch.
    pub fn batch_size(&self) -> usize {
        self.batch_size
    }

    /// How many blocks the run drew before this one.
    pub fn ordinal(&self) -> u64 {
        self.iteration * self.batch_size as u64 + self.member as u64
    }

    /// The squared residual at each index, up to a common factor, if the sampler asked for it and
    /// the contraction keeps it. A negative value marks an index that is not worth drawing.
    pub fn residual(&self) -> Option<&'a [f64]> {
        self.residual
    }

    /// The random numbers of this address, from their start.
    pub fn stream(&self) -> Stream {
        Stream::at([self.seed, self.iteration, self.member as u64])
    }
}

/// A stream of random numbers from xoshiro256++.
#[derive(Clone, Debug)]
pub struct Stream(Xoshiro256PlusPlus);

impl Stream {
    /// Stream number `index` for a `purpose`, such as shuffling sweep 7. Streams that differ in any
    /// argument are independent of each other and of those of every [`Draw`].
    pub fn new(seed: u64, purpose: &str, index: u64) -> Self {
        // No block of a batch has the place u64::MAX, so no draw shares this address.
        Self::at([seed, index, u64::MAX].into_iter().chain(purpose.bytes().map(u64::from)))
    }

    fn at(address: impl IntoIterator<Item = u64>) -> Self {
        let mix = |state: u64, word: u64| SplitMix64::seed_from_u64(state ^ word).next_u64();
        Self(Xoshiro256PlusPlus::seed_from_u64(address.into_iter().fold(SALT, mix)))
    }

    /// A uniform integer in `0..bound`, which must not be empty.
    pub fn below(&mut self, bound: usize) -> usize {
        self.0.random_range(0..bound as u64) as usize
    }

    /// A uniform number in [0, 1).
    pub fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    /// A standard normal number.
    pub fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    /// 1 or −1, equally often.
    pub fn sign(&mut self) -> f64 {
        if self.0.random() { 1.0 } else { -1.0 }
    }

    /// Puts `items` in a uniformly random order.
    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for i in (1..items.len()).rev() {
            items.swap(i, self.below(i + 1));
        }
    }

    /// Replaces `out` by a uniform subset of `0..population` of `count` indices, or by all of them
    /// if there are no more, in ascending order.
    pub fn subset(&mut self, out: &mut Vec<usize>, population: usize, count: usize) {
        out.clear();
        // Floyd's algorithm: its cost does not grow with the population.
        for top in population - count.min(population)..population {
            let candidate = self.below(top + 1);
            match out.binary_search(&candidate) {
                Ok(_) => out.push(top),
                Err(at) => out.insert(at, candidate),
            }
        }
    }
}
