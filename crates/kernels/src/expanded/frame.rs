//! The coordinates in which the expansion is computed.

use sketchmo_linalg::MatRef;

use crate::kernel::Kernel;
use crate::rows::Rows;
use crate::shape::{Metric, Shape};
use crate::sparse::SparseRows;

/// A feature is held densely if one point in this many has it. Two points then share it often
/// enough that a dense multiply-add is cheaper than a look-up in the index.
const POINTS_PER_DENSE_ENTRY: usize = 8;
/// A table over all features is used while it has at most this many places for each entry.
const TABLE_PLACES_PER_ENTRY: usize = 4;
/// The points in each of the three samples whose means give the centre.
const CENTRE_SAMPLE: usize = 32;

/// Where a feature goes.
#[derive(Clone, Copy)]
pub(super) enum Place {
    Dense(u32),
    Sparse(u32),
    /// No point of the matrix has it, though a query may.
    Absent,
}

/// The place of every feature.
enum Places {
    AllDense,
    Table(Vec<Place>),
    /// The features that occur, rising, and their places.
    Sorted {
        features: Vec<usize>,
        places: Vec<Place>,
    },
}

/// The features of a matrix's points, sorted into dense and sparse ones.
pub(super) struct Frame {
    pub kernel: Kernel,
    /// Its scales are not used, because they would take memory for every feature.
    pub shape: Shape,
    places: Places,
    /// What each dense feature is multiplied by, so that G needs no further scale.
    pub dense_scales: Vec<f64>,
    /// The same for each sparse feature.
    pub sparse_scales: Vec<f64>,
    /// The point that inner products are taken about, if it is not the origin.
    pub origin: Option<SparseRows>,
    /// The mean number of sparse features that two points share.
    pub shared_per_pair: f64,
}

impl Frame {
    /// `origin` has one row. It leaves distances as they are, so they ignore it.
    pub fn new(kernel: &Kernel, points: Rows<'_>, origin: Option<&SparseRows>) -> Self {
        let shape = Shape::new(kernel, 0);
        let mut frame = Self {
            kernel: kernel.clone(),
            origin: origin.filter(|_| !shape.is_distance()).cloned(),
            shape,
            places: Places::AllDense,
            dense_scales: Vec::new(),
            sparse_scales: Vec::new(),
            shared_per_pair: 0.0,
        };
        match points {
            Rows::Dense(view) => {
                frame.dense_scales =
                    (0..view.ncols()).map(|feature| frame.scale(feature)).collect();
            }
            Rows::Sparse(rows) => frame.places = frame.sort_features(rows),
        }
        frame
    }

    pub fn is_all_dense(&self) -> bool {
        matches!(self.places, Places::AllDense)
    }

    pub fn place(&self, feature: usize) -> Place {
        match &self.places {
            Places::AllDense => Place::Dense(feature as u32),
            Places::Table(places) => places[feature],
            Places::Sorted { features, places } => {
                features.binary_search(&feature).map_or(Place::Absent, |at| places[at])
            }
        }
    }

    /// What a feature is multiplied by.
    pub fn scale(&self, feature: usize) -> f64 {
        let scale = Shape::scale(&self.kernel, feature);
        // In s·x·y, each of the two points takes √s.
        if self.shape.is_distance() { scale } else { scale.sqrt() }
    }

    /// The point that the dense features are measured from. For distances any is right, and one
    /// among the `points` keeps the terms, and so the cancellation, small.
    pub fn centre(&self, points: MatRef<'_, f64>) -> Vec<f64> {
        if !self.shape.is_distance() {
            return vec![0.0; points.ncols()];
        }

        // The median of three means, which one outlier cannot move.
        let [first, second, third] = [0, 1, 2].map(|sample| {
            let mut mean = vec![0.0; points.ncols()];
            for draw in 0..CENTRE_SAMPLE {
                let row = (3 * draw + sample) * points.nrows() / (3 * CENTRE_SAMPLE);
                for (mean, x) in mean.iter_mut().zip(points.row(row).iter()) {
                    *mean += x / CENTRE_SAMPLE as f64;
                }
            }
            mean
        });
        let median = |k: usize| first[k].min(second[k]).max(first[k].max(second[k]).min(third[k]));
        (0..points.ncols()).map(median).collect()
    }

    pub fn bytes(&self) -> usize {
        let places = match &self.places {
            Places::AllDense => 0,
            Places::Table(places) => size_of_val(&places[..]),
            Places::Sorted { features, places } => {
                size_of_val(&features[..]) + size_of_val(&places[..])
            }
        };
        places + size_of_val(&self.dense_scales[..]) + size_of_val(&self.sparse_scales[..])
    }

    /// Counts the points that have each feature, and gives it a place.
    fn sort_features(&mut self, rows: &SparseRows) -> Places {
        let points = rows.nrows();
        // A feature of the origin needs a place even if no point has it.
        let of_origin = self.origin.as_ref().map_or(&[][..], SparseRows::indices);
        let occurrences = rows.indices().iter().chain(of_origin).copied();

        if rows.ncols() <= TABLE_PLACES_PER_ENTRY * rows.indices().len() {
            let mut counts = vec![0; rows.ncols()];
            occurrences.for_each(|feature| counts[feature] += 1);
            let place = |(feature, count)| self.add_feature(feature, count, points);
            return Places::Table(counts.into_iter().enumerate().map(place).collect());
        }

        let mut features: Vec<usize> = occurrences.collect();
        features.sort_unstable();
        let repeats = features.chunk_by(|a, b| a == b);
        let places = repeats.map(|same| self.add_feature(same[0], same.len(), points)).collect();
        features.dedup();
        features.shrink_to_fit();
        Places::Sorted { features, places }
    }

    /// Gives the next place to a feature that `count` of the `points` have.
    fn add_feature(&mut self, feature: usize, count: usize, points: usize) -> Place {
        if count == 0 {
            return Place::Absent;
        }

        let scale = self.scale(feature);
        let is_common = count * POINTS_PER_DENSE_ENTRY >= points;
        // No matrix product gives a sum of minima.
        if is_common && self.shape.metric != Metric::Absolute {
            self.dense_scales.push(scale);
            return Place::Dense(self.dense_scales.len() as u32 - 1);
        }

        self.shared_per_pair += (count as f64 / points as f64).powi(2);
        self.sparse_scales.push(scale);
        Place::Sparse(self.sparse_scales.len() as u32 - 1)
    }
}
