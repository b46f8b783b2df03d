//! Sketches: a few random combinations of all indices, where a sampler picks a few indices.

use sketchmo_linalg::Matrix;

use crate::sampler::checked_block_size;
use crate::{Draw, Error, Hadamard, Sampler, Uniform};

/// A distribution over matrices S of `population` rows and `block_size` columns.
///
/// Those in this crate are scaled so that the mean of S·Sᵀ is the identity.
pub trait Sketch: Sync {
    /// The number of rows of S.
    fn population(&self) -> usize;

    /// The number of columns of S.
    fn block_size(&self) -> usize;

    /// Writes S to `out`, which arrives as zeros of that shape. It must depend on `draw` alone.
    fn sketch(&self, out: &mut Matrix, draw: &Draw);

    /// The name that reports show.
    fn name(&self) -> &str {
        "custom"
    }
}

/// Independent normal entries.
#[derive(Clone, Copy, Debug)]
pub struct Gaussian {
    population: usize,
    block_size: usize,
}

impl Gaussian {
    /// Sketches of `population` × `block_size`.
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
        let (mut stream, scale) = (draw.stream(), (self.block_size as f64).sqrt().recip());
        out.as_mut_slice().fill_with(|| scale * stream.normal());
    }

    fn name(&self) -> &str {
        "gaussian"
    }
}

/// Each row has a few entries of one size, with random signs, in distinct uniform columns.
#[derive(Clone, Copy, Debug)]
pub struct SparseSign {
    population: usize,
    block_size: usize,
    per_row: usize,
}

impl SparseSign {
    /// Sketches of `population` × `block_size` with `per_row` entries a row; 8 is customary.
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
        let (mut stream, scale) = (draw.stream(), (self.per_row as f64).sqrt().recip());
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

/// Uniform rows of one randomized [`Hadamard`] transform.
#[derive(Clone, Debug)]
pub struct SubsampledHadamard {
    transform: Hadamard,
    rows: Uniform,
}

impl SubsampledHadamard {
    /// Sketches of `population` × `block_size`. `seed` fixes the signs for all draws.
    pub fn new(population: usize, block_size: usize, seed: u64) -> Result<Self, Error> {
        let block_size = checked_block_size(population, block_size)?;
        let transform = Hadamard::new(population, seed);
        Ok(Self { rows: Uniform::new(transform.lengths().1, block_size)?, transform })
    }
}

impl Sketch for SubsampledHadamard {
    fn population(&self) -> usize {
        self.transform.lengths().0
    }

    fn block_size(&self) -> usize {
        self.rows.block_size()
    }

    fn sketch(&self, out: &mut Matrix, draw: &Draw) {
        thread_local! {
            static ROWS: std::cell::Cell<Vec<usize>> = const { std::cell::Cell::new(Vec::new()) };
        }
        let mut rows = ROWS.take();
        rows.clear();
        self.rows.sample(&mut rows, draw);
        let scale = (self.rows.population() as f64 / rows.len() as f64).sqrt();
        for (j, &row) in rows.iter().enumerate() {
            let column = out.col_mut(j).iter_mut().enumerate();
            column.for_each(|(i, out)| *out = scale * self.transform.entry(row, i));
        }
        ROWS.set(rows);
    }

    fn name(&self) -> &str {
        "hadamard"
    }
}
