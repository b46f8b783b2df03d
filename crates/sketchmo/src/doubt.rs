//! Telling the caller that an answer which met its stop rule may still be wrong.

use std::ops::ControlFlow;

use sketchmo_contraction::{Problem, Work};
use sketchmo_krylov::{Cgls, Effort, Inverse};
use sketchmo_linalg::{Axis, Equilibration, Operator, magnitudes, vector};

use crate::{Matrix, Solution};

/// How every such note begins. The command and the Python package make a warning of it.
const WARNING: &str = "x may be wrong";
/// An estimated error above this is worth a warning, even if no method could do better.
const FEW_DIGITS: f64 = 1e-2;
/// A named method is doubted if its error is this many times the tolerance,
const FAR_OFF: f64 = 1e3;
/// but never below this error, and always above the next.
const HARMLESS: f64 = 1e-6;
const HARMFUL: f64 = 0.1;
/// Rows whose sizes differ by less than this factor hide nothing from the residual.
const EVEN: f64 = 1e3;
/// A run of fewer passes than this has seen no ill-conditioning, unless the rows are uneven.
const QUICK: f64 = 3.0;
/// The look ahead makes a step for so many passes of the run, within these limits.
const PASSES_PER_STEP: f64 = 16.0;
const FEWEST_STEPS: usize = 5;
const MOST_STEPS: usize = 50;

/// The note for a backward stable answer whose estimated error is `estimate`.
pub(crate) fn digits_note(estimate: f64) -> String {
    let digits = (-estimate.log10()).floor().clamp(0.0, 16.0);
    let plural = if digits == 1.0 { "" } else { "s" };
    let note = format!(
        "the answer is backward stable, and the conditioning leaves about {digits} correct digit{plural}"
    );
    if estimate > FEW_DIGITS { format!("{WARNING}: {note}") } else { note }
}

/// A warning if a few steps of CGLS on the equilibrated system move the `solution` of a named method
/// far. Those steps only ever lengthen, so how far they get is a lower bound on its error.
pub(crate) fn look_ahead(
    a: &dyn Operator,
    b: &Matrix,
    solution: &Solution,
    tolerance: f64,
) -> Option<String> {
    let Solution { x, report, .. } = solution;
    if report.passes < QUICK && has_even_rows(a) {
        return None;
    }

    // Rows may be scaled only where the equations can be met, and columns not for the least norm.
    let (nrows, ncols) = a.shape();
    let steps = ((report.passes / PASSES_PER_STEP) as usize).clamp(FEWEST_STEPS, MOST_STEPS);
    let mut cgls = Cgls::new(a).most_steps(steps);
    if report.relative_residual <= tolerance {
        let scales = Equilibration::new(a);
        cgls = cgls.row_scales(scales.rows);
        if nrows >= ncols {
            cgls = cgls.column_scales(scales.columns);
        }
    } else {
        let squares = a.squared_norms(Axis::Columns);
        cgls = cgls.column_scales(
            squares.iter().map(|square| vector::unit_scale(square.sqrt())).collect(),
        );
    }

    let mut residual = Matrix::default();
    Problem::equations(a, b).ok()?.residual(&mut residual, x, &mut Work::default());
    let mut go_on = || ControlFlow::Continue(());
    let moves = cgls.apply(a, &residual, &mut Effort::new(f64::EPSILON, &mut go_on)).ok()?;

    let share = |j| vector::norm(moves.col(j)) / vector::norm(x.col(j));
    let error = (0..x.ncols()).map(share).fold(0.0, f64::max);
    let limit = (FAR_OFF * tolerance).clamp(HARMLESS, HARMFUL.max(10.0 * tolerance));
    (error > limit).then(|| {
        format!(
            "{WARNING}: the residual meets the tolerance, but the matrix is badly scaled or \
             ill-conditioned, and the error is at least {:.0e} of x; the method auto checks the error",
            error.min(1.0)
        )
    })
}

fn has_even_rows(a: &dyn Operator) -> bool {
    let sizes = magnitudes(a, Axis::Rows, &vec![1.0; a.shape().1]);
    let least = vector::largest(&sizes) / EVEN;
    sizes.iter().all(|&size| size == 0.0 || size > least)
}
