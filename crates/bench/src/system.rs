//! The linear systems made from one data set.

use anyhow::{Result, bail, ensure};
use sketchmo::ProblemKind;
use sketchmo_contraction::linalg::{Axis, Dense, Matrix, Precision, Shifted, SymmetricOperator};
use sketchmo_contraction::sketch::{SamplerRequest, Stream};
use sketchmo_contraction::{Contraction, CoordinateDescent, Kaczmarz, Problem, SketchProject};
use sketchmo_kernels::{Family, Kernel, KernelMatrix};
use xxhash_rust::xxh64::Xxh64;

use crate::cell::Case;
use crate::data::Standardised;
use crate::parts::Parts;
use crate::plan::{Data, Settings, Solver};
use crate::samplers::{Draws, Source};
use crate::stored::Stored;

/// A data set with its kernel matrix and right-hand sides.
pub(crate) struct System {
    pub tolerance: f64,
    /// Changes with everything that the results of its runs depend on, other than the code.
    pub fingerprint: String,
    features: Matrix,
    ridge: f64,
    kernel: Kernel,
    matrix: Box<dyn SymmetricOperator + Send>,
    targets: Matrix,
    /// The features with each point contiguous, and a right-hand side that they can meet.
    transposed: Matrix,
    consistent: Matrix,
}

impl System {
    pub fn new(plan: &Settings, data: &Data, table: Standardised, threads: usize) -> Result<Self> {
        let fingerprint = fingerprint(plan, data, &table, threads);
        let Standardised { features, mut targets } = table;
        let n = features.nrows();
        let d = features.ncols();

        let mut stream = Stream::new(0, "solution", 0);
        let mut gaussian = |length| Matrix::from_fn(length, 1, |_, _| stream.normal());
        let weights = gaussian(n);
        let slopes = gaussian(d);

        // For descent: (K + λI)·w = y, where a planted y is K·weights.
        let kernel = Kernel::new(Family::Rbf, &[plan.gamma])?;
        let fused = KernelMatrix::new(&kernel, &features)?;
        if data.planted {
            fused.apply(&mut targets, &weights, Precision::Double);
        }
        let matrix: Box<dyn SymmetricOperator + Send> =
            if data.stored { Box::new(Stored::new(&fused)) } else { Box::new(fused) };

        // For Kaczmarz: X·w = X·slopes.
        let product = |i, _| (0..d).map(|j| features[(i, j)] * slopes[(j, 0)]).sum();
        let consistent = Matrix::from_fn(n, 1, product);
        let transposed = Matrix::from_fn(d, n, |j, i| features[(i, j)]);

        Ok(Self {
            tolerance: data.tolerance,
            fingerprint,
            features,
            ridge: data.ridge,
            kernel,
            matrix,
            targets,
            transposed,
            consistent,
        })
    }

    /// Lends `work` the contraction of `case`, with the sampler from `source`. A sketch takes the
    /// place of a block by sketch-and-project in the same norm.
    pub fn with_contraction<T>(
        &self,
        case: &Case,
        source: &Source,
        parts: &Parts,
        work: impl FnOnce(&dyn Contraction) -> Result<T>,
    ) -> Result<T> {
        let points = &self.features;
        let own_matrix = parts.operator.as_ref().map(|maker| maker.make(&self.kernel, points));
        let own_matrix = own_matrix.transpose()?;
        let matrix = own_matrix.as_deref().unwrap_or(&*self.matrix);
        ensure!(matrix.size() == points.nrows(), "the custom operator has another size than K");

        let shifted = Shifted::new(matrix, self.ridge);
        let rows = self.transposed.view().transpose();
        let features = Dense::new(&rows);

        let kind = match &case.solver {
            Solver::Cd => ProblemKind::Symmetric,
            Solver::Kaczmarz => ProblemKind::Equations,
            Solver::Custom(name) => parts.contraction(name)?.kind(),
        };
        let problem = match kind {
            ProblemKind::Symmetric => Problem::symmetric(&shifted, &self.targets)?,
            ProblemKind::Equations => Problem::equations(&features, &self.consistent)?,
            _ => Problem::least_squares(&features, &self.consistent)?,
        };

        let of_points = SamplerRequest::new(points.nrows(), case.block_size).points(points);
        let of_features = SamplerRequest::new(points.ncols(), case.block_size);
        let request = match kind {
            ProblemKind::Symmetric => of_points.symmetric(&shifted),
            ProblemKind::Equations => of_points.lines(&features, Axis::Rows),
            _ => of_features.lines(&features, Axis::Columns),
        };

        match source.make(&request, points)? {
            Draws::Blocks(sampler) => match &case.solver {
                Solver::Cd => work(&CoordinateDescent::new(problem, &*sampler)?),
                Solver::Kaczmarz => work(&Kaczmarz::new(problem, &*sampler)?),
                Solver::Custom(name) => work(&*parts.contraction(name)?.make(problem, &*sampler)?),
            },
            Draws::Sketches(sketch) => match &case.solver {
                Solver::Cd => work(&SketchProject::energy(problem, &*sketch)?),
                Solver::Kaczmarz => work(&SketchProject::euclidean(problem, &*sketch)?),
                Solver::Custom(name) => bail!("{name} takes blocks, and {} has none", case.sampler),
            },
        }
    }
}

fn fingerprint(plan: &Settings, data: &Data, table: &Standardised, threads: usize) -> String {
    let mut hash = Xxh64::new(0);
    for number in table.features.as_slice().iter().chain(table.targets.as_slice()) {
        hash.update(&number.to_le_bytes());
    }

    // Earlier runs are known by this text, so a change to its form discards them.
    let Settings { gamma, seeds, max_rows, .. } = plan;
    let Data { ridge, tolerance, planted, stored, .. } = data;
    let runs = format!("({gamma:?}, {seeds:?}, {max_rows}, {threads})");
    hash.update(format!("({runs}, {ridge:?}, {tolerance:?}, {planted}, {stored})").as_bytes());

    // The letter keeps a spreadsheet from taking it for a number.
    format!("x{:016x}", hash.digest())
}
