//! Blocks of points that lie near each other, where the residual is large.

use sketchmo_linalg::{AsView, check_finite, vector};

use crate::kd_tree::{KdTree, LEAF_SIZE};
use crate::maker::Maker;
use crate::sampler::checked_block_size;
use crate::{Draw, Error, Sampler};

pub(super) const MAKER: Maker = Maker::Blocks(|request| match request.kernel_points() {
    Some(points) => Ok(Box::new(Neighbours::new(points, request.block_size())?)),
    None => {
        let requirement = "another one: only a kernel has neighbours; a sparse matrix has graph";
        Err(Error::invalid("the sampler", "neighbours", requirement))
    }
});

/// Added to a squared residual, as a share of the mean, so that a solved point still has some pull.
const RESIDUAL_FLOOR: f32 = 0.01;

/// Picks a centre with a large residual, and the points nearest to it.
///
/// A kernel matrix couples near points most strongly, so a block of neighbours removes far more
/// error than a uniform one. Points with a large residual count as nearer than they are. In a
/// batch of one the centre has the largest residual; in a larger batch it is random, in proportion
/// to the residual's fourth power. Where no residual is kept it is uniform.
///
/// The draws depend on the iterate, so the paper's theorem does not cover them.
#[derive(Clone, Debug)]
pub struct Neighbours {
    tree: KdTree,
    block_size: usize,
}

/// The centre of a block, and the squared residuals that it was chosen among.
struct Centre {
    index: usize,
    mean_residual: f64,
    largest_residual: f64,
}

/// A point that may join the block. Candidates sort by score, and then by index.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    /// Scores are not negative, so their bits sort as they do.
    score_bits: u32,
    index: usize,
}

impl Neighbours {
    /// Blocks of up to `block_size` rows of `points`, by Euclidean distance.
    ///
    /// # Errors
    ///
    /// If there are no points, a coordinate is not finite, or the block size is 0.
    pub fn new(points: &(impl AsView + ?Sized), block_size: usize) -> Result<Self, Error> {
        let rows = points.as_view();
        let block_size = checked_block_size(rows.nrows(), block_size)?;
        check_finite("points", rows)?;
        Ok(Self { tree: KdTree::new(rows), block_size })
    }

    fn centre(&self, draw: &Draw) -> Centre {
        let n = self.population();
        let uniform =
            || Centre { index: draw.stream().below(n), mean_residual: 1.0, largest_residual: 1.0 };

        let Some(residual) = draw.residual() else { return uniform() };
        let (largest, total) = largest_and_total(residual);
        let is_informative = largest > 0.0 && total.is_finite();
        if !is_informative {
            return uniform();
        }

        let index = if draw.batch_size() == 1 {
            residual.iter().position(|&value| value == largest)
        } else {
            let weights = || residual.iter().map(|value| (value.max(0.0) / largest).powi(2));
            let mut remaining = draw.stream().uniform() * weights().sum::<f64>();
            weights().position(|weight| {
                remaining -= weight;
                remaining < 0.0
            })
        };
        Centre {
            index: index.unwrap_or(0),
            mean_residual: total / n as f64,
            largest_residual: largest,
        }
    }
}

impl Sampler for Neighbours {
    fn population(&self) -> usize {
        self.tree.indices.len()
    }

    fn block_size(&self) -> usize {
        self.block_size
    }

    fn sample(&self, out: &mut Vec<usize>, draw: &Draw) {
        let tree = &self.tree;
        let centre = self.centre(draw);
        let origin = tree.point(tree.places[centre.index]);
        let wanted = self.block_size - 1;

        // score = squared distance / pull, where the pull is the eighth root of the squared
        // residual.
        let pull = |residual: f64| {
            ((residual / centre.mean_residual) as f32 + RESIDUAL_FLOOR).sqrt().sqrt().sqrt()
        };
        let strongest_pull = pull(centre.largest_residual);

        let mut leaves: Vec<_> =
            tree.leaves.iter().map(|leaf| (leaf.squared_distance(origin), leaf)).collect();
        leaves.sort_unstable_by_key(|(distance, leaf)| (distance.to_bits(), leaf.places.start));

        // From near leaves to far ones, until not even the strongest pull could beat the cutoff.
        let mut nearest = Vec::with_capacity(2 * self.block_size + LEAF_SIZE);
        let mut cutoff = f32::INFINITY;
        for (distance, leaf) in leaves {
            if distance >= cutoff * strongest_pull {
                break;
            }
            for place in leaf.places.clone() {
                let index = tree.indices[place];
                let residual = draw.residual().map_or(1.0, |residual| residual[index]);
                let score = tree.squared_distance(place, origin) / pull(residual);
                let is_worth_drawing = residual >= 0.0;
                if score < cutoff && is_worth_drawing && index != centre.index {
                    nearest.push(Candidate { score_bits: score.to_bits(), index });
                }
            }
            // The slack spreads the cost of a selection over many candidates.
            if nearest.len() > wanted + wanted / 2 {
                cutoff = keep_best(&mut nearest, wanted);
            }
        }
        if nearest.len() > wanted {
            keep_best(&mut nearest, wanted);
        }

        out.extend(nearest.iter().map(|candidate| candidate.index));
        out.push(centre.index);
        out.sort_unstable_by_key(|&index| tree.places[index]);
    }

    fn name(&self) -> &str {
        "neighbours"
    }

    fn reads_residual(&self) -> bool {
        true
    }
}

/// Keeps the `count` candidates of least score, and returns the least score that it dropped.
fn keep_best(candidates: &mut Vec<Candidate>, count: usize) -> f32 {
    let (_, first_dropped, _) = candidates.select_nth_unstable(count);
    let cutoff = f32::from_bits(first_dropped.score_bits);
    candidates.truncate(count);
    cutoff
}

/// The largest value and the sum of the positive ones, in lanes that vectorise.
fn largest_and_total(values: &[f64]) -> (f64, f64) {
    const LANES: usize = 8;
    let mut largest = [0.0f64; LANES];
    let mut total = [0.0; LANES];
    let mut take = |values: &[f64]| {
        for (lane, &value) in values.iter().enumerate() {
            largest[lane] = if value > largest[lane] { value } else { largest[lane] };
            total[lane] += if value > 0.0 { value } else { 0.0 };
        }
    };

    let (whole, rest) = values.as_chunks::<LANES>();
    whole.iter().for_each(|chunk| take(chunk));
    take(rest);
    (vector::largest(&largest), total.iter().sum())
}
