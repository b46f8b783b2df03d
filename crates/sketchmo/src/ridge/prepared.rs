//! The kernel matrix of some training rows, ready to be solved with any ridge.

use std::time::Instant;

use sketchmo_contraction::LowRank;
use sketchmo_kernels::KernelMatrix;
use sketchmo_linalg::{SymmetricOperator, Team};

use super::data::Data;
use super::fingerprint;
use super::regularised::Task;
use crate::plan::cost::EntryCost;
use crate::system::KernelParts;
use crate::{Control, Error, Family, Kernel, Matrix, OperatorMaker, Options, Solution};

/// The shift of a row of almost no weight stops here, short of overflow.
const LARGEST_SHIFT: f64 = 1e300;

pub(super) struct Prepared<'a> {
    data: &'a Data<'a>,
    kernel: &'a Kernel,
    team: &'a dyn Team,
    pub matrix: KernelMatrix<'a>,
    /// The user's operator, which the solver then takes in place of `matrix`.
    custom: Option<Box<dyn SymmetricOperator + 'a>>,
    /// The points in the kernel's own metric, if the features have different bandwidths.
    stretched: Option<Matrix>,
}

impl<'a> Prepared<'a> {
    pub fn new(
        data: &'a Data<'a>,
        kernel: &'a Kernel,
        maker: Option<&'a dyn OperatorMaker>,
        team: &'a dyn Team,
    ) -> Result<Self, Error> {
        let points = &data.points;
        let matrix = KernelMatrix::new(kernel, points)?.team(team);

        let custom = maker.map(|maker| maker.make(kernel, points)).transpose()?;
        let n = points.nrows();
        let size = custom.as_ref().map_or(n, |custom| custom.size());
        let rows = format_args!("{n}, the number of points");
        Error::require(size == n, "the size of the custom operator", size, rows)?;

        Ok(Self { data, kernel, team, matrix, custom, stretched: stretched(kernel, points) })
    }

    /// Solves (K + ridge/weights)·w = targets. `clock` was started when the caller called, and
    /// `factor` is a low-rank factor of K from an earlier ridge, if any. One may be left in it.
    pub fn solve<'k>(
        &'k self,
        ridge: f64,
        clock: Instant,
        options: &Options,
        control: &mut Control<'_>,
        factor: &mut Option<LowRank<'k>>,
    ) -> Result<Solution, Error> {
        let Data { input, points, targets, weights, .. } = self.data;
        let is_valid = ridge >= 0.0 && ridge.is_finite();
        Error::require(is_valid, "the ridge", ridge, "finite and not negative")?;

        let shifts: Vec<f64> =
            weights.iter().map(|weight| (ridge / weight).min(LARGEST_SHIFT)).collect();
        let parts = KernelParts {
            matrix: self.custom.as_deref().unwrap_or(&self.matrix),
            built_in: self.custom.is_none().then_some(&self.matrix),
            team: self.team,
            shifts: &shifts,
            points: Some(self.stretched.as_ref().unwrap_or(points)),
        };
        let task = Task {
            parts,
            b: targets,
            entry: self.entry_cost(),
            bytes: self.matrix.bytes() + 2 * size_of_val(points.as_slice()) as u64,
            fingerprint: fingerprint::of_fit(input, self.kernel, ridge, control),
            clock,
        };
        task.solve(options, control, factor)
    }

    fn entry_cost(&self) -> EntryCost {
        let fused = EntryCost::fused(self.matrix.features_per_entry());
        match self.kernel.family() {
            Family::Custom(_) => EntryCost::CUSTOM,
            Family::Linear | Family::Polynomial { .. } => fused.always_double(),
            _ => fused,
        }
    }
}

/// The points with each feature multiplied by its bandwidth, unless all bandwidths are equal.
fn stretched(kernel: &Kernel, points: &Matrix) -> Option<Matrix> {
    let gamma = kernel.gamma();
    let power = if matches!(kernel.family(), Family::Rbf) { 0.5 } else { 1.0 };
    let stretch: Vec<f64> = gamma.iter().map(|gamma| gamma.powf(power)).collect();
    let differ = gamma.iter().any(|&other| other != gamma[0]);
    differ.then(|| {
        Matrix::from_fn(points.nrows(), points.ncols(), |i, f| stretch[f] * points[(i, f)])
    })
}
