//! The kernel matrix of some training rows, ready to be solved with any ridge.

use std::borrow::Cow;
use std::time::Instant;

use sketchmo_kernels::KernelMatrix;
use sketchmo_linalg::{SymmetricOperator, Team};

use super::data::Data;
use super::feature_weights::FeatureWeights;
use super::fingerprint;
use super::outcome::Coefficients;
use super::points::{Points, kernel_matrix};
use super::regularised::Task;
use super::store::Reused;
use crate::job::Memory;
use crate::plan::cost::EntryCost;
use crate::system::KernelParts;
use crate::{Control, Error, Family, Kernel, Matrix, OperatorMaker, Options, Solution};

/// The shift of a row of almost no weight stops here, short of overflow.
const LARGEST_SHIFT: f64 = 1e300;
/// The copies of the points that a fused operator and the search for neighbours may make.
const COPIES_OF_POINTS: u64 = 4;
/// With more features than this the operator is not fused, and one copy is all that is made.
const MOST_PACKED_FEATURES: usize = 1024;
/// With fewer rows of many features, blocks of neighbours cannot repay a copy of the points.
const FEWEST_WIDE_ROWS_TO_LOCATE: usize = 16_384;

pub(super) struct Prepared<'a> {
    data: &'a Data<'a>,
    kernel: &'a Kernel,
    team: &'a dyn Team,
    pub matrix: KernelMatrix<'a>,
    /// The user's operator, which the solver then takes in place of `matrix`.
    custom: Option<Box<dyn SymmetricOperator + 'a>>,
    /// The points in the kernel's own metric, if they are dense and may be of use.
    located: Option<Cow<'a, Matrix>>,
}

impl<'a> Prepared<'a> {
    pub fn new(
        data: &'a Data<'a>,
        kernel: &'a Kernel,
        maker: Option<&'a dyn OperatorMaker>,
        options: &Options,
        team: &'a dyn Team,
    ) -> Result<Self, Error> {
        let is_always_fused = matches!(kernel.family(), Family::Laplacian | Family::Custom(_));
        let may_pack = is_always_fused || data.points.rows().ncols() <= MOST_PACKED_FEATURES;
        Memory::spare(options, if may_pack { COPIES_OF_POINTS } else { 1 } * data.points.bytes())?;
        let matrix = kernel_matrix(kernel, data.points.rows(), &data.scaling)?;
        let matrix = matrix.backend(options.chosen_backend()?).team(team);

        let n = matrix.size();
        let custom = match (maker, &data.points) {
            (Some(maker), Points::Dense(points)) => Some(maker.make(kernel, points)?),
            _ => None,
        };
        let size = custom.as_ref().map_or(n, |custom| custom.size());
        let rows = format_args!("{n}, the number of points");
        Error::require(size == n, "the size of the custom operator", size, rows)?;

        let is_few_and_wide = matrix.work().is_expanded && n < FEWEST_WIDE_ROWS_TO_LOCATE;
        let located = match is_few_and_wide && options.leave_method_open() {
            true => None,
            false => data.points.dense().map(|points| stretched(kernel, points)),
        };
        Ok(Self { data, kernel, team, matrix, custom, located })
    }

    /// Solves (K + ridge/weights)·w = targets. `clock` was started when the caller called, and
    /// `reused` holds what earlier ridges have left.
    pub fn solve<'k>(
        &'k self,
        ridge: f64,
        clock: Instant,
        options: &Options,
        control: &mut Control<'_>,
        reused: &mut Reused<'k>,
    ) -> Result<Coefficients, Error> {
        let Data { input, points, scaling, targets, weights, .. } = self.data;
        let is_valid = ridge >= 0.0 && ridge.is_finite();
        Error::require(is_valid, "the ridge", ridge, "finite and not negative")?;

        let shifts: Vec<f64> =
            weights.iter().map(|weight| (ridge / weight).min(LARGEST_SHIFT)).collect();
        let parts = KernelParts {
            matrix: self.custom.as_deref().unwrap_or(&self.matrix),
            built_in: self.custom.is_none().then_some(&self.matrix),
            team: self.team,
            shifts: &shifts,
            points: self.located.as_deref(),
        };
        let work = self.matrix.work();
        let task = Task {
            parts,
            b: targets,
            entry: self.entry_cost(),
            features: if work.is_expanded {
                points.rows().ncols() as f64
            } else {
                work.dense_features
            },
            bytes: self.matrix.bytes() + 2 * points.bytes(),
            fingerprint: fingerprint::of_fit(input, self.kernel, ridge, control),
            clock,
        };
        let Solution { x: dual, report, .. } = task.solve(options, control, reused)?;

        let backend = options.chosen_backend()?;
        let feature_weights = matches!(self.kernel.family(), Family::Linear)
            .then(|| FeatureWeights::from_dual(points.rows(), scaling, &dual, backend));
        Ok(Coefficients { dual, feature_weights, report })
    }

    fn entry_cost(&self) -> EntryCost {
        let work = self.matrix.work();
        if work.is_expanded {
            return EntryCost::expanded(work, self.matrix.size() as f64);
        }

        let fused = EntryCost::fused(self.matrix.features_per_entry());
        match self.kernel.family() {
            Family::Custom(_) => EntryCost::CUSTOM,
            Family::Linear | Family::Polynomial { .. } => fused.always_double(),
            _ => fused,
        }
    }
}

/// The points with each feature multiplied by its bandwidth, unless all bandwidths are equal.
fn stretched<'a>(kernel: &Kernel, mut points: Cow<'a, Matrix>) -> Cow<'a, Matrix> {
    let gammas = kernel.gamma();
    if gammas.iter().all(|&gamma| gamma == gammas[0]) {
        return points;
    }

    let power = if matches!(kernel.family(), Family::Rbf) { 0.5 } else { 1.0 };
    for (feature, gamma) in gammas.iter().enumerate() {
        let stretch = gamma.powf(power);
        points.to_mut().col_mut(feature).iter_mut().for_each(|x| *x *= stretch);
    }
    points
}
