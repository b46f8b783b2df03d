//! Scales that take the units out of a matrix's rows and columns.

use crate::magnitudes::magnitudes;
use crate::{Axis, Operator, Storage};

/// Sweeps end when every column sum is within this factor of their mean.
const BALANCED: f64 = 4.0;
/// Not every pattern can be balanced, and the scales of one that cannot grow at each sweep. So a
/// sweep is undone unless it narrows the spread of the sums by this factor.
const LEAST_GAIN: f64 = 1.5;
const MOST_SWEEPS: usize = 12;
/// A sum that is estimated from products can be too small by this factor, or too large by its root.
const CHANCE: f64 = 256.0;

/// Diagonal R and C, of powers of two, such that the magnitudes in each row of R·A·C sum to about
/// 1, and those in all columns to about the same, as far as the pattern allows. A line of zeros gets
/// the scale 1.
///
/// The method is Sinkhorn and Knopp's (1967). A matrix that is well scaled takes two passes. Of one
/// that has only products, just the rows are scaled, and only those far from the others.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Equilibration {
    /// The diagonal of R.
    pub rows: Vec<f64>,
    /// The diagonal of C.
    pub columns: Vec<f64>,
    /// The passes over A that finding them took.
    pub passes: usize,
}

impl Equilibration {
    /// Equilibrates `a`, whose entries must be finite.
    pub fn new(a: &dyn Operator) -> Self {
        let (_, ncols) = a.shape();
        let columns = vec![1.0; ncols];
        if matches!(a.storage(), Storage::Products) {
            let rows = inverses(&evened(magnitudes(a, Axis::Rows, &columns)));
            return Self { rows: powers_of_two(&rows), columns, passes: 1 };
        }

        let mut kept = Sweep::new(a, columns);
        let mut sweeps = 1;
        while sweeps < MOST_SWEEPS && !kept.is_balanced() {
            let next = Sweep::new(a, inverses(&kept.sums));
            sweeps += 1;
            if LEAST_GAIN * next.spread() > kept.spread() {
                break;
            }
            kept = next;
        }

        let rows = powers_of_two(&kept.rows);
        Self { rows, columns: powers_of_two(&kept.columns), passes: 2 * sweeps }
    }

    /// The scaled value of the entry in `row` and `column`.
    #[inline]
    pub(crate) fn entry(&self, row: usize, column: usize, value: f64) -> f64 {
        self.rows[row] * value * self.columns[column]
    }
}

/// Scales under which every row sums to 1.
struct Sweep {
    rows: Vec<f64>,
    columns: Vec<f64>,
    /// Of each column's magnitudes, with the rows scaled but not the columns.
    sums: Vec<f64>,
}

impl Sweep {
    fn new(a: &dyn Operator, columns: Vec<f64>) -> Self {
        let rows = inverses(&magnitudes(a, Axis::Rows, &columns));
        let sums = magnitudes(a, Axis::Columns, &rows);
        Self { rows, columns, sums }
    }

    /// The scaled sums of the columns that are not empty.
    fn filled(&self) -> impl Iterator<Item = f64> {
        let pairs = self.sums.iter().zip(&self.columns);
        pairs.filter(|(sum, _)| **sum > 0.0).map(|(sum, scale)| sum * scale)
    }

    fn is_balanced(&self) -> bool {
        let mean = self.filled().sum::<f64>() / self.filled().count() as f64;
        let even = mean / BALANCED..mean * BALANCED;
        self.filled().all(|sum| even.contains(&sum))
    }

    /// The largest of those sums over the least.
    fn spread(&self) -> f64 {
        self.filled().fold(0.0, f64::max) / self.filled().fold(f64::INFINITY, f64::min)
    }
}

/// Estimated `sums`, with the median in place of those that may differ from it only by chance.
fn evened(mut sums: Vec<f64>) -> Vec<f64> {
    let middle = sums.len() / 2;
    let median = *sums.clone().select_nth_unstable_by(middle, f64::total_cmp).1;
    let chance = median / CHANCE..median * CHANCE.sqrt();
    sums.iter_mut().filter(|sum| chance.contains(sum)).for_each(|sum| *sum = median);
    sums
}

fn inverses(sums: &[f64]) -> Vec<f64> {
    sums.iter().map(|sum| if sum.recip().is_normal() { sum.recip() } else { 1.0 }).collect()
}

fn powers_of_two(scales: &[f64]) -> Vec<f64> {
    const EXPONENT: u64 = 0x7ff << 52;
    scales.iter().map(|scale| f64::from_bits(scale.to_bits() & EXPONENT)).collect()
}
