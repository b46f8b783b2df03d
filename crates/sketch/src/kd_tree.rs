//! The leaves of a k-d tree, for searching points from near to far.

use std::ops::Range;

use sketchmo_linalg::{MatRef, Matrix, vector};

use crate::box_tree::Interval;

/// The most points in a leaf.
pub(crate) const LEAF_SIZE: usize = 64;
/// Features are padded with zeros to a multiple of this, so that distances vectorise.
const LANES: usize = 4;

/// Points sorted into leaves. A point's *place* is its position in that order.
#[derive(Clone, Debug)]
pub(crate) struct KdTree {
    /// The point at each place, as a column, centred and scaled to at most 2.
    points: Matrix<f32>,
    /// The index of the point at each place.
    pub indices: Vec<usize>,
    /// The place of each index.
    pub places: Vec<usize>,
    pub leaves: Vec<Leaf>,
    /// What the points were centred on, and what half of each difference was multiplied by.
    centre: Vec<f64>,
    scale: f64,
}

/// A run of places, and the least and greatest value of each feature in it.
#[derive(Clone, Debug)]
pub(crate) struct Leaf {
    pub places: Range<usize>,
    low: Vec<f32>,
    high: Vec<f32>,
}

impl KdTree {
    /// Sorts the rows of `rows`, which are finite and at least one.
    pub fn new(rows: MatRef<'_, f64>) -> Self {
        let (n, d) = rows.shape();

        // Halved before the subtraction, which then cannot overflow, and scaled to suit `f32`.
        let offset = |f: usize, i: usize| rows[(i, f)] / 2.0 - rows[(0, f)] / 2.0;
        let sizes = (0..d).flat_map(|f| (0..n).map(move |i| offset(f, i).abs()));
        let scale = vector::unit_scale(sizes.fold(0.0, f64::max));
        let entry = |f, i| if f < d { (offset(f, i) * scale) as f32 } else { 0.0 };
        let unsorted = Matrix::from_fn(d.max(1).next_multiple_of(LANES), n, entry);

        let mut indices: Vec<usize> = (0..n).collect();
        let mut leaves = Vec::new();
        split(&unsorted, &mut indices, 0..n, &mut leaves);

        let mut places = vec![0; n];
        for (place, &index) in indices.iter().enumerate() {
            places[index] = place;
        }
        let points = Matrix::from_fn(unsorted.nrows(), n, |f, place| unsorted[(f, indices[place])]);
        let centre = rows.row(0).iter().copied().collect();
        Self { points, indices, places, leaves, centre, scale }
    }

    /// Any point with the same features, centred, scaled and padded as the tree's own are.
    pub fn locate(&self, point: &[f64]) -> Vec<f32> {
        assert_eq!(point.len(), self.centre.len(), "the number of features");
        let mut located = vec![0.0; self.points.nrows()];
        for ((located, x), centre) in located.iter_mut().zip(point).zip(&self.centre) {
            *located = ((x / 2.0 - centre / 2.0) * self.scale) as f32;
        }
        located
    }

    pub fn point(&self, place: usize) -> &[f32] {
        self.points.col(place)
    }

    /// The squared distance from the point at `place` to `origin`.
    #[inline]
    pub fn squared_distance(&self, place: usize, origin: &[f32]) -> f32 {
        let (point, _) = self.point(place).as_chunks::<LANES>();
        let (origin, _) = origin.as_chunks::<LANES>();
        let mut sums = [0.0; LANES];
        for (a, b) in point.iter().zip(origin) {
            for lane in 0..LANES {
                sums[lane] += (a[lane] - b[lane]) * (a[lane] - b[lane]);
            }
        }
        (sums[0] + sums[2]) + (sums[1] + sums[3])
    }
}

impl Leaf {
    /// The range of each feature, padding included.
    pub fn intervals(&self) -> impl Iterator<Item = Interval> {
        self.low.iter().zip(&self.high).map(|(&low, &high)| Interval { low, high })
    }

    /// The squared distance from `point` to the leaf's box.
    #[inline]
    pub fn squared_distance(&self, point: &[f32]) -> f32 {
        let bounds = self.low.iter().zip(&self.high).zip(point);
        bounds.map(|((low, high), x)| (low - x).max(x - high).max(0.0).powi(2)).sum()
    }
}

/// Halves `indices[places]` along its widest feature until the parts fit in leaves.
fn split(
    points: &Matrix<f32>,
    indices: &mut [usize],
    places: Range<usize>,
    leaves: &mut Vec<Leaf>,
) {
    let part = &mut indices[places.clone()];

    let mut low = points.col(part[0]).to_vec();
    let mut high = low.clone();
    for &index in part.iter() {
        for ((low, high), &x) in low.iter_mut().zip(&mut high).zip(points.col(index)) {
            *low = low.min(x);
            *high = high.max(x);
        }
    }
    if part.len() <= LEAF_SIZE {
        leaves.push(Leaf { places, low, high });
        return;
    }

    let width = |f: usize| high[f] - low[f];
    let widest = (0..low.len()).max_by(|&a, &b| width(a).total_cmp(&width(b))).unwrap_or(0);
    let value = |index: usize| points[(widest, index)];
    let mut cut = part.len() / 2;
    part.select_nth_unstable_by(cut, |&a, &b| value(a).total_cmp(&value(b)));
    let median = value(part[cut]);

    // A median at one end of the range marks an indicator. Unless the cut parts its values, the
    // box never narrows.
    let median_is_least = median == low[widest];
    let median_is_greatest = median == high[widest];
    if width(widest) > 0.0 && (median_is_least || median_is_greatest) {
        let is_upper = |index: usize| {
            if median_is_least { value(index) > median } else { value(index) == median }
        };
        part.sort_by_key(|&index| is_upper(index));
        cut = part.partition_point(|&index| !is_upper(index));
    }

    split(points, indices, places.start..places.start + cut, leaves);
    split(points, indices, places.start + cut..places.end, leaves);
}
