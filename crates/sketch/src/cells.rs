//! A partition of points into compact cells.

use sketchmo_linalg::{AsView, Matrix, check_finite, vector};

use crate::box_tree::{BoxTree, Interval};
use crate::sampler::checked_block_size;
use crate::two_means::{self, mean, squared_distance};
use crate::{Error, Stream};

/// Points that stand for a cell when its neighbours are sought. Its centre would hide the outlying
/// ones, which need their neighbours most.
const LANDMARKS: usize = 16;
/// Cells that are measured from a landmark for each that is wanted.
const SHORTLIST: usize = 6;
/// With more features than this a tree rules out too few cells, and all are measured.
const MOST_TREE_FEATURES: usize = 4;
/// A tree is searched if there are this many earlier cells for each on a shortlist.
const LEAST_TREE_CHOICE: usize = 4;
/// A search goes this much farther than it must, so that rounding cannot lose a cell.
const SEARCH_MARGIN: f32 = 1.001;

/// Cuts points into cells of equal size that are near each other, and puts those in a random order.
///
/// It splits recursively between two means, so the cuts follow clusters and correlated features.
#[derive(Clone, Debug)]
pub struct Cells {
    members: Vec<Vec<usize>>,
    features: usize,
    /// For each cell in turn, and in it for each feature, the values at the cell's landmarks.
    landmarks: Vec<[f32; LANDMARKS]>,
    /// The range of each of those: together, the box around each cell's landmarks.
    intervals: Vec<Interval>,
    /// Over those boxes, if there are few features.
    tree: Option<BoxTree>,
}

/// A cell and its squared distance from a landmark. These sort by distance, and then by cell.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    /// Distances are not negative, so their bits sort as they do.
    distance_bits: u32,
    cell: usize,
}

impl Cells {
    /// Cells of `size` rows of `points`, by Euclidean distance. One may be short.
    ///
    /// # Errors
    ///
    /// If there are no points, a coordinate is not finite, or the size is 0.
    pub fn new(points: &(impl AsView + ?Sized), size: usize, seed: u64) -> Result<Self, Error> {
        let rows = points.as_view();
        let (n, features) = rows.shape();
        let size = checked_block_size(n, size)?;
        check_finite("points", rows)?;

        // Halved before the subtraction, which then cannot overflow, and scaled to suit `f32`.
        let offset = |f, i| rows[(i, f)] / 2.0 - rows[(0, f)] / 2.0;
        let mut columns = Matrix::from_fn(features, n, offset);
        columns.scale(vector::unit_scale(vector::largest(columns.as_slice())));

        let mut stream = Stream::new(seed, "cells", 0);
        let mut members = two_means::partition(&columns, size, &mut stream);
        stream.shuffle(&mut members);

        let landmarks: Vec<_> =
            members.iter().flat_map(|indices| choose_landmarks(&columns, indices)).collect();
        let intervals: Vec<_> = landmarks.iter().map(interval_around).collect();
        let has_few_features = (1..=MOST_TREE_FEATURES).contains(&features);
        let tree = has_few_features.then(|| BoxTree::new(&intervals, features));
        Ok(Self { members, features, landmarks, intervals, tree })
    }

    /// The points of each cell.
    pub fn members(&self) -> &[Vec<usize>] {
        &self.members
    }

    /// Up to `count` of the cells before `cell`, such that each part of it has its nearest ones.
    pub fn nearest_before(&self, cell: usize, count: usize) -> Vec<usize> {
        // Each landmark needs its own list, since a cell can span clusters. The cheap distance to
        // a box picks the few cells whose landmarks are worth measuring.
        let others = self.candidates_before(cell, SHORTLIST * count);
        let bounds: Vec<_> =
            others.iter().map(|&other| self.distances_to_box(cell, other)).collect();
        let nearest_to = |landmark: usize| {
            let by_box = bounds
                .iter()
                .zip(&others)
                .map(|(bound, &other)| Candidate { distance_bits: bound[landmark], cell: other });
            let by_landmarks = nearest(by_box, SHORTLIST * count).into_iter().map(|other| {
                let distance_bits = self.distance_to_landmarks(cell, landmark, other);
                Candidate { distance_bits, cell: other }
            });
            nearest(by_landmarks, count)
        };
        let lists: Vec<_> = (0..LANDMARKS).map(nearest_to).collect();

        // The landmarks take turns to name their next nearest cell.
        let mut chosen = Vec::new();
        for turn in 0..count.min(cell) {
            for list in &lists {
                if chosen.len() < count && !chosen.contains(&list[turn]) {
                    chosen.push(list[turn]);
                }
            }
        }
        chosen
    }

    /// Cells before `cell`, among which are the `count` boxes nearest to each of its landmarks.
    fn candidates_before(&self, cell: usize, count: usize) -> Vec<usize> {
        let is_worth_a_search = count > 0 && cell >= LEAST_TREE_CHOICE * count;
        let Some(tree) = self.tree.as_ref().filter(|_| is_worth_a_search) else {
            return (0..cell).collect();
        };

        let landmarks = self.landmarks_of(cell);
        let centre: Vec<f32> = landmarks.iter().map(|values| values[0]).collect();
        let from_centre = |landmark: usize| {
            landmarks.iter().map(|values| (values[landmark] - values[0]).powi(2)).sum::<f32>()
        };
        let radius = (0..LANDMARKS).map(from_centre).fold(0.0, f32::max).sqrt();

        // If `count` boxes are within d of the centre, a landmark's nearest are within d + 2·radius.
        let mut search = tree.nearest_first(&centre, cell);
        let mut found: Vec<_> = search.by_ref().take(count).collect();
        let reach = SEARCH_MARGIN * (found[count - 1].distance + 2.0 * radius);
        found.extend(search.take_while(|other| other.distance <= reach));
        found.into_iter().map(|other| other.number).collect()
    }

    fn landmarks_of(&self, cell: usize) -> &[[f32; LANDMARKS]] {
        &self.landmarks[cell * self.features..][..self.features]
    }

    /// The bits of the squared distance from one landmark of `cell` to the nearest of `other`'s.
    fn distance_to_landmarks(&self, cell: usize, landmark: usize, other: usize) -> u32 {
        let mut sums = [0.0f32; LANDMARKS];
        for (own, others) in self.landmarks_of(cell).iter().zip(self.landmarks_of(other)) {
            for (sum, x) in sums.iter_mut().zip(others) {
                *sum += (x - own[landmark]) * (x - own[landmark]);
            }
        }
        sums.map(f32::to_bits).into_iter().min().unwrap_or(0)
    }

    /// The bits of the squared distance from each landmark of `cell` to the box around `other`'s,
    /// which is at most the distance to any of them.
    fn distances_to_box(&self, cell: usize, other: usize) -> [u32; LANDMARKS] {
        let intervals = &self.intervals[other * self.features..];
        let mut sums = [0.0f32; LANDMARKS];
        for (own, interval) in self.landmarks_of(cell).iter().zip(intervals) {
            for (sum, x) in sums.iter_mut().zip(own) {
                let outside = interval.distance(*x);
                *sum += outside * outside;
            }
        }
        sums.map(f32::to_bits)
    }
}

fn interval_around(values: &[f32; LANDMARKS]) -> Interval {
    Interval {
        low: values.iter().copied().fold(f32::INFINITY, f32::min),
        high: values.iter().copied().fold(f32::NEG_INFINITY, f32::max),
    }
}

/// The landmarks of one cell, feature by feature, by farthest-point sampling: first the mean, and
/// then each time the member farthest from all before it.
fn choose_landmarks(columns: &Matrix, indices: &[usize]) -> Vec<[f32; LANDMARKS]> {
    let mut landmarks = vec![[0.0; LANDMARKS]; columns.nrows()];
    let mut latest = mean(columns, indices);
    let mut gaps = vec![f64::INFINITY; indices.len()];

    for landmark in 0..LANDMARKS {
        for (feature, &value) in landmarks.iter_mut().zip(&latest) {
            feature[landmark] = value as f32;
        }
        for (gap, &index) in gaps.iter_mut().zip(indices) {
            *gap = gap.min(squared_distance(columns.col(index), &latest));
        }
        let farthest = (0..gaps.len()).max_by(|&a, &b| gaps[a].total_cmp(&gaps[b]));
        latest.copy_from_slice(columns.col(indices[farthest.unwrap_or(0)]));
    }
    landmarks
}

/// The cells of the `count` nearest candidates, nearest first.
fn nearest(candidates: impl Iterator<Item = Candidate>, count: usize) -> Vec<usize> {
    let mut candidates: Vec<_> = candidates.collect();
    if candidates.len() > count {
        candidates.select_nth_unstable(count);
        candidates.truncate(count);
    }
    candidates.sort_unstable();
    candidates.into_iter().map(|candidate| candidate.cell).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tree_finds_the_cells_that_measuring_all_would_among_far_fewer() {
        for features in 1..=3 {
            // Denser towards one corner, and with many repeated coordinates.
            let mut stream = Stream::new(0, "points", 0);
            let coordinate = |_, _| (300.0 * stream.uniform()).round().powi(2);
            let cells = Cells::new(&Matrix::from_fn(16_000, features, coordinate), 8, 0).unwrap();
            let without_tree = Cells { tree: None, ..cells.clone() };

            let mut measured = 0;
            let mut earlier = 0;
            for cell in (0..cells.members().len()).step_by(23) {
                assert_eq!(cells.nearest_before(cell, 4), without_tree.nearest_before(cell, 4));
                measured += cells.candidates_before(cell, SHORTLIST * 4).len();
                earlier += cell;
            }
            assert!(5 * measured < earlier, "{measured} of {earlier} cells were measured");
        }
    }
}
