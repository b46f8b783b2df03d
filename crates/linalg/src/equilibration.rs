//! Scales that take the units out of a matrix's rows and columns.

use crate::magnitudes::magnitudes;
use crate::{Axis, Operator, vector};

/// Sweeps end when every column sum is within this factor of their mean.
const BALANCED: f64 = 4.0;
/// A matrix that is nearly triangular never gets there, so they also end after this many.
const MOST_SWEEPS: usize = 12;

/// Diagonal R and C, of powers of two, such that the magnitudes in each row of R·A·C sum to about
/// 1, and those in all columns to about the same. A line of zeros gets the scale 1.
///
/// The method is Sinkhorn and Knopp's (1967). A matrix that is well scaled takes two passes.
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
