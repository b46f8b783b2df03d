//! Sparse sign sketches.

use sketchmo_linalg::Matrix;

use crate::maker::Maker;
use crate::sampler::checked_block_size;
use crate::{Draw, Error, Sketch};

/// The customary number of entries in a row.
const ENTRIES_PER_ROW: usize = 8;

pub(super) const MAKER: Maker = Maker::Sketches(|request| {
    let sketch = SparseSign::new(request.population(), request.block_size(), ENTRIES_PER_ROW)?;
    Ok(Box::new(sketch))
});

/// Each row has a few entries of one size, with random signs, in distinct uniform columns.
#[derive(Clone, Copy, Debug)]
pub struct SparseSign {
    population: usize,
    block_size: usize,
    per_row: usize,
}

impl SparseSign {
    /// Sketches of `population` × `block_size` with `per_row` entries a row; 8 is customary.
    ///
    /// # Errors
    ///
    /// If any of the three is 0.
    pub fn new(population: usize, block_size: usize, per_row: usize) -> Result<Self, Error> {
        let block_size = checked_block_size(population, block_size)?;
        Error::require(per_row > 0, "the number of entries in a row", 0, "at least 1")?;
        Ok(Self { population, block_size, per_row: per_row.min(block_size) })
    }
}

impl Sketch for SparseSign {
    fn population(&self) -> usize {
        self.population
    }

    fn block_size(&self) -> usize {
        self.block_size
    }

    fn sketch(&self, out: &mut Matrix, draw: &Draw) {
        let mut stream = draw.stream();
        let scale = (self.per_row as f64).sqrt().recip();

        for row in 0..self.population {
            for _ in 0..self.per_row {
                let mut column = stream.below(self.block_size);
                while out[(row, column)] != 0.0 {
                    column = stream.below(self.block_size);
                }
                out[(row, column)] = scale * stream.sign();
            }
        }
    }

    fn name(&self) -> &str {
        "sparse-sign"
    }
}
