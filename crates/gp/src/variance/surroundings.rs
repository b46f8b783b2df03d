//! Finding the training rows around a query by trees, where the kernel has few features.

use rayon::prelude::*;
use sketchmo_linalg::{Error, Matrix};
use sketchmo_sketch::{Nearest, Stream};

/// Each sample of the rows is this many times smaller than the one before.
const THINNING: usize = 8;
/// Each sample gives one in this many of a wide neighbourhood's nominal count.
const SHARE_OF_SAMPLE: usize = 4;

pub(super) struct Surroundings {
    /// The training rows, and then the queries, where the kernel falls with the distance.
    points: Matrix,
    /// The training rows in a random order. Each sample is a beginning of it.
    shuffled: Vec<usize>,
    /// All rows first, and then ever fewer.
    samples: Vec<Nearest>,
}

impl Surroundings {
    /// The first `rows` of `points` are the training rows.
    pub fn new(points: Matrix, rows: usize) -> Result<Self, Error> {
        let mut shuffled: Vec<usize> = (0..rows).collect();
        Stream::new(0, "surroundings", 0).shuffle(&mut shuffled);

        let thinner = |&size: &usize| (size >= THINNING * THINNING).then_some(size / THINNING);
        let sizes: Vec<usize> = std::iter::successors(Some(rows), thinner).collect();
        let sample = |&size: &usize| {
            let mut chosen = Matrix::default();
            chosen.gather(&points, &shuffled[..size]);
            Nearest::new(&chosen)
        };
        let samples = sizes.par_iter().map(sample).collect::<Result<_, _>>()?;
        Ok(Self { points, shuffled, samples })
    }

    /// The `count` rows nearest to a query.
    pub fn nearest(&self, query: usize, count: usize) -> Vec<usize> {
        self.find(&self.samples[0], query, count).collect()
    }

    /// About `count` rows at all distances from a query. In a gap between clusters, the nearest
    /// rows all lie on one side and repeat each other.
    pub fn wide(&self, query: usize, count: usize) -> Vec<usize> {
        let each = count.div_ceil(SHARE_OF_SAMPLE);
        let mut rows: Vec<usize> =
            self.samples.iter().flat_map(|sample| self.find(sample, query, each)).collect();
        rows.sort_unstable();
        rows.dedup();
        rows
    }

    fn find(&self, sample: &Nearest, query: usize, count: usize) -> impl Iterator<Item = usize> {
        let row = self.points.view().row(self.shuffled.len() + query);
        let point: Vec<f64> = row.iter().copied().collect();
        sample.find(&point, count).into_iter().map(|place| self.shuffled[place])
    }
}
