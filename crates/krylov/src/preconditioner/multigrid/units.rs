//! Finding the units in which a matrix is a diffusion operator.
//!
//! Aggregates can correct only errors that are nearly constant. That is what a smoother leaves if
//! the rows and the columns sum to nearly 0, which a change of units spoils.

use crate::preconditioner::rows::{ByRows, Rows};

/// Lines that on average sum to less than this share of their diagonal need no other units.
const SMALL_DEFECT: f64 = 0.25;
/// Other units must lower the defect by this factor.
const CLEARLY_BETTER: f64 = 0.5;
/// The shares of the diagonal's exponent to charge to the rows. The columns get the rest.
const SYMMETRIC_SHARES: &[f64] = &[0.5];
const GENERAL_SHARES: &[f64] = &[1.0, 0.5, 0.0];

/// The diagonals of R and C, for a hierarchy that is built on R·A·C.
pub(super) struct Units {
    pub rows: Vec<f64>,
    pub columns: Vec<f64>,
}

impl Units {
    /// Units that suit `a` better than its own, if there are any.
    pub fn find(a: &impl ByRows, diagonal: &[f64], is_symmetric: bool) -> Option<Self> {
        let own = defect(a, diagonal, |_, _| 1.0);
        let has_one_sign = diagonal.iter().all(|entry| entry.signum() == diagonal[0].signum());
        if has_one_sign && own < SMALL_DEFECT {
            return None;
        }

        let mut best = None;
        let mut least = if has_one_sign { CLEARLY_BETTER * own } else { f64::INFINITY };
        for &share in if is_symmetric { SYMMETRIC_SHARES } else { GENERAL_SHARES } {
            let units = Self {
                rows: diagonal
                    .iter()
                    .map(|entry| entry.abs().powf(-share).copysign(*entry))
                    .collect(),
                columns: diagonal.iter().map(|entry| entry.abs().powf(share - 1.0)).collect(),
            };
            let defect = defect(a, diagonal, |i, j| units.rows[i] * units.columns[j]);
            if defect < least {
                least = defect;
                best = Some(units);
            }
        }
        best
    }

    pub fn convert(&self, a: &impl ByRows) -> Rows {
        let mut scaled = Rows::with_capacity(a.size(), a.stored());
        for (i, scale) in self.rows.iter().enumerate() {
            a.row(i).for_each(|(j, value)| scaled.push(j, scale * value * self.columns[j]));
            scaled.end_row();
        }
        scaled
    }
}

/// The mean size of the sum of a row or a column over its diagonal entry, each counted up to 1.
fn defect(a: &impl ByRows, diagonal: &[f64], scale: impl Fn(usize, usize) -> f64) -> f64 {
    let share = |i: usize, sum: f64| (sum / (scale(i, i) * diagonal[i])).abs().min(1.0);
    let mut column_sums = vec![0.0; a.size()];
    let mut total = 0.0;
    for i in 0..a.size() {
        let mut row_sum = 0.0;
        for (j, value) in a.row(i) {
            row_sum += scale(i, j) * value;
            column_sums[j] += scale(i, j) * value;
        }
        total += share(i, row_sum);
    }
    total += column_sums.iter().enumerate().map(|(j, &sum)| share(j, sum)).sum::<f64>();
    total / (2 * a.size()) as f64
}
