//! Finding the units in which a matrix is a diffusion operator.
//!
//! Aggregates can correct only errors that are nearly constant. That is what a smoother leaves if
//! the rows and the columns sum to nearly 0, which a change of units spoils.

use sketchmo_contraction::linalg::{Axis, Sparse};

use crate::preconditioner::rows::{ByRows, Rows};

/// Lines that on average sum to less than this share of their diagonal need no other units.
const SMALL_DEFECT: f64 = 0.25;
/// Other units must lower the defect by this factor.
const CLEARLY_BETTER: f64 = 0.5;
/// The shares of the diagonal's exponent to charge to the rows. The columns get the rest.
const SYMMETRIC_SHARES: &[f64] = &[0.5];
const GENERAL_SHARES: &[f64] = &[1.0, 0.5, 0.0];
/// The lines that are looked at.
const SAMPLED_LINES: usize = 1000;
const GOLDEN_RATIO: f64 = 1.618_033_988_749_895;

/// The diagonals of R and C, for a hierarchy that is built on R·A·C.
pub(super) struct Units {
    pub rows: Vec<f64>,
    pub columns: Vec<f64>,
}

impl Units {
    /// Units that suit `a` better than its own, if there are any.
    pub fn find(a: &Sparse, diagonal: &[f64]) -> Option<Self> {
        let own = defect(a, diagonal, |_, _| 1.0);
        let has_one_sign = diagonal.iter().all(|entry| entry.signum() == diagonal[0].signum());
        if has_one_sign && own < SMALL_DEFECT {
            return None;
        }

        let mut best = None;
        let mut least = if has_one_sign { CLEARLY_BETTER * own } else { f64::INFINITY };
        for &share in if a.is_symmetric() { SYMMETRIC_SHARES } else { GENERAL_SHARES } {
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

    /// Whether a symmetric matrix stays so, since no row changes its sign alone.
    pub fn keep_symmetry(&self) -> bool {
        self.rows.iter().all(|scale| scale.signum() == self.rows[0].signum())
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
fn defect(a: &Sparse, diagonal: &[f64], scale: impl Fn(usize, usize) -> f64) -> f64 {
    let of_line = |axis: Axis, line: usize| {
        let (positions, values) = a.line(axis, line);
        let scaled = |(&position, value): (&u32, &f64)| {
            let (i, j) = axis.orient((line, position as usize));
            scale(i, j) * value
        };
        let sum: f64 = positions.iter().zip(values).map(scaled).sum();
        (sum / (scale(line, line) * diagonal[line])).abs().min(1.0)
    };

    // Steps of the golden ratio fall on no pattern of a grid, such as its edge.
    let line = |k: usize| ((k as f64 * GOLDEN_RATIO).fract() * a.size() as f64) as usize;
    let both = |line| of_line(Axis::Rows, line) + of_line(Axis::Columns, line);
    (0..SAMPLED_LINES).map(line).map(both).sum::<f64>() / (2 * SAMPLED_LINES) as f64
}
