//! The finished factors, in the order and the units in which they were computed.

use super::piece::{self, Piece};
use crate::{Axis, Equilibration};

/// How the matrix that is factored comes from A.
pub(super) struct Numbering {
    /// The index that is eliminated at each step, and the step of each index.
    pub indices: Vec<u32>,
    pub steps: Vec<u32>,
    pub scales: Equilibration,
}

/// The place, in steps, of a pivot of 1 that was put where the matrix had none.
#[derive(Clone, Copy)]
pub(super) struct Patch {
    pub row: u32,
    pub column: u32,
}

pub(super) struct Factors {
    pub numbering: Numbering,
    pub pieces: Vec<Piece>,
}

impl Factors {
    /// The solution, in the caller's order and units, of the factored matrix or its transpose
    /// against `rhs`, which is in steps and scaled.
    pub fn solve_steps(&self, axis: Axis, x: &mut [f64], mut rhs: Vec<f64>) {
        let Numbering { steps, scales, .. } = &self.numbering;
        let mut solution = vec![0.0; rhs.len()];
        let scales = match axis {
            Axis::Rows => {
                piece::solve(&self.pieces, &mut solution, &mut rhs);
                &scales.columns
            }
            Axis::Columns => {
                piece::solve_transposed(&self.pieces, &mut solution, &mut rhs);
                &scales.rows
            }
        };
        for ((x, &step), scale) in x.iter_mut().zip(steps).zip(scales) {
            *x = scale * solution[step as usize];
        }
    }
}
