//! The columns of a product: their points gathered into panels, and their weights scaled.

use sketchmo_linalg::{Matrix, Precision};

use crate::points::Points;
use crate::shape::{Metric, Shape};
use crate::simd::{Aligned, Float, Level, PANEL, Pair, dispatch};

/// Up to `PANEL` columns, feature by feature, with their bounding box.
pub(crate) struct Panel<'a> {
    pub len: usize,
    pub values: &'a [[f64; PANEL]],
    pub low: &'a [f64],
    pub high: &'a [f64],
}

/// Columns of the kernel matrix.
#[derive(Default)]
pub(crate) struct Sources {
    pub columns: Vec<usize>,
    features: usize,
    values: Aligned<f64>,
    boxes: Vec<f64>,
}

impl Sources {
    pub fn gather(&mut self, (shape, level): (&Shape, Level), points: &Points, columns: &[usize]) {
        self.columns.clear();
        self.columns.extend_from_slice(columns);
        if shape.metric == Metric::Opaque {
            return;
        }
        let d = points.features;
        self.features = d;
        self.values.reshape(self.panels() * d * PANEL);
        self.boxes.resize(self.panels() * 2 * d, 0.0);
        let lines = self.values.as_chunks_mut::<PANEL>().0;
        for (p, columns) in columns.chunks(PANEL).enumerate() {
            let (low, high) = self.boxes[p * 2 * d..][..2 * d].split_at_mut(d);
            dispatch!(level, _s => points.bound(low, high, columns));
            for (k, line) in lines[p * d..][..d].iter_mut().enumerate() {
                if low[k] == high[k] {
                    // Whole vectors are read, whatever the number of columns.
                    line[..columns.len().next_multiple_of(8)].fill(low[k]);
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
        let values = &self.values.as_chunks().0[index * d..][..d];
        Panel { len: PANEL.min(self.columns.len() - index * PANEL), values, low, high }
    }
}

/// For each target, the power of two that brings its largest weight near 1, so that sums in `f32`
/// neither overflow nor underflow.
#[derive(Default)]
pub(crate) struct Scales(Vec<f64>);

impl Scales {
    pub fn measure(&mut self, weights: &Matrix) {
        self.0.clear();
        self.0.extend((0..weights.ncols()).map(|t| {
            let biased = weights.col(t).iter().map(|w| w.abs().to_bits() >> 52).max();
            // The clamp keeps both the scale and its inverse normal.
            f64::from_bits((2046 - biased.unwrap_or(0).clamp(1, 2045)) << 52)
        }));
    }

    /// Sets `out` to the scaled `rows` of `weights`, with each row's targets together.
    pub fn by_row(
        &self,
        out: &mut Pair,
        (weights, rows): (&Matrix, impl ExactSizeIterator<Item = usize> + Clone),
        precision: Precision,
    ) {
        let targets = self.0.len();
        out.double.reshape(rows.len() * targets);
        for (t, scale) in self.0.iter().enumerate() {
            let column = weights.col(t);
            for (out, i) in out.double.chunks_exact_mut(targets).zip(rows.clone()) {
                out[t] = scale * column[i];
            }
        }
        round(out, precision);
    }

    /// The scaled `rows` of `weights`, strip after strip, each with a line for every target.
    pub fn by_strip<T: Float>(&self, weights: &Matrix, rows: &[usize]) -> Aligned<T> {
        let (mut out, size) = (Aligned::default(), self.0.len() * T::STRIP);
        out.reset(rows.len().div_ceil(T::STRIP) * size);
        for (strip, rows) in out.chunks_exact_mut(size).zip(rows.chunks(T::STRIP)) {
            for (t, line) in strip.chunks_exact_mut(T::STRIP).enumerate() {
                for (out, &i) in line.iter_mut().zip(rows) {
                    *out = narrow(self.0[t] * weights[(i, t)]);
                }
            }
        }
        out
    }

    /// The factor that undoes a target's scale.
    pub fn inverse(&self, target: usize) -> f64 {
        self.0[target].recip()
    }
}

fn round(weights: &mut Pair, precision: Precision) {
    if precision == Precision::Single {
        weights.single.reshape(weights.double.len());
        weights.single.iter_mut().zip(&*weights.double).for_each(|(out, &w)| *out = narrow(w));
    }
}

/// Rounds a scaled weight. In `f32`, one that could make a subnormal product is dropped.
fn narrow<T: Float>(weight: f64) -> T {
    let negligible = size_of::<T>() == size_of::<f32>() && weight.abs() < 1e-20;
    T::narrow(if negligible { 0.0 } else { weight })
}
