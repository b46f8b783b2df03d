//! A checked copy of the user's points.

use sketchmo_linalg::Error;

use crate::rows::Rows;

/// Points, one after another, in the user's order.
pub(crate) struct Points {
    pub count: usize,
    pub features: usize,
    values: Vec<f64>,
}

impl Points {
    /// Copies `rows`, which errors call `name`.
    pub fn from_rows(name: &str, rows: Rows<'_>) -> Result<Self, Error> {
        rows.check_finite(name)?;
        Ok(Self { count: rows.nrows(), features: rows.ncols(), values: rows.to_row_major() })
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> &[f64] {
        &self.values[index * self.features..][..self.features]
    }

    /// Sets `low` and `high` to the corners of the box around some points.
    #[inline(always)]
    pub fn bound(&self, low: &mut [f64], high: &mut [f64], indices: &[usize]) {
        low.fill(f64::INFINITY);
        high.fill(f64::NEG_INFINITY);
        for &index in indices {
            for ((low, high), &x) in low.iter_mut().zip(&mut *high).zip(self.get(index)) {
                // Comparisons are single instructions; `f64::min` also has to handle NaN.
                *low = if x < *low { x } else { *low };
                *high = if x > *high { x } else { *high };
            }
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.values[..])
    }
}
