//! Training rows in units in which one start and one prior suit any data.

use sketchmo_gp::{Observations, Parameters};
use sketchmo_linalg::{Error, MatRef, Matrix, check_finite, vector};

/// The noise variance at the start, as a share of a target's variance.
const FIRST_NOISE: f64 = 0.1;
/// Each parameter stays within this factor of its start, which only keeps the arithmetic in range.
const WIDEST_FACTOR: f64 = 1e8;
/// A feature's bulk leaves out one value in this many at each end.
const VALUES_PER_OUTLIER: usize = 20;
/// The ridge is at least rows/this, which bounds the condition number of the final solve.
const GREATEST_CONDITION: f64 = 1e9;
/// The floor on the ridge rises no further than this, or large smooth data would be underfitted.
const HIGHEST_FLOOR: f64 = 1e-5;

/// Each group of features has a total variance of 1, each target a mean square of 1, and the weights
/// a mean of 1.
pub(super) struct Standardised {
    /// Without constant targets, unless all are.
    pub observations: Observations,
    /// What `KernelRidge` divides each feature by.
    pub feature_scales: Vec<f64>,
    /// What each group was divided by. A constant one has 0.
    pub group_scales: Vec<f64>,
    /// What each target was divided by. A constant one has 0.
    pub target_scales: Vec<f64>,
    pub mean_weight: f64,
    pub least_ridge: f64,
    /// For each group, the share of its deviation that it would have without outliers.
    bulk_shares: Vec<f64>,
}

/// Rows as the caller gave them.
pub(super) struct Given<'a> {
    pub x: MatRef<'a, f64>,
    pub y: MatRef<'a, f64>,
    pub weights: Option<&'a [f64]>,
}

impl Given<'_> {
    /// The rows of positive weight.
    fn kept_rows(&self) -> Result<Vec<usize>, Error> {
        let rows = self.x.nrows();
        for (name, matrix) in [("x", self.x), ("y", self.y)] {
            let shape = format_args!("{} × {}", matrix.nrows(), matrix.ncols());
            Error::require(matrix.nrows() * matrix.ncols() > 0, name, shape, "at least 1 × 1")?;
            check_finite(name, matrix)?;
        }
        let as_in_x = format_args!("{rows}, the number of rows of x");
        Error::require(self.y.nrows() == rows, "the number of rows of y", self.y.nrows(), as_in_x)?;

        let Some(weights) = self.weights else { return Ok((0..rows).collect()) };
        Error::require(weights.len() == rows, "the number of weights", weights.len(), as_in_x)?;
        for (row, weight) in weights.iter().enumerate() {
            let is_valid = (0.0..f64::INFINITY).contains(weight);
            let name = format_args!("weight {row}");
            Error::require(is_valid, name, weight, "finite and not negative")?;
        }

        let kept: Vec<usize> = (0..rows).filter(|&row| weights[row] > 0.0).collect();
        Error::require(!kept.is_empty(), "every weight", "zero", "positive for some row")?;
        Ok(kept)
    }
}

impl Standardised {
    /// `groups` has the place of each feature's length scale.
    pub fn new(given: &Given<'_>, groups: &[usize], intercept: bool) -> Result<Self, Error> {
        let kept = given.kept_rows()?;
        let features = given.x.ncols();
        Error::require(groups.len() == features, "the length of groups", groups.len(), features)?;
        let last_group = groups.iter().copied().max().unwrap_or_default();
        Error::require(last_group < features, "a group", last_group, format!("below {features}"))?;

        let keep = |all: MatRef<'_, f64>| {
            Matrix::from_fn(kept.len(), all.ncols(), |row, column| all[(kept[row], column)])
        };
        let weight = |&row: &usize| given.weights.map_or(1.0, |weights| weights[row]);
        let weights: Vec<f64> = kept.iter().map(weight).collect();

        // Features that share a length scale keep their relative units.
        let mut points = keep(given.x);
        let mut feature_scales = Vec::new();
        let mut group_scales = vec![0.0f64; last_group + 1];
        for (feature, &group) in groups.iter().enumerate() {
            let deviation = centre(points.col_mut(feature), &weights);
            feature_scales.push(if deviation > 0.0 { deviation } else { 1.0 });
            group_scales[group] = group_scales[group].hypot(deviation);
        }
        let mut bulk_shares = vec![0.0f64; last_group + 1];
        for (feature, &group) in groups.iter().enumerate() {
            divide(points.col_mut(feature), group_scales[group]);
            bulk_shares[group] = bulk_shares[group].max(bulk_share(points.col(feature)));
        }

        let mut targets = keep(given.y);
        let mut target_scales = Vec::new();
        for target in 0..targets.ncols() {
            let values = targets.col_mut(target);
            let scale = if intercept {
                centre(values, &weights)
            } else {
                root_mean_square(values, &weights)
            };
            divide(values, scale);
            target_scales.push(scale);
        }

        let mean_weight = weights.iter().sum::<f64>() / weights.len() as f64;
        let least_ridge = (kept.len() as f64 / GREATEST_CONDITION).min(HIGHEST_FLOOR);
        let observations = Observations::new(points, varying_columns(targets, &target_scales))?
            .groups(groups.to_vec())?
            .weights(weights.iter().map(|weight| weight / mean_weight).collect())?
            .least_ridge(least_ridge)?
            .without_copies();

        Ok(Self {
            observations,
            feature_scales,
            group_scales,
            target_scales,
            mean_weight,
            least_ridge,
            bulk_shares,
        })
    }

    /// Length scales of √groups put two random rows about one length scale apart.
    pub fn start(&self) -> Result<Parameters, Error> {
        self.start_times(1.0)
    }

    pub fn lower_bounds(&self) -> Result<Parameters, Error> {
        self.start_times(WIDEST_FACTOR.recip())
    }

    pub fn upper_bounds(&self) -> Result<Parameters, Error> {
        self.start_times(WIDEST_FACTOR)
    }

    fn start_times(&self, factor: f64) -> Result<Parameters, Error> {
        let varying = self.group_scales.iter().filter(|&&scale| scale > 0.0).count().max(1);
        let length = |&share: &f64| {
            let share = if share > 0.0 { share } else { 1.0 };
            factor * share * (varying as f64).sqrt()
        };
        Parameters::new(self.bulk_shares.iter().map(length).collect(), factor, factor * FIRST_NOISE)
    }
}

/// 1 for standardised `values`, unless a few far ones, such as a code for "missing", have squeezed the
/// rest together. From a length scale that suits those few, the rest would look like noise. It is 0 if
/// the bulk is constant.
fn bulk_share(values: &[f64]) -> f64 {
    let mut values = values.to_vec();
    let last = values.len() - 1;
    let outliers = values.len().div_ceil(VALUES_PER_OUTLIER).min(last / 4);
    let mut at = |place: usize| *values.select_nth_unstable_by(place, f64::total_cmp).1;
    let width = at(last - outliers) - at(outliers);
    width.min(1.0)
}

/// Takes the mean out, and returns the deviation: 0 if the values differ only by rounding.
fn centre(values: &mut [f64], weights: &[f64]) -> f64 {
    // Summed about the first value, so that a constant's mean is exact.
    let total: f64 = weights.iter().sum();
    let terms =
        values.iter().zip(weights).map(|(value, weight)| (value - values[0]) * (weight / total));
    let mean = values[0] + terms.sum::<f64>();
    for value in values.iter_mut() {
        *value -= mean;
    }

    let deviation = root_mean_square(values, weights);
    let is_rounding = deviation <= 2.0 * f64::EPSILON * mean.abs();
    if is_rounding { 0.0 } else { deviation }
}

fn root_mean_square(values: &[f64], weights: &[f64]) -> f64 {
    let total: f64 = weights.iter().sum();
    let terms = values.iter().zip(weights).map(|(value, weight)| value * (weight / total).sqrt());
    vector::norm(&terms.collect::<Vec<f64>>())
}

/// A scale of 0 gives zeros.
fn divide(values: &mut [f64], scale: f64) {
    for value in values {
        *value = if scale > 0.0 { *value / scale } else { 0.0 };
    }
}

/// A constant target says nothing of the kernel, and would only pull the variances down.
fn varying_columns(targets: Matrix, scales: &[f64]) -> Matrix {
    let varying: Vec<usize> = (0..scales.len()).filter(|&target| scales[target] > 0.0).collect();
    if varying.is_empty() {
        return targets;
    }
    Matrix::from_fn(targets.nrows(), varying.len(), |row, place| targets[(row, varying[place])])
}
