//! The residuals of a run, for `--history` and `--plot`.

use std::io::{self, Write};

use sketchmo::{Progress, Report};

/// The most points that a history keeps.
const CAPACITY: usize = 20_000;

/// A measured residual, and the work that it took.
#[derive(Clone, Copy, Default)]
pub struct Point {
    pub iterations: f64,
    pub rows_sampled: f64,
    pub passes: f64,
    pub seconds: f64,
    pub residual: f64,
}

impl Point {
    /// Where a run stands.
    pub fn during(progress: &Progress<'_>) -> Self {
        Self {
            iterations: progress.iterations as f64,
            rows_sampled: progress.rows_sampled as f64,
            passes: progress.passes,
            seconds: progress.seconds,
            residual: progress.residual,
        }
    }

    /// Where a run ended. Least squares may meet the tolerance by either of its two residuals.
    pub fn after(report: &Report) -> Self {
        let relative = report.relative_residual;
        Self {
            iterations: report.iterations as f64,
            rows_sampled: report.rows_sampled as f64,
            passes: report.passes,
            seconds: report.seconds,
            residual: report.normal_residual.map_or(relative, |normal| normal.min(relative)),
        }
    }

    /// The order is part of the checkpoint format.
    fn to_numbers(self) -> [f64; 5] {
        [self.iterations, self.rows_sampled, self.passes, self.seconds, self.residual]
    }

    fn from_numbers(numbers: &[f64; 5]) -> Self {
        let [iterations, rows_sampled, passes, seconds, residual] = *numbers;
        Self { iterations, rows_sampled, passes, seconds, residual }
    }
}

/// Up to `CAPACITY` points. When it is full, every other point goes, and so do later ones in step.
#[derive(Default)]
pub struct History {
    points: Vec<Point>,
    /// The fewest iterations between two points.
    stride: f64,
}

impl History {
    /// Goes on from the numbers of [`flattened`](Self::flattened).
    pub fn restored(values: &[f64]) -> Self {
        let Some((&stride, numbers)) = values.split_first() else { return Self::default() };
        let (points, _) = numbers.as_chunks();
        Self { points: points.iter().map(Point::from_numbers).collect(), stride }
    }

    /// The stride, and then the points.
    pub fn flattened(&self) -> Vec<f64> {
        let points = self.points.iter().flat_map(|point| point.to_numbers());
        std::iter::once(self.stride).chain(points).collect()
    }

    pub fn points(&self) -> &[Point] {
        &self.points
    }

    pub fn record(&mut self, point: Point) {
        let stride = self.stride.max(1.0);
        if self.points.last().is_some_and(|last| point.iterations < last.iterations + stride) {
            return;
        }

        if self.points.len() >= CAPACITY {
            self.points = self.points.iter().step_by(2).copied().collect();
            self.stride = (point.iterations / self.points.len() as f64).floor();
        }
        self.points.push(point);
    }

    /// Ends with the recomputed residual of the solution that is returned.
    pub fn finish(&mut self, point: Point) {
        self.points.pop_if(|last| last.iterations == point.iterations);
        self.points.push(point);
    }

    pub fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "iterations,rows_sampled,passes,seconds,residual")?;
        for Point { iterations, rows_sampled, passes, seconds, residual } in &self.points {
            writeln!(out, "{iterations},{rows_sampled},{passes:?},{seconds:?},{residual:?}")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_run_is_thinned_evenly() {
        let mut history = History::default();
        for iteration in 0..1_000_000 {
            history.record(Point { iterations: iteration.into(), ..Point::default() });
        }

        let points = history.points();
        assert!((CAPACITY / 2..=CAPACITY).contains(&points.len()));
        assert_eq!(points[0].iterations, 0.0);
        assert!(points.windows(2).all(|two| two[1].iterations - two[0].iterations <= 200.0));
    }
}
