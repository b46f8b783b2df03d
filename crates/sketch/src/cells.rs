//! A partition of points into compact cells.

use sketchmo_linalg::{AsView, Matrix, check_finite, vector};

use crate::sampler::checked_block_size;
use crate::{Error, Stream};

/// Points that stand for a cell when its neighbours are sought. Its centre would hide the outlying
/// ones, which need their neighbours most.
const LANDMARKS: usize = 16;
/// Cells that are measured from a landmark for each that is wanted.
const SHORTLIST: usize = 6;

/// Cuts points into cells of equal size that are near each other, and puts those in a random order.
///
/// It splits recursively between two means, so the cuts follow clusters and correlated features.
#[derive(Clone, Debug)]
pub struct Cells {
    members: Vec<Vec<usize>>,
    /// For each cell in turn, the columns of its landmarks.
    landmarks: Matrix<f32>,
    /// The least and the largest value in each of those columns.
    ranges: Vec<(f32, f32)>,
}

impl Cells {
    /// Cells of `size` rows of `points`, by Euclidean distance. One may be short.
    pub fn new(points: &(impl AsView + ?Sized), size: usize, seed: u64) -> Result<Self, Error> {
        let view = points.as_view();
        let (n, d) = view.shape();
        let size = checked_block_size(n, size)?;
        check_finite("points", view)?;
        let mut columns = Matrix::from_fn(d, n, |f, i| view[(i, f)] / 2.0 - view[(0, f)] / 2.0);
        columns.scale(vector::unit_scale(vector::largest(columns.as_slice())));

        let mut order: Vec<(f64, usize)> = (0..n).map(|index| (0.0, index)).collect();
        let (mut stream, mut parts) = (Stream::new(seed, "cells", 0), vec![&mut order[..]]);
        let mut members: Vec<Vec<usize>> = Vec::new();
        while let Some(part) = parts.pop() {
            if part.len() <= size {
                members.push(part.iter().map(|&(_, index)| index).collect());
                continue;
            }
            // Whole cells on the left, and never so few on a side that the tree grows deep.
            let (count, left) = (part.len().div_ceil(size), project(&columns, part, &mut stream));
            let least = count.div_ceil(10);
            let cut = size * ((left + size / 2) / size).clamp(least, count - least);
            part.select_nth_unstable_by(cut, |a, b| a.0.total_cmp(&b.0));
            parts.extend(<[_; 2]>::from(part.split_at_mut(cut)));
        }
        stream.shuffle(&mut members);
        let mut landmarks = Matrix::zeros(LANDMARKS, d * members.len());
        for (cell, indices) in members.iter().enumerate() {
            // Each is the member farthest from the mean and from those before it.
            let mut last = mean(&columns, indices.iter().copied());
            let mut gaps = vec![f64::INFINITY; indices.len()];
            for place in 0..LANDMARKS {
                (0..d).for_each(|f| landmarks[(place, cell * d + f)] = last[f] as f32);
                for (gap, &index) in gaps.iter_mut().zip(indices) {
                    *gap = gap.min(squared_distance(columns.col(index), &last));
                }
                let farthest = (0..gaps.len()).max_by(|&a, &b| gaps[a].total_cmp(&gaps[b]));
                last.copy_from_slice(columns.col(indices[farthest.unwrap_or(0)]));
            }
        }
        let range = |column| {
            let widen = |(low, high): (f32, f32), &x: &f32| (low.min(x), high.max(x));
            landmarks.col(column).iter().fold((f32::INFINITY, f32::NEG_INFINITY), widen)
        };
        let ranges = (0..landmarks.ncols()).map(range).collect();
        Ok(Self { members, landmarks, ranges })
    }

    /// The points of each cell.
    pub fn members(&self) -> &[Vec<usize>] {
        &self.members
    }

    /// Up to `count` of the cells before `cell`, such that each part of it has its nearest ones.
    pub fn nearest_before(&self, cell: usize, count: usize) -> Vec<usize> {
        let d = self.landmarks.ncols() / self.members.len();
        let of = |cell: usize| {
            self.landmarks.as_slice()[cell * d * LANDMARKS..][..d * LANDMARKS]
                .as_chunks::<LANDMARKS>()
                .0
        };
        // The squared distance from landmark `place` of one cell to the nearest of another's.
        let gap = |(from, place): (usize, usize), to: usize| {
            let mut sums = [0.0f32; LANDMARKS];
            for (own, others) in of(from).iter().zip(of(to)) {
                sums.iter_mut()
                    .zip(others)
                    .for_each(|(sum, x)| *sum += (x - own[place]) * (x - own[place]));
            }
            sums.map(f32::to_bits).into_iter().min().unwrap_or(0)
        };
        let least = |mut pairs: Vec<(u32, usize)>, count: usize| {
            if pairs.len() > count {
                pairs.select_nth_unstable(count);
                pairs.truncate(count);
            }
            pairs.sort_unstable();
            pairs.into_iter().map(|(_, other)| other).collect::<Vec<_>>()
        };
        // The squared distance from each landmark to the box around another cell's, which is at most
        // the gap. Each landmark needs its own shortlist, since a cell can span clusters.
        let to_box = |other: usize| {
            let mut sums = [0.0f32; LANDMARKS];
            for (own, &(low, high)) in of(cell).iter().zip(&self.ranges[other * d..]) {
                for (sum, x) in sums.iter_mut().zip(own) {
                    let outside = (low - x).max(x - high).max(0.0);
                    *sum += outside * outside;
                }
            }
            sums.map(f32::to_bits)
        };
        let bounds: Vec<_> = (0..cell).map(to_box).collect();
        let list = |place: usize| {
            let near =
                least(bounds.iter().map(|all| all[place]).zip(0..).collect(), SHORTLIST * count);
            least(near.iter().map(|&other| (gap((cell, place), other), other)).collect(), count)
        };
        let (lists, mut chosen) = ((0..LANDMARKS).map(list).collect::<Vec<_>>(), Vec::new());
        for other in (0..count.min(cell)).flat_map(|turn| lists.iter().map(move |list| list[turn]))
        {
            if chosen.len() < count && !chosen.contains(&other) {
                chosen.push(other);
            }
        }
        chosen
    }
}

fn squared_distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b) * (a - b)).sum()
}

fn mean(columns: &Matrix, indices: impl Iterator<Item = usize>) -> Vec<f64> {
    let (mut sum, mut count) = (vec![0.0; columns.nrows()], 0.0);
    for index in indices {
        sum.iter_mut().zip(columns.col(index)).for_each(|(sum, x)| *sum += x);
        count += 1.0;
    }
    sum.into_iter().map(|sum| sum / f64::max(count, 1.0)).collect()
}

/// Writes each point's signed distance from the plane between two means, and counts the negative
/// ones. The means come from Lloyd's steps on a sample.
fn project(columns: &Matrix, part: &mut [(f64, usize)], stream: &mut Stream) -> usize {
    let sample: Vec<usize> = match part.len() {
        0..=256 => part.iter().map(|&(_, index)| index).collect(),
        length => (0..256).map(|_| part[stream.below(length)].1).collect(),
    };
    let side = |[a, b]: &[Vec<f64>; 2], index: usize| {
        let terms = columns.col(index).iter().zip(a.iter().zip(b));
        terms.map(|(x, (a, b))| (b - a) * (x - (a + b) / 2.0)).sum::<f64>()
    };
    let (mut best, mut widest) = ([Vec::new(), Vec::new()], -1.0);
    for _ in 0..3 {
        let mut means = [0; 2].map(|_| columns.col(sample[stream.below(sample.len())]).to_vec());
        let mut left = Vec::new();
        for _ in 0..3 {
            let right: Vec<usize>;
            (left, right) = sample.iter().partition(|&&index| side(&means, index) < 0.0);
            means = [&left, &right].map(|half| mean(columns, half.iter().copied()));
        }
        let gap = squared_distance(&means[0], &means[1]);
        let explained = gap * (left.len() * (sample.len() - left.len())) as f64;
        if explained > widest {
            (best, widest) = (means, explained);
        }
    }
    part.iter_mut().for_each(|(place, index)| *place = side(&best, *index));
    part.iter().filter(|(place, _)| *place < 0.0).count()
}
