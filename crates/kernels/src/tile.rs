//! A tile: nearby rows, packed in the cheapest form that is accurate for them.

use sketchmo_linalg::Precision;

use crate::points::Points;
use crate::shape::{Metric, Shape};
use crate::simd::{Aligned, Float, Level, dispatch};

/// The most rows in a tile.
pub(crate) const TILE: usize = 256;
/// Rows are padded to a multiple of this, which is whole strips in both precisions.
const PADDING: usize = f32::STRIP;

/// The widths up to which a precision is accurate, for a tile of scaled radius R.
struct Limits {
    /// On R² · |dk/du|: the expansion cancels terms of size R², so u is off by a few ε · R².
    expansion: f64,
    /// On R: centred coordinates are rounded, so differences are off by ε · R.
    centring: f64,
}

const SINGLE: Limits = Limits { expansion: 2.0, centring: 16.0 };
const DOUBLE: Limits = Limits { expansion: 48.0, centring: 128.0 };

/// What the microkernel does for each feature.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Form {
    /// Adds x·y: an inner product, or the expansion −u = 2x·y − ‖x‖² − ‖y‖².
    #[default]
    Product,
    /// Subtracts (x − y)².
    Square,
    /// Subtracts (factor · (x − y))².
    ScaledSquare,
    /// Subtracts factor · |x − y|.
    Absolute,
}

/// One feature of a tile.
#[derive(Clone, Copy)]
pub(crate) struct Axis {
    pub feature: usize,
    pub low: f64,
    pub high: f64,
    pub centre: f64,
    pub scale: f64,
}

/// A tile's rows in one precision.
#[derive(Default)]
pub(crate) struct Packed<T> {
    pub form: Form,
    /// Whether the coordinates are centred and scaled, or as the user gave them.
    pub centred: bool,
    /// For each varying feature, the scale that is still to be applied.
    pub factors: Vec<T>,
    /// Strip after strip: a line of the rows' offsets, then one for each varying feature.
    values: Aligned<T>,
}

/// Rows of the kernel matrix that are computed together.
#[derive(Default)]
pub(crate) struct Tile {
    pub rows: Vec<usize>,
    /// The features that the microkernel works on.
    pub varying: Vec<Axis>,
    /// The features in which all rows agree, which fold into one offset for each column.
    pub constant: Vec<Axis>,
    /// The largest scaled distance of a row from the centre.
    pub radius: f64,
    single: Packed<f32>,
    has_single: bool,
    pub double: Packed<f64>,
}

/// Scratch for packing a tile.
#[derive(Default)]
pub(crate) struct Staging {
    low: Vec<f64>,
    high: Vec<f64>,
    /// A line of padded rows for each varying feature.
    lines: Aligned<f64>,
    /// The rows' squared distances from the centre.
    norms: Aligned<f64>,
}

impl Tile {
    /// Becomes the tile of `rows`, for use in the given `precisions`.
    pub fn pack(
        &mut self,
        (shape, level): (&Shape, Level),
        (points, rows): (&Points, &[usize]),
        precisions: &[Precision],
        staging: &mut Staging,
    ) {
        self.rows.clear();
        self.rows.extend_from_slice(rows);
        if shape.metric == Metric::Opaque {
            return;
        }
        dispatch!(level, _s => {
            self.measure(shape, points, staging);
            self.has_single = precisions.contains(&Precision::Single)
                && shape.is_distance()
                && self.radius <= SINGLE.centring;
            if self.has_single {
                self.single.fill(shape, (&self.varying, self.radius), staging, &SINGLE);
            }
            if !self.has_single || precisions.contains(&Precision::Double) {
                self.double.fill(shape, (&self.varying, self.radius), staging, &DOUBLE);
            }
        });
    }

    /// The rows in `f32`, if that is asked for and accurate enough.
    pub fn single(&self, precision: Precision) -> Option<&Packed<f32>> {
        (self.has_single && precision == Precision::Single).then_some(&self.single)
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>()
            + size_of_val(&self.rows[..])
            + (self.varying.capacity() + self.constant.capacity()) * size_of::<Axis>()
            + size_of_val(&self.single.values[..])
            + size_of_val(&self.double.values[..])
    }

    /// Finds the axes and the radius, and stages the varying features.
    #[inline(always)]
    fn measure(&mut self, shape: &Shape, points: &Points, staging: &mut Staging) {
        let Staging { low, high, lines, norms } = staging;
        low.resize(points.features, 0.0);
        high.resize(points.features, 0.0);
        points.bound(low, high, &self.rows);
        self.varying.clear();
        self.constant.clear();
        for (feature, &scale) in shape.scales.iter().enumerate().filter(|(_, s)| **s > 0.0) {
            let (low, high) = (low[feature], high[feature]);
            let folds = low == high && shape.is_distance();
            let list = if folds { &mut self.constant } else { &mut self.varying };
            list.push(Axis { feature, low, high, centre: low, scale });
        }

        let (len, padded) = (self.rows.len(), self.rows.len().next_multiple_of(PADDING));
        // The odd length spreads a row's features over the cache sets.
        let stride = padded + 8;
        lines.reshape(self.varying.len() * stride);
        norms.reset(padded);
        let (lines, norms) = (&mut lines[..], &mut norms[..]);
        for (i, &row) in self.rows.iter().enumerate() {
            let x = points.get(row);
            for (k, axis) in self.varying.iter().enumerate() {
                lines[k * stride + i] = x[axis.feature];
            }
        }
        for (line, axis) in lines.chunks_exact_mut(stride).zip(&mut self.varying) {
            line[len..].fill(axis.low);
            let mut sums = [0.0; 8];
            for chunk in line.as_chunks::<8>().0 {
                sums.iter_mut().zip(chunk).for_each(|(sum, x)| *sum += x - axis.low);
            }
            axis.centre = (axis.low + sums.iter().sum::<f64>() / len as f64).min(axis.high);
            // Padding repeats a row, so that its entries are as finite as any.
            let first = line[0];
            line[len..].fill(first);
            for (norm, x) in norms.iter_mut().zip(&*line) {
                let z = (x - axis.centre) * axis.scale;
                *norm += z * z;
            }
        }
        // Numbers that are not negative are ordered as their bits are.
        let largest = norms.iter().fold(0, |largest, norm| norm.to_bits().max(largest));
        self.radius = f64::from_bits(largest).sqrt();
    }
}

impl<T: Float> Packed<T> {
    #[inline(always)]
    pub fn strip(&self, index: usize) -> &[T] {
        let size = (1 + self.factors.len()) * T::STRIP;
        &self.values[index * size..][..size]
    }

    #[inline(always)]
    fn fill(&mut self, shape: &Shape, (axes, radius): (&[Axis], f64), from: &Staging, to: &Limits) {
        self.centred = shape.is_distance() && radius <= to.centring;
        self.form = match shape.metric {
            Metric::Absolute => Form::Absolute,
            Metric::Squared if !self.centred => Form::ScaledSquare,
            Metric::Squared if radius * radius * shape.slope <= to.expansion => Form::Product,
            Metric::Squared => Form::Square,
            Metric::Dot { .. } | Metric::Opaque => Form::Product,
        };
        let (centred, expanded) = (self.centred, self.centred && self.form == Form::Product);
        self.factors.clear();
        self.factors.extend(axes.iter().map(|a| T::narrow(if centred { 1.0 } else { a.scale })));

        let (padded, size) = (from.norms.len(), (1 + axes.len()) * T::STRIP);
        self.values.reshape(padded / T::STRIP * size);
        let twice = if expanded { 2.0 } else { 1.0 };
        for (strip, values) in self.values.chunks_exact_mut(size).enumerate() {
            let (top, (offsets, lines)) = (strip * T::STRIP, values.split_at_mut(T::STRIP));
            for (offset, norm) in offsets.iter_mut().zip(&from.norms[top..][..T::STRIP]) {
                *offset = T::narrow(if expanded { -norm } else { 0.0 });
            }
            for (k, (line, axis)) in lines.chunks_exact_mut(T::STRIP).zip(axes).enumerate() {
                let (centre, scale) = if centred { (axis.centre, axis.scale) } else { (0.0, 1.0) };
                let staged = &from.lines[k * (padded + 8) + top..][..T::STRIP];
                for (out, x) in line.iter_mut().zip(staged) {
                    *out = T::narrow((x - centre) * scale * twice);
                }
            }
        }
    }
}
