//! Blocks that come up again, so that their factorisations can be reused.

use crate::maker::Maker;
use crate::{Draw, Sampler, Stream, Uniform};

pub(super) const MAKER: Maker = Maker::Blocks(|request| {
    let fresh = Uniform::new(request.population(), request.block_size())?;
    Ok(Box::new(Memoised::new(fresh)))
});

/// Draws fresh blocks of another sampler ever more rarely, and otherwise repeats an earlier one.
///
/// As in CD++ (Dereziński, Needell, Rebrova and Yang, arXiv 2501.11673), draw t is fresh with
/// probability min(1, c/t), where c = n·ln n / k. It departs from CD++ in having no list: a draw
/// that is not fresh looks at random earlier draws until it meets a fresh one. That has the same
/// distribution and depends on the address alone. About c·(1 + ln(t/c)) blocks exist after t
/// draws; the contraction bounds the cache of their factorisations.
#[derive(Clone, Debug)]
pub struct Memoised<S> {
    inner: S,
    /// c: the number of draws at the start that are all fresh.
    always_fresh: f64,
}

impl<S: Sampler> Memoised<S> {
    /// Repeats the blocks of `inner`, whose draws should be independent.
    pub fn new(inner: S) -> Self {
        let population = inner.population() as f64;
        let always_fresh = (population * population.ln() / inner.block_size() as f64).max(1.0);
        Self { inner, always_fresh }
    }

    fn is_fresh(&self, seed: u64, ordinal: u64) -> bool {
        Stream::new(seed, "new", ordinal).uniform() * (ordinal + 1) as f64 <= self.always_fresh
    }
}

impl<S: Sampler> Sampler for Memoised<S> {
    fn population(&self) -> usize {
        self.inner.population()
    }

    fn block_size(&self) -> usize {
        self.inner.block_size()
    }

    fn sample(&self, out: &mut Vec<usize>, draw: &Draw) {
        let mut stream = draw.stream();
        let mut source = draw.ordinal();
        while !self.is_fresh(draw.seed(), source) {
            source = stream.below(draw.ordinal() as usize) as u64;
        }
        self.inner.sample(out, &Draw::new(draw.seed(), source, 0, 1));
    }

    fn name(&self) -> &str {
        "memoised"
    }

    fn repeats(&self) -> bool {
        true
    }
}
