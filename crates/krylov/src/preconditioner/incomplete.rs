//! The incomplete LU factorisation without fill.

use sketchmo_contraction::Description;
use sketchmo_contraction::linalg::{Matrix, Poll, Sparse};

use super::interface::Preconditioner;
use super::rows::{ByRows, Triangles};
use crate::Halt;

/// The shares of the diagonal that are added to it, in turn, until no pivot fails (Manteuffel, 1980).
const SHIFTS: [f64; 6] = [0.0, 0.01, 0.05, 0.2, 1.0, 10.0];
/// A pivot has failed if it is less than this share of its diagonal entry.
const LEAST_PIVOT: f64 = 1e-10;
/// Updates for each entry of A, beyond which a few long rows make the factor too dear.
const MOST_UPDATES: usize = 1000;
/// Rows between two polls.
const ROWS_PER_POLL: usize = 1 << 14;

/// M = LU, with entries only where A has them. For a symmetric A with a diagonal of one sign it is
/// the incomplete Cholesky factorisation, and definite. For a triangular A it is exact.
///
/// The units of the rows and the columns do not change it.
///
/// - **Cost:** one pass to apply, on one thread.
/// - **Storage:** one copy of A.
/// - **Reference:** Meijerink and van der Vorst, 1977.
pub struct Incomplete {
    factors: Triangles,
}

impl Incomplete {
    /// Factors the square matrix `a`, with a larger diagonal if a pivot fails.
    ///
    /// # Errors
    ///
    /// If the diagonal has a zero, no shift helps, or `poll` breaks.
    pub fn new(a: &Sparse, poll: &mut Poll<'_>) -> Result<Self, Halt> {
        let diagonal = ByRows::diagonal(a);
        if diagonal.contains(&0.0) {
            return Err(Halt::unsuited("the diagonal has a zero"));
        }
        for shift in SHIFTS {
            if let Some(factors) = factor(a, &diagonal, shift, poll)? {
                return Ok(Self { factors });
            }
        }
        Err(Halt::unsuited("the incomplete factorisation broke down"))
    }
}

/// The factors, or `None` if a pivot fails.
fn factor(
    a: &Sparse,
    diagonal: &[f64],
    shift: f64,
    poll: &mut Poll<'_>,
) -> Result<Option<Triangles>, Halt> {
    let mut factors = Triangles::with_capacity(a.size(), a.stored());
    let mut spread = vec![0.0; a.size()];
    let mut row = Vec::new();
    let mut updates = 0;

    for (i, &entry) in diagonal.iter().enumerate() {
        if i % ROWS_PER_POLL == 0 && poll().is_break() {
            return Err(Halt::Stopped);
        }
        if updates > MOST_UPDATES * a.stored() {
            return Err(Halt::unsuited("some rows are too long for an incomplete factorisation"));
        }

        // Fill lands in places of `spread` that are set before they are next read, and so is dropped.
        a.row(i).for_each(|(j, value)| spread[j] = value);
        spread[i] += shift * entry;
        for (j, _) in a.row(i).take_while(|&(j, _)| j < i) {
            let multiplier = spread[j];
            factors.upper.row(j).for_each(|(k, value)| spread[k] -= multiplier * value);
            updates += factors.upper.row(j).len();
        }

        let share = spread[i] / entry;
        let share = if a.is_symmetric() { share } else { share.abs() };
        if !(LEAST_PIVOT..f64::INFINITY).contains(&share) {
            return Ok(None);
        }
        row.clear();
        row.extend(a.row(i).map(|(j, _)| (j, spread[j])));
        factors.push_row(spread[i], &row);
    }
    Ok(Some(factors))
}

impl Preconditioner for Incomplete {
    fn apply(&self, out: &mut Matrix, residual: &Matrix) {
        for j in 0..residual.ncols() {
            self.factors.solve_lower(out.col_mut(j), residual.col(j));
            self.factors.solve_upper(out.col_mut(j));
        }
    }

    fn describe(&self, mut method: Description) -> Description {
        method.method.insert_str(0, "ilu-");
        method
    }
}
