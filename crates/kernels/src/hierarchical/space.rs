//! The few features along which a stationary kernel varies.

use crate::points::Points;
use crate::profile::Profile;
use crate::shape::{Metric, Shape};
use crate::simd::Level;

/// The most features that may vary.
pub(super) const AXES: usize = 3;
/// A feature whose scaled range is below this changes no entry by as much as a rounding.
const NEGLIGIBLE_RANGE: f64 = 1e-17;
/// Beyond this scaled range, squared distances could overflow.
const LARGEST_RANGE: f64 = 1e100;

/// A point on the axes of a [`Space`], in the user's units. Unused axes are 0.
pub(super) type Point = [f64; AXES];

/// A stationary kernel on one to three axes.
#[derive(Clone, Copy)]
pub(super) struct Space {
    pub dimensions: usize,
    /// What a difference on each axis is multiplied by.
    pub scales: Point,
    pub metric: Metric,
    pub profile: Profile,
    pub level: Level,
}

/// The smallest box around some points.
#[derive(Clone, Copy)]
pub(super) struct Bounds {
    pub low: Point,
    pub high: Point,
}

impl Space {
    /// The space in which the points of all `sets` lie, and those points in turn. There is none if
    /// the kernel is not stationary or too many features vary.
    pub fn embed(shape: &Shape, sets: &[&Points], level: Level) -> Option<(Self, Vec<Point>)> {
        if !shape.is_distance() {
            return None;
        }
        let rows = || sets.iter().flat_map(|set| (0..set.count).map(|index| set.get(index)));

        let mut features = Vec::new();
        for (feature, &scale) in shape.scales.iter().enumerate().filter(|(_, scale)| **scale > 0.0)
        {
            let low = rows().map(|row| row[feature]).fold(f64::INFINITY, f64::min);
            let high = rows().map(|row| row[feature]).fold(f64::NEG_INFINITY, f64::max);
            let range = (high - low) * scale;
            if range > NEGLIGIBLE_RANGE {
                features.push(feature);
            }
            if range > LARGEST_RANGE || features.len() > AXES {
                return None;
            }
        }

        let on_axes = |values: &[f64], unused: f64| -> Point {
            std::array::from_fn(|axis| features.get(axis).map_or(unused, |&f| values[f]))
        };
        let space = Self {
            dimensions: features.len().max(1),
            scales: on_axes(&shape.scales, 1.0),
            metric: shape.metric,
            profile: shape.profile,
            level,
        };
        Some((space, rows().map(|row| on_axes(row, 0.0)).collect()))
    }

    /// The same kernel, for points that are scaled already.
    pub fn scaled(self) -> Self {
        Self { scales: [1.0; AXES], ..self }
    }

    /// The entry of two points at this scaled Euclidean distance, for the squared metric.
    pub fn entry_at(&self, distance: f64) -> f64 {
        match self.profile {
            Profile::Matern { linear, quadratic } => {
                (1.0 + distance * (linear + distance * quadratic)) * (-distance).exp2()
            }
            _ => (-distance * distance).exp2(),
        }
    }

    /// The scaled Euclidean distance between two boxes.
    pub fn gap(&self, first: &Bounds, second: &Bounds) -> f64 {
        let along = |axis: usize| {
            let gap =
                (first.low[axis] - second.high[axis]).max(second.low[axis] - first.high[axis]);
            gap.max(0.0) * self.scales[axis]
        };
        (0..self.dimensions).map(|axis| along(axis).powi(2)).sum::<f64>().sqrt()
    }
}

impl Bounds {
    pub fn around(points: impl IntoIterator<Item = Point>) -> Self {
        let mut bounds = Self { low: [f64::INFINITY; AXES], high: [f64::NEG_INFINITY; AXES] };
        for point in points {
            for axis in 0..AXES {
                bounds.low[axis] = bounds.low[axis].min(point[axis]);
                bounds.high[axis] = bounds.high[axis].max(point[axis]);
            }
        }
        bounds
    }
}
