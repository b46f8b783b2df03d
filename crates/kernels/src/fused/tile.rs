//! A tile: nearby rows, packed in the cheapest form that is accurate for them.

use sketchmo_linalg::Precision;

use super::context::Context;
use crate::points::Points;
use crate::shape::{Metric, Shape};
use crate::simd::{Aligned, Float, dispatch};

/// Rows are padded to a multiple of this, which is whole strips in both precisions.
const PADDING: usize = f32::STRIP;
/// Staged lines are longer than their rows by this, to spread a row over the cache sets.
const STAGGER: usize = 8;
/// Partial sums of a mean, which fill the widest vector.
const LANES: usize = 8;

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
pub(super) enum Form {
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
pub(super) struct Axis {
    pub feature: usize,
    pub low: f64,
    pub high: f64,
    pub centre: f64,
    pub scale: f64,
}

/// A tile's rows in one precision.
#[derive(Default)]
pub(super) struct Packed<T> {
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
pub(super) struct Tile {
    pub rows: Vec<usize>,
    /// The features that the microkernel works on.
    pub varying: Vec<Axis>,
    /// The features in which all rows agree, which fold into one offset for each column.
    pub constant: Vec<Axis>,
    /// The largest scaled distance of a row from the centre.
    pub radius: f64,
    single: Packed<f32>,
    has_single: bool,
    double: Packed<f64>,
}

/// A tile with its rows in the precision that it is to run in.
#[derive(Clone, Copy)]
pub(super) struct PackedTile<'a, T> {
    pub tile: &'a Tile,
    pub packed: &'a Packed<T>,
}

/// Scratch for packing a tile.
#[derive(Default)]
pub(super) struct Staging {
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
        context: &Context,
        points: &Points,
        rows: &[usize],
        precisions: &[Precision],
        staging: &mut Staging,
    ) {
        self.rows.clear();
        self.rows.extend_from_slice(rows);
        let shape = &context.shape;
        if shape.is_opaque() {
            return;
        }

        dispatch!(context.level, _s => {
            self.find_axes(shape, points, staging);
            self.stage(points, staging);

            let single_is_accurate = shape.is_distance() && self.radius <= SINGLE.centring;
            self.has_single = precisions.contains(&Precision::Single) && single_is_accurate;
            if self.has_single {
                self.single.fill(shape, &self.varying, self.radius, staging, &SINGLE);
            }
            if !self.has_single || precisions.contains(&Precision::Double) {
                self.double.fill(shape, &self.varying, self.radius, staging, &DOUBLE);
            }
        });
    }

    /// The tile in `f32`, if that is asked for and accurate enough.
    pub fn single(&self, precision: Precision) -> Option<PackedTile<'_, f32>> {
        let runs_in_single = self.has_single && precision == Precision::Single;
        runs_in_single.then_some(PackedTile { tile: self, packed: &self.single })
    }

    /// The tile in `f64`.
    pub fn double(&self) -> PackedTile<'_, f64> {
        PackedTile { tile: self, packed: &self.double }
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>()
            + size_of_val(&self.rows[..])
            + (self.varying.capacity() + self.constant.capacity()) * size_of::<Axis>()
            + size_of_val(&self.single.values[..])
            + size_of_val(&self.double.values[..])
    }

    /// Sorts the features that count into the varying and the constant ones.
    #[inline(always)]
    fn find_axes(&mut self, shape: &Shape, points: &Points, staging: &mut Staging) {
        let Staging { low, high, .. } = staging;
        low.resize(points.features, 0.0);
        high.resize(points.features, 0.0);
        points.bound(low, high, &self.rows);

        self.varying.clear();
        self.constant.clear();
        for (feature, &scale) in shape.scales.iter().enumerate().filter(|(_, s)| **s > 0.0) {
            let low = low[feature];
            let high = high[feature];
            let folds = low == high && shape.is_distance();
            let list = if folds { &mut self.constant } else { &mut self.varying };
            list.push(Axis { feature, low, high, centre: low, scale });
        }
    }

    /// Stages the varying features, and finds their centres and the radius.
    #[inline(always)]
    fn stage(&mut self, points: &Points, staging: &mut Staging) {
        let len = self.rows.len();
        let padded = len.next_multiple_of(PADDING);
        let stride = padded + STAGGER;
        staging.lines.reshape(self.varying.len() * stride);
        staging.norms.reset(padded);
        let lines = &mut staging.lines[..];
        let norms = &mut staging.norms[..];

        for (i, &row) in self.rows.iter().enumerate() {
            let x = points.get(row);
            for (k, axis) in self.varying.iter().enumerate() {
                lines[k * stride + i] = x[axis.feature];
            }
        }

        for (line, axis) in lines.chunks_exact_mut(stride).zip(&mut self.varying) {
            // centre = low + mean(x − low), to which this padding adds nothing.
            line[len..].fill(axis.low);
            let (chunks, _) = line.as_chunks::<LANES>();
            let mut sums = [0.0; LANES];
            for chunk in chunks {
                sums.iter_mut().zip(chunk).for_each(|(sum, x)| *sum += x - axis.low);
            }
            axis.centre = (axis.low + sums.iter().sum::<f64>() / len as f64).min(axis.high);

            // From here on, padding repeats a row, so that its entries are as finite as any.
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
    fn fill(
        &mut self,
        shape: &Shape,
        axes: &[Axis],
        radius: f64,
        staging: &Staging,
        limits: &Limits,
    ) {
        self.centred = shape.is_distance() && radius <= limits.centring;
        let expansion_is_accurate = radius * radius * shape.slope <= limits.expansion;
        self.form = match shape.metric {
            Metric::Absolute => Form::Absolute,
            Metric::Squared if !self.centred => Form::ScaledSquare,
            Metric::Squared if expansion_is_accurate => Form::Product,
            Metric::Squared => Form::Square,
            Metric::Dot { .. } | Metric::Opaque => Form::Product,
        };

        let centred = self.centred;
        let expanded = centred && self.form == Form::Product;
        self.factors.clear();
        self.factors.extend(axes.iter().map(|a| T::narrow(if centred { 1.0 } else { a.scale })));

        let padded = staging.norms.len();
        let size = (1 + axes.len()) * T::STRIP;
        self.values.reshape(padded / T::STRIP * size);

        // In the expansion, a row holds −‖x‖² and 2x.
        let twice = if expanded { 2.0 } else { 1.0 };
        for (strip, values) in self.values.chunks_exact_mut(size).enumerate() {
            let top = strip * T::STRIP;
            let (offsets, lines) = values.split_at_mut(T::STRIP);
            for (offset, norm) in offsets.iter_mut().zip(&staging.norms[top..][..T::STRIP]) {
                *offset = T::narrow(if expanded { -norm } else { 0.0 });
            }

            for (k, (line, axis)) in lines.chunks_exact_mut(T::STRIP).zip(axes).enumerate() {
                let centre = if centred { axis.centre } else { 0.0 };
                let scale = if centred { axis.scale } else { 1.0 };
                let staged = &staging.lines[k * (padded + STAGGER) + top..][..T::STRIP];
                for (out, x) in line.iter_mut().zip(staged) {
                    *out = T::narrow((x - centre) * scale * twice);
                }
            }
        }
    }
}
