//! A ratio of two medians, either of which may be only a bound.

use std::fmt;

use crate::results::Spread;

/// What is known of a ratio. A run that fell short bounds it on one side only.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Ratio {
    least: f64,
    most: f64,
}

impl Ratio {
    pub fn exactly(value: f64) -> Self {
        Self { least: value, most: value }
    }

    pub fn at_least(least: f64) -> Self {
        Self { least, most: f64::INFINITY }
    }

    pub fn of(above: &Spread, below: &Spread) -> Self {
        let value = above.median.max(1.0) / below.median.max(1.0);
        Self {
            least: if below.converged { value } else { 0.0 },
            most: if above.converged { value } else { f64::INFINITY },
        }
    }

    pub fn max(self, other: Self) -> Self {
        Self { least: self.least.max(other.least), most: self.most.max(other.most) }
    }

    pub fn min(self, other: Self) -> Self {
        Self { least: self.least.min(other.least), most: self.most.min(other.most) }
    }

    /// Whether it is at most `limit`, if that can be told.
    pub fn within(self, limit: f64) -> Option<bool> {
        (self.most <= limit || self.least > limit).then_some(self.most <= limit)
    }
}

impl fmt::Display for Ratio {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.least, self.most) {
            (least, most) if least == most => write!(out, "{most:.2}"),
            (0.0, f64::INFINITY) => write!(out, "unknown"),
            (0.0, most) => write!(out, "≤ {most:.2}"),
            (least, f64::INFINITY) => write!(out, "≥ {least:.2}"),
            (least, most) => write!(out, "{least:.2} to {most:.2}"),
        }
    }
}
