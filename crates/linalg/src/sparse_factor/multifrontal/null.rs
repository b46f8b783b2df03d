//! The null spaces of a singular matrix, from the pivots that its factorisation lacked.
//!
//! If F is A with a 1 added in row i and column j to make it regular, then F⁻¹eᵢ is a null vector
//! of A, and F⁻ᵀeⱼ is one of Aᵀ.

use super::factors::{Factors, Patch};
use crate::sparse_factor::error::SparseFactorError;
use crate::{Axis, Poll, Sparse, vector};

/// The most null vectors worth finding, since each costs two solves and is dense.
const MOST_VECTORS: usize = 512;
/// The largest ‖Av‖/‖v‖ of a null vector, where A is equilibrated.
const NULL_RESIDUAL: f64 = 64.0 * f64::EPSILON;

/// An orthonormal basis.
#[derive(Default)]
pub(super) struct Basis {
    /// The coordinate vectors in it, which stand for empty lines of A.
    units: Vec<usize>,
    vectors: Vec<Vec<f64>>,
}

impl Basis {
    pub fn is_empty(&self) -> bool {
        self.units.is_empty() && self.vectors.is_empty()
    }

    /// Takes from `x` its part in the span.
    pub fn remove_from(&self, x: &mut [f64]) {
        self.units.iter().for_each(|&i| x[i] = 0.0);
        for unit in &self.vectors {
            vector::add_scaled(x, -vector::dot(unit, x), unit);
        }
    }

    fn push(&mut self, mut x: Vec<f64>) {
        // Twice is enough for orthogonality to rounding.
        self.remove_from(&mut x);
        self.remove_from(&mut x);
        let length = vector::norm(&x);
        x.iter_mut().for_each(|x| *x /= length);
        self.vectors.push(x);
    }
}

/// The null spaces of A and of Aᵀ.
#[derive(Default)]
pub(super) struct NullSpaces {
    pub right: Basis,
    pub left: Basis,
}

impl NullSpaces {
    /// A pair of null vectors for each patch, or `None` if they are too many or A belies one.
    pub fn find(
        a: &Sparse,
        lu: &Factors,
        patches: &[Patch],
        spare_bytes: f64,
        poll: &mut Poll<'_>,
    ) -> Result<Option<Self>, SparseFactorError> {
        let size = lu.numbering.indices.len();
        let most = MOST_VECTORS.min((spare_bytes / (16.0 * size as f64)) as usize);

        let mut spaces = Self::default();
        for (axis, basis) in [(Axis::Rows, &mut spaces.right), (Axis::Columns, &mut spaces.left)] {
            let mut sources = Vec::new();
            for patch in patches {
                let (source, free) = axis.orient((patch.row as usize, patch.column as usize));
                let free = lu.numbering.indices[free] as usize;
                if a.entries_of(axis.flip(), free).all(|(_, value)| value == 0.0) {
                    basis.units.push(free);
                } else {
                    sources.push(source);
                }
            }
            if sources.len() > most {
                return Ok(None);
            }

            for source in sources {
                if poll().is_break() {
                    return Err(SparseFactorError::Stopped);
                }
                let Some(x) = null_vector(a, lu, axis, source) else { return Ok(None) };
                basis.push(x);
            }
        }
        Ok(Some(spaces))
    }
}

/// The solution against the coordinate vector of the step `source`, if it is a null vector.
fn null_vector(a: &Sparse, lu: &Factors, axis: Axis, source: usize) -> Option<Vec<f64>> {
    let indices = &lu.numbering.indices;
    let scales = &lu.numbering.scales;
    let (line_scales, unknown_scales) = axis.orient((&scales.rows, &scales.columns));
    let residual = |x: &[f64]| -> Vec<f64> {
        let product = |i| a.entries_of(axis, i).map(|(j, value)| value * x[j]).sum::<f64>();
        indices.iter().map(|&i| line_scales[i as usize] * product(i as usize)).collect()
    };

    let mut unit = vec![0.0; indices.len()];
    unit[source] = 1.0;
    let mut x = vec![0.0; indices.len()];
    lu.solve_steps(axis, &mut x, unit);

    // One step of refinement undoes the growth that threshold pivoting allows.
    let mut error = vec![0.0; indices.len()];
    lu.solve_steps(axis, &mut error, residual(&x));
    vector::add_scaled(&mut x, -1.0, &error);

    let scaled: Vec<f64> = x.iter().zip(unknown_scales).map(|(x, scale)| x / scale).collect();
    let is_null = vector::norm(&residual(&x)) < NULL_RESIDUAL * vector::norm(&scaled);
    is_null.then_some(x)
}
