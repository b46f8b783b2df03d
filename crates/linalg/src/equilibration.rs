//! Scales that take the units out of a matrix's rows and columns.

use crate::magnitudes::magnitudes;
use crate::{Axis, Operator, Storage, vector};

/// Sweeps end when every column sum is within this factor of their mean.
const BALANCED: f64 = 4.0;
/// A matrix that is nearly triangular never gets there, so they also end after this many.
const MOST_SWEEPS: usize = 12;
/// A sum that is estimated from products can be too small by this factor, or too large by its root.
const CHANCE: f64 = 256.0;

/// Diagonal R and C, of powers of two, such that the magnitudes in each row of R·A·C sum to about
/// 1, and those in all columns to about the same. A line of zeros gets the scale 1.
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
        let mut columns = vec![1.0; ncols];
        if matches!(a.storage(), Storage::Products) {
            let rows = inverses(&evened(magnitudes(a, Axis::Rows, &columns)));
            return Self { rows: powers_of_two(&rows), columns, passes: 1 };
        }

        let mut sweeps = 0;

        loop {
            sweeps += 1;
            let rows = inverses(&magnitudes(a, Axis::Rows, &columns));
            let sums = magnitudes(a, Axis::Columns, &rows);
            if sweeps == MOST_SWEEPS || is_balanced(&sums, &columns) {
                let rows = powers_of_two(&rows);
                return Self { rows, columns: powers_of_two(&columns), passes: 2 * sweeps };
            }
            columns = inverses(&sums);
        }
    }

    /// The scaled value of the entry in `row` and `column`.
    #[inline]
    pub(crate) fn entry(&self, row: usize, column: usize, value: f64) -> f64 {
        self.rows[row] * value * self.columns[column]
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

/// Whether the columns that are not empty have about the same sum, once they are scaled.
fn is_balanced(sums: &[f64], scales: &[f64]) -> bool {
    let filled = sums.iter().filter(|&&sum| sum > 0.0).count();
    let mean = vector::dot(sums, scales) / filled as f64;
    let even = mean / BALANCED..mean * BALANCED;
    sums.iter().zip(scales).all(|(&sum, scale)| sum == 0.0 || even.contains(&(sum * scale)))
}
