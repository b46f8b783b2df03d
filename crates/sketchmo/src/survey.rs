//! Looking over a general matrix before it is solved: that it is finite, and that its squares are.

use std::ops::Range;

use sketchmo_linalg::{Axis, Operator, Storage, magnitudes, vector};

use crate::{Error, Sparse};

/// A matrix whose largest entry is outside this range is rescaled.
const SAFE: Range<f64> = 1e-50..1e50;
/// The same for the largest sum of a line, which may have 2³² entries.
const SAFE_SUMS: Range<f64> = 1e-40..1e50;
/// The lines that a sample reads.
const SAMPLE_LINES: usize = 64;

/// What a look at the matrix has shown.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Survey {
    /// The power of two that brings it into range.
    pub scale: f64,
    /// The share of its entries that were read.
    pub passes: f64,
}

impl Survey {
    /// Reads all of `a`.
    ///
    /// # Errors
    ///
    /// If an entry is not finite.
    pub fn whole(a: &dyn Operator, ridge: f64) -> Result<Self, Error> {
        let unscaled = Self { scale: 1.0, passes: 1.0 };
        let axis = if a.has_transpose() { a.fast_axis() } else { Axis::Rows };
        let sums = magnitudes(a, axis, &vec![1.0; axis.orient(a.shape()).1]);
        let is_finite = sums.iter().all(|sum| sum.is_finite());

        if matches!(a.storage(), Storage::Products) {
            Error::require(is_finite, "a product with the matrix", "not finite", "finite")?;
            return Ok(unscaled);
        }
        if is_finite && SAFE_SUMS.contains(&vector::largest(&sums)) {
            return Ok(unscaled);
        }
        Self::of_lines(a, ridge, 1)
    }

    /// Reads a few lines of `a`.
    ///
    /// # Errors
    ///
    /// If one of their entries is not finite.
    pub fn sample(a: &dyn Operator, ridge: f64) -> Result<Self, Error> {
        let (lines, _) = a.fast_axis().orient(a.shape());
        Self::of_lines(a, ridge, lines.div_ceil(SAMPLE_LINES))
    }

    fn of_lines(a: &dyn Operator, ridge: f64, stride: usize) -> Result<Self, Error> {
        let axis = a.fast_axis();
        let (lines, _) = axis.orient(a.shape());
        let mut largest = 0.0f64;
        let mut read = 0;

        for line in (0..lines).step_by(stride) {
            let mut not_finite = None;
            read += a.visit(axis, line, &mut |position, value| {
                largest = largest.max(value.abs());
                if !value.is_finite() {
                    not_finite.get_or_insert((position, value));
                }
            });

            if let Some((position, value)) = not_finite {
                let (row, column) = axis.orient((line, position));
                return Err(Error::NotFinite {
                    name: "the matrix".to_string(),
                    row,
                    column,
                    value,
                });
            }
        }

        let scale = if SAFE.contains(&largest) {
            1.0
        } else {
            vector::unit_scale(largest.max(ridge.sqrt()))
        };
        Ok(Self { scale, passes: read as f64 / a.entries().max(1) as f64 })
    }

    /// A copy of `a` in range, unless it is in range already.
    pub fn rescaled(&self, a: &dyn Operator) -> Result<Option<Sparse>, Error> {
        if self.scale == 1.0 {
            return Ok(None);
        }

        let (nrows, ncols) = a.shape();
        let mut entries = Vec::new();
        for row in 0..nrows {
            a.visit(Axis::Rows, row, &mut |column, value| {
                entries.extend((value != 0.0).then_some((row, column, self.scale * value)));
            });
        }
        Sparse::from_triplets(nrows, ncols, &entries).map(Some)
    }
}
