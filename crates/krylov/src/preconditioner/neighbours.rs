//! Choosing the earlier points on which a cell is conditioned in Vecchia's approximation.

use sketchmo_contraction::LowRank;
use sketchmo_contraction::linalg::{Matrix, SymmetricOperator, Target};
use sketchmo_contraction::sketch::{Cells, Stream};

/// Points that are scored for each neighbour that is taken.
const POOL: usize = 12;

/// What decides which points are a cell's neighbours.
pub(super) struct NeighbourSearch<'a> {
    pub a: &'a dyn SymmetricOperator,
    pub factor: &'a LowRank<'a>,
    /// The ridge on each row.
    pub shifts: &'a [f64],
    pub cells: &'a Cells,
    /// The most points in a block: a cell and its neighbours.
    pub block_size: usize,
}

/// The points of one block.
pub(super) struct Neighbourhood {
    /// The neighbours, then the cell.
    pub indices: Vec<usize>,
    /// How many of them are the cell.
    pub own: usize,
    /// The entries of A that the search touched.
    pub touched: u64,
}

impl NeighbourSearch<'_> {
    /// The points of earlier cells that tell most about `cell`, then its own points.
    pub fn around(&self, cell: usize) -> Neighbourhood {
        let own = &self.cells.members()[cell];
        let count = self.block_size.saturating_sub(own.len());

        // The candidates, and their kernel values with the cell.
        let near = self.cells.nearest_before(cell, (POOL * count).div_ceil(own.len()));
        let pool: Vec<usize> =
            near.iter().flat_map(|&near| &self.cells.members()[near]).copied().collect();
        let weights: Vec<f32> = pool.iter().map(|&index| self.openness(index)).collect();
        let mut entries = Matrix::<f32>::default();
        let touched = self.a.block(Target::Single(&mut entries), &pool, own);

        // A candidate scores by its place in the list of one of the cell's points. By strength alone
        // the densest part of the cell would take all the neighbours.
        let mut scores = vec![0.0f32; pool.len()];
        let mut keys = Vec::new();
        for (j, &index) in own.iter().enumerate() {
            let need = self.openness(index);
            let strengths = entries.col(j).iter().zip(&weights).map(|(entry, w)| entry * w);
            for (place, found) in strongest(&mut keys, strengths, count).enumerate() {
                let score = need * found.magnitude / (place + 1) as f32;
                scores[found.position] = scores[found.position].max(score);
            }
        }

        // A random factor thins the lists with distance, because near points repeat each other.
        let mut stream = Stream::new(0, "thinning", cell as u64);
        let weighted = scores.iter().zip(&weights).map(|(score, weight)| score * weight);
        let thinned = weighted.map(|score| score / (1.0 - stream.uniform()) as f32);
        let chosen = strongest(&mut keys, thinned, count).map(|found| pool[found.position]);

        let indices = chosen.chain(own.iter().copied()).collect();
        Neighbourhood { indices, own: own.len(), touched }
    }

    /// From 0 for a point that F has explained, which tells and needs nothing more, to 1.
    fn openness(&self, index: usize) -> f32 {
        let left = self.factor.remaining()[index];
        (left / (left + self.shifts[index])).sqrt().sqrt() as f32
    }
}

struct Found {
    magnitude: f32,
    position: usize,
}

/// The `count` largest magnitudes among `values`, largest first. `keys` is scratch.
fn strongest(
    keys: &mut Vec<u64>,
    values: impl Iterator<Item = f32>,
    count: usize,
) -> impl Iterator<Item = Found> {
    // Magnitudes order as their bits do, and integers sort several times faster than pairs. So a key
    // has the inverted magnitude in its upper half and the position in its lower.
    let key = |value: f32, position: u64| u64::from(!value.abs().to_bits()) << 32 | position;
    keys.clear();
    keys.extend(values.zip(0..).map(|(value, position)| key(value, position)));

    if keys.len() > count {
        keys.select_nth_unstable(count);
        keys.truncate(count);
    }
    keys.sort_unstable();

    keys.iter().map(|&key| Found {
        magnitude: f32::from_bits(!(key >> 32) as u32),
        position: key as u32 as usize,
    })
}
