//! The columns of a product, gathered into panels.

use super::context::Context;
use super::sizes::PANEL;
use crate::simd::{Aligned, dispatch};

/// The `f64` numbers in the widest vector.
const WIDEST: usize = 8;

/// Up to `PANEL` columns, feature by feature, with their bounding box.
pub(super) struct Panel<'a> {
    pub len: usize,
    pub values: &'a [[f64; PANEL]],
    pub low: &'a [f64],
    pub high: &'a [f64],
}

/// Columns of the kernel matrix.
#[derive(Default)]
pub(super) struct Sources {
    pub columns: Vec<usize>,
    features: usize,
    /// Panel after panel, each with a line for every feature.
    values: Aligned<f64>,
    /// Panel after panel, the low corner and then the high one.
    boxes: Vec<f64>,
}

impl Sources {
    pub fn gather(&mut self, context: &Context, columns: &[usize]) {
        self.columns.clear();
        self.columns.extend_from_slice(columns);
        if context.shape.is_opaque() {
            return;
        }

        let points = &context.points;
        let d = points.features;
        self.features = d;
        self.values.reshape(self.panels() * d * PANEL);
        self.boxes.resize(self.panels() * 2 * d, 0.0);

        let (lines, _) = self.values.as_chunks_mut::<PANEL>();
        for (p, columns) in columns.chunks(PANEL).enumerate() {
            let (low, high) = self.boxes[p * 2 * d..][..2 * d].split_at_mut(d);
            dispatch!(context.level, _s => points.bound(low, high, columns));
            for (k, line) in lines[p * d..][..d].iter_mut().enumerate() {
                if low[k] == high[k] {
                    // Whole vectors are read, whatever the number of columns.
                    line[..columns.len().next_multiple_of(WIDEST)].fill(low[k]);
                } else {
                    line.iter_mut().zip(columns).for_each(|(y, &j)| *y = points.get(j)[k]);
                }
            }
        }
    }

    pub fn panels(&self) -> usize {
        self.columns.len().div_ceil(PANEL)
    }

    pub fn panel(&self, index: usize) -> Panel<'_> {
        let d = self.features;
        let (low, high) = self.boxes[index * 2 * d..][..2 * d].split_at(d);
        let (lines, _) = self.values.as_chunks();
        let len = PANEL.min(self.columns.len() - index * PANEL);
        Panel { len, values: &lines[index * d..][..d], low, high }
    }
}
