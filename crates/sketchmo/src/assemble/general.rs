//! Building the methods for equations and least squares of any shape.

use sketchmo_accel_baselines::Lsmr;
use sketchmo_contraction::{
    ColumnDescent, ExtendedKaczmarz, Kaczmarz, Problem, Sgd, SketchProject,
};
use sketchmo_linalg::Axis;

use super::Job;
use crate::{Error, MethodName, Solution};

impl Job<'_, '_, '_> {
    pub(super) fn general(
        &mut self,
        problem: Problem<'_>,
        by_rows: bool,
    ) -> Result<Solution, Error> {
        let (options, (nrows, ncols)) = (self.options(), problem.shape());
        let (problem, batch) =
            (problem.with_backend(options.chosen_backend()?), options.batch_size);
        self.ignore(options.rank.filter(|&rank| rank > 0).map(|_| "rank"));
        self.ignore(options.mix.filter(|&mix| mix).map(|_| "mixing"));
        match self.method {
            MethodName::Direct => self.direct(problem),
            MethodName::Lsmr => {
                self.ignore(options.block_settings());
                self.drive(&mut Lsmr::new(problem)?)
            }
            MethodName::Sgd => {
                self.ladder.passes += 1.0;
                let rows = self.sampler(problem, Axis::Rows)?;
                self.accelerate(&Sgd::new(problem, &*rows)?, batch)
            }
            MethodName::ExtendedKaczmarz => {
                let (rows, columns) =
                    (self.sampler(problem, Axis::Rows)?, self.sampler(problem, Axis::Columns)?);
                self.accelerate(&ExtendedKaczmarz::new(problem, &*rows, &*columns)?, batch)
            }
            MethodName::SketchProject if by_rows || nrows == ncols => {
                let sketch = self.sketch(nrows, ncols)?;
                self.accelerate(&SketchProject::euclidean(problem, &*sketch)?, batch)
            }
            MethodName::SketchProject => {
                let sketch = self.sketch(ncols, nrows)?;
                self.accelerate(&SketchProject::normal(problem, &*sketch)?, batch)
            }
            _ if by_rows => {
                let (rows, cache) = (self.sampler(problem, Axis::Rows)?, self.cache_bytes());
                self.accelerate(&Kaczmarz::new(problem, &*rows)?.cache_bytes(cache), batch)
            }
            _ => {
                let (columns, cache) = (self.sampler(problem, Axis::Columns)?, self.cache_bytes());
                self.accelerate(&ColumnDescent::new(problem, &*columns)?.cache_bytes(cache), batch)
            }
        }
    }
}
