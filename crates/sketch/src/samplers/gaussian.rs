//! Gaussian sketches.

use sketchmo_linalg::Matrix;

use crate::maker::Maker;
use crate::sampler::checked_block_size;
use crate::{Draw, Error, Sketch};

pub(super) const MAKER: Maker = Maker::Sketches(|request| {
    Ok(Box::new(Gaussian::new(request.population(), request.block_size())?))
});

/// Independent normal entries.
#[derive(Clone, Copy, Debug)]
pub struct Gaussian {
    population: usize,
    block_size: usize,
}

impl Gaussian {
    /// Sketches of `population` × `block_size`.
    ///
    /// # Errors
    ///
    /// If the population or the block size is 0.
    pub fn new(population: usize, block_size: usize) -> Result<Self, Error> {
        Ok(Self { population, block_size: checked_block_size(population, block_size)? })
    }
}

impl Sketch for Gaussian {
    fn population(&self) -> usize {
        self.population
    }

    fn block_size(&self) -> usize {
        self.block_size
    }

    fn sketch(&self, out: &mut Matrix, draw: &Draw) {
        let mut stream = draw.stream();
        let scale = (self.block_size as f64).sqrt().recip();
        out.as_mut_slice().fill_with(|| scale * stream.normal());
    }

    fn name(&self) -> &str {
        "gaussian"
    }
}
