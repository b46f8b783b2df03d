//! The k-d split that groups nearby points into tiles.

use crate::points::Points;
use crate::shape::Shape;
use crate::simd::{Level, dispatch};

/// An indicator gets a split of its own if each side has this many points. A smaller tile would
/// be mostly padding.
const COMMON: f64 = 32.0;
/// A scaled gap that makes a tile too wide for the fast forms, so that even one point is set apart.
const WIDE_GAP: f64 = 4.0;
/// Splits on indicators can be lopsided, so they stop at this depth.
const DEEPEST: usize = 128;
/// A large group looks for common indicators in about this many of its points first.
const SAMPLE: usize = 1024;

/// The indices of the points, in groups of at most `size`.
pub(crate) fn groups(
    (shape, level): (&Shape, Level),
    points: &Points,
    size: usize,
) -> Vec<Vec<usize>> {
    let mut indices: Vec<usize> = (0..points.count).collect();
    Splitter { points, scales: &shape.scales, size, level }.split(&mut indices, 0)
}

struct Splitter<'a> {
    points: &'a Points,
    scales: &'a [f64],
    size: usize,
    level: Level,
}

/// How one feature varies in a group, in scaled units.
struct Spread {
    feature: usize,
    variance: f64,
    gap: f64,
    /// If the feature takes two values: the rarer one, and how many points have it.
    minority: Option<(f64, f64)>,
}

impl Splitter<'_> {
    fn split(&self, indices: &mut [usize], depth: usize) -> Vec<Vec<usize>> {
        let len = indices.len();
        if len <= self.size {
            // In the user's order, so that gathers and scatters move forwards.
            indices.sort_unstable();
            return if len == 0 { Vec::new() } else { vec![indices.to_vec()] };
        }
        let middle = self.divide(indices, depth < DEEPEST);
        let (left, right) = indices.split_at_mut(middle);
        let (mut left, right) = if len < 8192 {
            (self.split(left, depth + 1), self.split(right, depth + 1))
        } else {
            rayon::join(|| self.split(left, depth + 1), || self.split(right, depth + 1))
        };
        left.extend(right);
        left
    }

    /// Reorders a group into two parts, and returns the length of the first.
    fn divide(&self, indices: &mut [usize], by_indicators: bool) -> usize {
        if by_indicators && indices.len() >= 4 * SAMPLE {
            let sample: Vec<usize> =
                indices.iter().step_by(indices.len() / SAMPLE).copied().collect();
            if let Some(middle) = self.by_common(indices, &self.spreads(&sample)) {
                return middle;
            }
        }
        let spreads = self.spreads(indices);
        if by_indicators {
            // Rare indicators go together, where they make one slow tile instead of many.
            let all: Vec<&Spread> = spreads.iter().filter(|s| s.minority.is_some()).collect();
            if let Some(middle) =
                self.by_common(indices, &spreads).or_else(|| self.set_apart(indices, &all))
            {
                return middle;
            }
        }
        self.by_median(indices, &spreads)
    }

    /// Splits on the common indicator of largest variance.
    fn by_common(&self, indices: &mut [usize], spreads: &[Spread]) -> Option<usize> {
        let common = spreads.iter().filter(|s| s.minority.is_some_and(|(_, n)| n >= COMMON));
        self.set_apart(indices, &[common.max_by(|a, b| a.variance.total_cmp(&b.variance))?])
    }

    /// Moves the points with the rarer value of any of the `indicators` to the front, if that pays.
    fn set_apart(&self, indices: &mut [usize], indicators: &[&Spread]) -> Option<usize> {
        let (rare, rest): (Vec<usize>, Vec<usize>) = indices.iter().partition(|&&index| {
            let x = self.points.get(index);
            indicators.iter().any(|s| s.minority.is_some_and(|(value, _)| x[s.feature] == value))
        });
        let pays = rare.len() as f64 >= COMMON || indicators.iter().any(|s| s.gap > WIDE_GAP);
        (pays && !rare.is_empty() && rest.len() as f64 >= COMMON).then(|| {
            indices[..rare.len()].copy_from_slice(&rare);
            indices[rare.len()..].copy_from_slice(&rest);
            rare.len()
        })
    }

    /// Splits the feature of largest variance near its median, so that one side is full tiles.
    fn by_median(&self, indices: &mut [usize], spreads: &[Spread]) -> usize {
        let middle = indices.len().div_ceil(self.size) / 2 * self.size;
        if let Some(widest) = spreads.iter().max_by(|a, b| a.variance.total_cmp(&b.variance)) {
            let key = |&index: &usize| (self.points.get(index)[widest.feature], index);
            let mut keyed: Vec<(f64, usize)> = indices.iter().map(key).collect();
            keyed.select_nth_unstable_by(middle, |a, b| a.0.total_cmp(&b.0));
            indices.iter_mut().zip(keyed).for_each(|(index, (_, sorted))| *index = sorted);
        }
        middle
    }

    /// The features that vary.
    fn spreads(&self, indices: &[usize]) -> Vec<Spread> {
        let (d, n) = (self.points.features, indices.len() as f64);
        let [mut low, mut high, mut sums, mut squares] = [(); 4].map(|()| vec![0.0; d]);
        dispatch!(self.level, _s => {
            self.points.bound(&mut low, &mut high, indices);
            for &index in indices {
                let shifted = self.points.get(index).iter().zip(&low).map(|(x, low)| x - low);
                for ((sum, square), x) in sums.iter_mut().zip(&mut squares).zip(shifted) {
                    *sum += x;
                    *square += x * x;
                }
            }
        });
        let spread = |k: usize| {
            let (range, scale) = (high[k] - low[k], self.scales[k]);
            // On [0, range], x² ≤ range · x, with equality only at the two ends.
            let two_valued = squares[k] >= (1.0 - 1e-9) * range * sums[k];
            let ones = (sums[k] / range).round();
            let minority = if 2.0 * ones <= n { (high[k], ones) } else { (low[k], n - ones) };
            Spread {
                feature: k,
                variance: (squares[k] / n - (sums[k] / n).powi(2)) * scale * scale,
                gap: range * scale,
                minority: two_valued.then_some(minority),
            }
        };
        (0..d).filter(|&k| low[k] < high[k] && self.scales[k] > 0.0).map(spread).collect()
    }
}
