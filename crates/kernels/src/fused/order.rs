//! The k-d split that groups nearby points into tiles.

use super::context::Context;
use crate::points::Points;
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
/// From this many points, the two parts of a group are split on two threads.
const PARALLEL_POINTS: usize = 8192;
/// The relative rounding error that the test for a two-valued feature allows.
const TWO_VALUED_SLACK: f64 = 1e-9;

/// The indices of the points, in groups of at most `size`.
pub(super) fn groups(context: &Context, points: &Points, size: usize) -> Vec<Vec<usize>> {
    let mut indices: Vec<usize> = (0..points.count).collect();
    let splitter = Splitter { points, scales: &context.shape.scales, size, level: context.level };
    splitter.split(&mut indices, 0)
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
    /// Present if the feature is an indicator: it takes two values.
    minority: Option<Minority>,
}

/// The rarer value of an indicator, and how many points have it.
#[derive(Clone, Copy)]
struct Minority {
    value: f64,
    count: f64,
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
        let (mut left, right) = if len < PARALLEL_POINTS {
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
            if let Some(middle) = self.by_common(indices, &spreads) {
                return middle;
            }
            // Rare indicators go together, where they make one slow tile instead of many.
            let rare: Vec<&Spread> = spreads.iter().filter(|s| s.minority.is_some()).collect();
            if let Some(middle) = self.set_apart(indices, &rare) {
                return middle;
            }
        }
        self.by_median(indices, &spreads)
    }

    /// Splits on the common indicator of largest variance.
    fn by_common(&self, indices: &mut [usize], spreads: &[Spread]) -> Option<usize> {
        let is_common = |spread: &&Spread| spread.minority.is_some_and(|rare| rare.count >= COMMON);
        let widest =
            spreads.iter().filter(is_common).max_by(|a, b| a.variance.total_cmp(&b.variance))?;
        self.set_apart(indices, &[widest])
    }

    /// Moves the points with the rarer value of any of the `indicators` to the front, if that pays.
    fn set_apart(&self, indices: &mut [usize], indicators: &[&Spread]) -> Option<usize> {
        let (rare, rest): (Vec<usize>, Vec<usize>) = indices.iter().partition(|&&index| {
            let x = self.points.get(index);
            indicators.iter().any(|s| s.minority.is_some_and(|rare| x[s.feature] == rare.value))
        });

        let fills_a_tile = rare.len() as f64 >= COMMON;
        let would_widen_a_tile = !rare.is_empty() && indicators.iter().any(|s| s.gap > WIDE_GAP);
        let leaves_enough = rest.len() as f64 >= COMMON;
        let pays = (fills_a_tile || would_widen_a_tile) && leaves_enough;
        if !pays {
            return None;
        }

        indices[..rare.len()].copy_from_slice(&rare);
        indices[rare.len()..].copy_from_slice(&rest);
        Some(rare.len())
    }

    /// Splits the feature of largest variance near its median, so that one side is full tiles.
    fn by_median(&self, indices: &mut [usize], spreads: &[Spread]) -> usize {
        let middle = indices.len().div_ceil(self.size) / 2 * self.size;
        if let Some(widest) = spreads.iter().max_by(|a, b| a.variance.total_cmp(&b.variance)) {
            let key = |&index: &usize| (self.points.get(index)[widest.feature], index);
            let mut keyed: Vec<(f64, usize)> = indices.iter().map(key).collect();
            keyed.select_nth_unstable_by(middle, |(a, _), (b, _)| a.total_cmp(b));
            indices.iter_mut().zip(keyed).for_each(|(index, (_, sorted))| *index = sorted);
        }
        middle
    }

    /// The features that vary.
    fn spreads(&self, indices: &[usize]) -> Vec<Spread> {
        let d = self.points.features;
        let n = indices.len() as f64;

        // The box, and the first two moments about its low corner.
        let mut low = vec![0.0; d];
        let mut high = vec![0.0; d];
        let mut sums = vec![0.0; d];
        let mut squares = vec![0.0; d];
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
            let range = high[k] - low[k];
            let scale = self.scales[k];

            // On [0, range], x² ≤ range · x, with equality only at the two ends.
            let two_valued = squares[k] >= (1.0 - TWO_VALUED_SLACK) * range * sums[k];
            let at_high = (sums[k] / range).round();
            let minority = if 2.0 * at_high <= n {
                Minority { value: high[k], count: at_high }
            } else {
                Minority { value: low[k], count: n - at_high }
            };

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
