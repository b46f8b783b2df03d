//! The k-d split that groups nearby points into tiles.

use crate::points::Points;

/// An indicator gets a split of its own if each side has this many points. A smaller tile would
/// be mostly padding.
const COMMON: f64 = 32.0;
/// A scaled gap that makes a tile too wide for the fast forms, so that even one point is set apart.
const WIDE_GAP: f64 = 4.0;
/// Splits on indicators can be lopsided, so they stop at this depth.
const DEEPEST: usize = 128;

/// The indices of the points, in groups of at most `size`.
pub(crate) fn groups(points: &Points, scales: &[f64], size: usize) -> Vec<Vec<usize>> {
    let mut indices: Vec<usize> = (0..points.count).collect();
    Splitter { points, scales, size }.split(&mut indices, 0)
}

struct Splitter<'a> {
    points: &'a Points,
    scales: &'a [f64],
    size: usize,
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
        let spreads = self.spreads(indices);
        let middle = (depth < DEEPEST).then(|| self.by_indicator(indices, &spreads)).flatten();
        let middle = middle.unwrap_or_else(|| self.by_median(indices, &spreads));
        let (left, right) = indices.split_at_mut(middle);
        let (mut left, right) = if len < 8192 {
            (self.split(left, depth + 1), self.split(right, depth + 1))
        } else {
            rayon::join(|| self.split(left, depth + 1), || self.split(right, depth + 1))
        };
        left.extend(right);
        left
    }

    /// Splits on the best common indicator, or else sets apart all points that have a rare one.
    fn by_indicator(&self, indices: &mut [usize], spreads: &[Spread]) -> Option<usize> {
        let common = spreads.iter().filter(|s| s.minority.is_some_and(|(_, n)| n >= COMMON));
        let best = common.max_by(|a, b| a.variance.total_cmp(&b.variance));
        let chosen: Vec<&Spread> = match best {
            Some(spread) => vec![spread],
            None => spreads.iter().filter(|spread| spread.minority.is_some()).collect(),
        };
        let mut middle = 0;
        for i in 0..indices.len() {
            let x = self.points.get(indices[i]);
            if chosen.iter().any(|s| s.minority.is_some_and(|(value, _)| x[s.feature] == value)) {
                indices.swap(i, middle);
                middle += 1;
            }
        }
        let pays = middle as f64 >= COMMON || chosen.iter().any(|spread| spread.gap > WIDE_GAP);
        (pays && (1..=indices.len() / 2).contains(&middle)).then_some(middle)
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
        self.points.bound(&mut low, &mut high, indices);
        for &index in indices {
            let shifted = self.points.get(index).iter().zip(&low).map(|(x, low)| x - low);
            for ((sum, square), x) in sums.iter_mut().zip(&mut squares).zip(shifted) {
                *sum += x;
                *square += x * x;
            }
        }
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
