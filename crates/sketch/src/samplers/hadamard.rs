//! Sketches by the subsampled randomized Hadamard transform.

use sketchmo_linalg::Matrix;

use crate::maker::Maker;
use crate::sampler::checked_block_size;
use crate::{Draw, Error, Hadamard, Sampler, Sketch, Uniform};

pub(super) const MAKER: Maker = Maker::Sketches(|request| {
    let seed = request.setup_seed();
    Ok(Box::new(SubsampledHadamard::new(request.population(), request.block_size(), seed)?))
});

/// Uniform rows of one randomized [`Hadamard`] transform.
#[derive(Clone, Debug)]
pub struct SubsampledHadamard {
    transform: Hadamard,
    rows: Uniform,
}

impl SubsampledHadamard {
    /// Sketches of `population` × `block_size`. `seed` fixes the signs for all draws.
    ///
    /// # Errors
    ///
    /// If the population or the block size is 0.
    pub fn new(population: usize, block_size: usize, seed: u64) -> Result<Self, Error> {
        let block_size = checked_block_size(population, block_size)?;
        let transform = Hadamard::new(population, seed);
        let rows = Uniform::new(transform.mixed_length(), block_size)?;
        Ok(Self { transform, rows })
    }
}

impl Sketch for SubsampledHadamard {
    fn population(&self) -> usize {
        self.transform.length()
    }

    fn block_size(&self) -> usize {
        self.rows.block_size()
    }

    fn sketch(&self, out: &mut Matrix, draw: &Draw) {
        // Kept between draws, so that a step allocates nothing.
        thread_local! {
            static ROWS: std::cell::Cell<Vec<usize>> = const { std::cell::Cell::new(Vec::new()) };
        }
        let mut rows = ROWS.take();
        rows.clear();
        self.rows.sample(&mut rows, draw);

        // S = √(N/k) · Q[rows, :]ᵀ
        let scale = (self.rows.population() as f64 / rows.len() as f64).sqrt();
        for (j, &row) in rows.iter().enumerate() {
            for (i, entry) in out.col_mut(j).iter_mut().enumerate() {
                *entry = scale * self.transform.entry(row, i);
            }
        }
        ROWS.set(rows);
    }

    fn name(&self) -> &str {
        "hadamard"
    }
}
