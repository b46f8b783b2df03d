//! A set of points in a frame: one side of a block of the kernel matrix.

use rayon::prelude::*;
use sketchmo_linalg::{MatRef, vector};

use super::frame::{Frame, Place};
use crate::rows::Rows;
use crate::shape::Metric;
use crate::simd::{Level, dispatch};
use crate::sparse::SparseRows;

/// Partial sums of a distance: enough to fill two of the widest vectors.
const LANES: usize = 16;
/// The fewest coordinates in one thread's task.
const COORDINATES_PER_TASK: usize = 1 << 16;

/// Dense coordinates, with each point's together.
enum Coordinates<'a> {
    Borrowed(MatRef<'a, f64>),
    Owned(Vec<f64>),
}

/// Points, split into their dense and their sparse features. Both are held unscaled, so that a
/// difference of two coordinates is exact to rounding.
pub(super) struct Side<'a> {
    count: usize,
    width: usize,
    dense: Coordinates<'a>,
    /// Indexed by the frame's sparse places.
    pub sparse: SparseRows,
    /// Each point's part of a distance from the features that the frame lacks.
    absent: Vec<f64>,
    /// Each point's term in the expansion, once they are [measured](Self::measure).
    pub terms: Vec<f64>,
}

impl<'a> Side<'a> {
    /// Borrows `rows` where it can. They must be sparse, unless the frame is all dense.
    pub fn new(frame: &Frame, rows: Rows<'a>) -> Self {
        let count = rows.nrows();
        let mut side = Self {
            count,
            width: frame.dense_scales.len(),
            dense: Coordinates::Owned(Vec::new()),
            sparse: SparseRows::empty(frame.sparse_scales.len()),
            absent: vec![0.0; count],
            terms: Vec::new(),
        };
        match rows {
            Rows::Sparse(rows) => side.split(frame, rows),
            Rows::Dense(view) => {
                debug_assert!(frame.is_all_dense());
                (0..count).for_each(|_| side.sparse.push(std::iter::empty()));
                side.dense = match view.try_as_row_major() {
                    Some(_) => Coordinates::Borrowed(view),
                    None => Coordinates::Owned(rows.to_row_major()),
                };
            }
        }
        side
    }

    pub fn into_owned(self) -> Side<'static> {
        let Self { count, width, dense, sparse, absent, terms } = self;
        let values = match dense {
            Coordinates::Borrowed(view) => Rows::Dense(view).to_row_major(),
            Coordinates::Owned(values) => values,
        };
        Side { count, width, dense: Coordinates::Owned(values), sparse, absent, terms }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// The dense features of all points.
    pub fn dense(&self) -> MatRef<'_, f64> {
        match &self.dense {
            Coordinates::Borrowed(view) => *view,
            Coordinates::Owned(values) => {
                MatRef::from_row_major_slice(values, self.count, self.width)
            }
        }
    }

    /// The dense features of one point.
    #[inline(always)]
    pub fn point(&self, index: usize) -> &[f64] {
        match &self.dense {
            Coordinates::Owned(values) => &values[index * self.width..][..self.width],
            Coordinates::Borrowed(view) => {
                view.row(index).try_as_row_major().expect("only such rows are borrowed").as_slice()
            }
        }
    }

    pub fn bytes(&self) -> usize {
        (self.width + 2) * self.count * size_of::<f64>() + self.sparse.bytes()
    }

    /// Sends each entry to its place. The origin is taken from the dense features here, and from
    /// the sparse ones through the terms: those are mostly zero, so little cancels.
    fn split(&mut self, frame: &Frame, rows: &SparseRows) {
        let mut empty_point = vec![0.0; self.width];
        for (feature, value) in frame.origin.iter().flat_map(|origin| origin.row(0)) {
            if let Place::Dense(place) = frame.place(feature) {
                empty_point[place as usize] = -value;
            }
        }

        let mut dense = empty_point.repeat(self.count);
        for row in 0..self.count {
            let point = &mut dense[row * self.width..][..self.width];
            let absent = &mut self.absent[row];
            self.sparse.push(rows.row(row).filter_map(|(feature, value)| {
                match frame.place(feature) {
                    Place::Sparse(place) => return Some((place as usize, value)),
                    Place::Dense(place) => point[place as usize] += value,
                    Place::Absent => *absent += part(frame, frame.scale(feature), value),
                }
                None
            }));
        }
        self.dense = Coordinates::Owned(dense);
    }

    /// Computes the terms, with the dense features measured from `centre`.
    pub fn measure(&mut self, frame: &Frame, centre: &[f64], level: Level) {
        if !frame.shape.is_distance() {
            self.terms = self.origin_terms(frame);
            return;
        }

        // t = the distance from the centre.
        let term = |index: usize| {
            let sparse =
                self.sparse.row(index).map(|(at, x)| part(frame, frame.sparse_scales[at], x));
            let dense = squared_distance(self.point(index), centre, &frame.dense_scales, level);
            dense + sparse.sum::<f64>() + self.absent[index]
        };
        let per_task = COORDINATES_PER_TASK.div_ceil(self.width.max(LANES));
        self.terms = (0..self.count).into_par_iter().with_min_len(per_task).map(term).collect();
    }

    /// t = ½μ·μ − μ·x, over the sparse features.
    fn origin_terms(&self, frame: &Frame) -> Vec<f64> {
        let Some(origin) = &frame.origin else { return vec![0.0; self.count] };
        let scales = &frame.sparse_scales;
        let mut scaled = vec![0.0; scales.len()];
        for (feature, value) in origin.row(0) {
            if let Place::Sparse(place) = frame.place(feature) {
                scaled[place as usize] = scales[place as usize] * value;
            }
        }

        let half_square = vector::dot(&scaled, &scaled) / 2.0;
        let term = |index| {
            let products = self.sparse.row(index).map(|(at, x)| scaled[at] * (scales[at] * x));
            half_square - products.sum::<f64>()
        };
        (0..self.count).map(term).collect()
    }

    /// u between point `i` and point `j` of `other`, without any expansion of a distance. Only one
    /// of the two sides may have absent features.
    pub fn argument(
        &self,
        i: usize,
        other: &Side<'_>,
        j: usize,
        frame: &Frame,
        level: Level,
    ) -> f64 {
        let x = self.point(i);
        let y = other.point(j);
        let scales = &frame.sparse_scales;
        let pairs = union(self.sparse.row(i), other.sparse.row(j));

        if let Metric::Dot { offset } = frame.shape.metric {
            let product = |scale: f64, x: f64, y: f64| (scale * x) * (scale * y);
            let dense =
                frame.dense_scales.iter().zip(x).zip(y).map(|((&s, &x), &y)| product(s, x, y));
            let sparse = pairs.map(|(at, x, y)| product(scales[at], x, y));
            return dense.chain(sparse).sum::<f64>() + self.terms[i] + other.terms[j] + offset;
        }

        let dense = squared_distance(x, y, &frame.dense_scales, level);
        let sparse: f64 = pairs.map(|(at, x, y)| part(frame, scales[at], x - y)).sum();
        dense + sparse + self.absent[i] + other.absent[j]
    }
}

/// What a difference in one feature adds to a distance.
fn part(frame: &Frame, scale: f64, difference: f64) -> f64 {
    match frame.shape.metric {
        // The difference may have overflowed.
        _ if scale == 0.0 => 0.0,
        Metric::Squared => (scale * difference).powi(2),
        Metric::Absolute => (scale * difference).abs(),
        Metric::Dot { .. } | Metric::Opaque => 0.0,
    }
}

/// Σ(scale · (x − y))².
fn squared_distance(x: &[f64], y: &[f64], scales: &[f64], level: Level) -> f64 {
    #[inline(always)]
    fn square(x: f64, y: f64, scale: f64) -> f64 {
        // A feature of scale 0 adds nothing, even if its difference overflows.
        let z = if scale == 0.0 { 0.0 } else { scale * (x - y) };
        z * z
    }

    let (x_chunks, _) = x.as_chunks::<LANES>();
    let (y_chunks, _) = y.as_chunks::<LANES>();
    let (scale_chunks, _) = scales.as_chunks::<LANES>();
    let mut sums = [0.0; LANES];
    dispatch!(level, _s => {
        for ((x, y), scales) in x_chunks.iter().zip(y_chunks).zip(scale_chunks) {
            for lane in 0..LANES {
                sums[lane] += square(x[lane], y[lane], scales[lane]);
            }
        }
    });

    let tail = (x_chunks.len() * LANES..x.len()).map(|k| square(x[k], y[k], scales[k]));
    sums.into_iter().chain(tail).sum()
}

/// `(place, x, y)` for every place that either sorted row has.
fn union(
    x: impl Iterator<Item = (usize, f64)>,
    y: impl Iterator<Item = (usize, f64)>,
) -> impl Iterator<Item = (usize, f64, f64)> {
    let mut x = x.peekable();
    let mut y = y.peekable();
    std::iter::from_fn(move || {
        let place = x.peek().into_iter().chain(y.peek()).map(|&(place, _)| place).min()?;
        let value = |entry: Option<(usize, f64)>| entry.map_or(0.0, |(_, value)| value);
        let is_here = |&(other, _): &(usize, f64)| other == place;
        Some((place, value(x.next_if(is_here)), value(y.next_if(is_here))))
    })
}
