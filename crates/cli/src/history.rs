//! The residuals of a run, for `--history` and `--plot`.

use std::io::{self, Write};

/// Iterations, rows sampled, passes, seconds and residual.
pub type Point = [f64; 5];

/// Up to `MOST` points. When it is full, every other point goes, and so do later ones in step.
#[derive(Default)]
pub struct History {
    points: Vec<Point>,
    /// The fewest iterations between two points.
    stride: f64,
}

const MOST: usize = 20_000;

impl History {
    /// Goes on from the numbers of [`flattened`](Self::flattened).
    pub fn restored(values: &[f64]) -> Self {
        let Some((&stride, points)) = values.split_first() else { return Self::default() };
        Self { points: points.as_chunks().0.to_vec(), stride }
    }

    pub fn flattened(&self) -> Vec<f64> {
        [&[self.stride], self.points.as_flattened()].concat()
    }

    pub fn points(&self) -> &[Point] {
        &self.points
    }

    pub fn record(&mut self, point: Point) {
        if self.points.last().is_some_and(|last| point[0] < last[0] + self.stride.max(1.0)) {
            return;
        }
        if self.points.len() >= MOST {
            self.points = self.points.iter().step_by(2).copied().collect();
            self.stride = (point[0] / self.points.len() as f64).floor();
        }
        self.points.push(point);
    }

    /// Ends with the recomputed residual of the solution that is returned.
    pub fn finish(&mut self, point: Point) {
        self.points.pop_if(|last| last[0] == point[0]);
        self.points.push(point);
    }

    pub fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "iterations,rows_sampled,passes,seconds,residual")?;
        self.points.iter().try_for_each(|[iterations, rows, passes, seconds, residual]| {
            writeln!(out, "{iterations},{rows},{passes:?},{seconds:?},{residual:?}")
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_run_is_thinned_evenly() {
        let mut history = History::default();
        (0..1_000_000).for_each(|iteration| history.record([iteration.into(), 0.0, 0.0, 0.0, 1.0]));
        let points = history.points();
        assert!((MOST / 2..=MOST).contains(&points.len()));
        assert_eq!(points[0][0], 0.0);
        assert!(points.windows(2).all(|two| two[1][0] - two[0][0] <= 200.0));
    }
}
