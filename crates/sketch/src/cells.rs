//! A partition of points into compact cells.

use sketchmo_linalg::{AsView, Matrix, check_finite, vector};

use crate::sampler::checked_block_size;
use crate::{Error, Stream};

/// Cuts points into cells of equal size that are near each other, and puts those in a random order.
///
/// It splits recursively between two means, so the cuts follow clusters and correlated features.
#[derive(Clone, Debug)]
pub struct Cells {
    members: Vec<Vec<usize>>,
    /// A column for each cell.
    centres: Matrix,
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
        let mut centres = Matrix::zeros(d, members.len());
        for (cell, indices) in members.iter().enumerate() {
            centres.col_mut(cell).copy_from_slice(&mean(&columns, indices.iter().copied()));
        }
        Ok(Self { members, centres })
    }

    /// The points of each cell.
    pub fn members(&self) -> &[Vec<usize>] {
        &self.members
    }

    /// Up to `count` of the cells before `cell`: those whose centres are nearest to its own.
    pub fn nearest_before(&self, cell: usize, count: usize) -> Vec<usize> {
        let distance = |other: usize| {
            let pairs = self.centres.col(other).iter().zip(self.centres.col(cell));
            (pairs.map(|(a, b)| (a - b) * (a - b)).sum::<f64>().to_bits(), other)
        };
        let mut earlier: Vec<(u64, usize)> = (0..cell).map(distance).collect();
        if earlier.len() > count {
            earlier.select_nth_unstable(count);
        }
        earlier.into_iter().take(count).map(|(_, other)| other).collect()
    }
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
        let gap: f64 = means[0].iter().zip(&means[1]).map(|(a, b)| (a - b) * (a - b)).sum();
        let explained = gap * (left.len() * (sample.len() - left.len())) as f64;
        if explained > widest {
            (best, widest) = (means, explained);
        }
    }
    part.iter_mut().for_each(|(place, index)| *place = side(&best, *index));
    part.iter().filter(|(place, _)| *place < 0.0).count()
}
