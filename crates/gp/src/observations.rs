//! The training rows, and how their noise follows from the parameters.

use sketchmo_linalg::{Error, Matrix, check_finite};

use crate::parameters::Parameters;

/// Rows and targets under the model y ~ N(0, s·K + D), for each target by itself.
///
/// K is the kernel matrix and s the signal variance. D is diagonal: row i has the noise
/// (noise variance + least ridge · s)/weightᵢ + known noiseᵢ.
#[derive(Clone, Debug)]
pub struct Observations {
    pub(crate) points: Matrix,
    pub(crate) targets: Matrix,
    /// For each feature, the place of its length scale.
    pub(crate) groups: Vec<usize>,
    pub(crate) weights: Vec<f64>,
    pub(crate) known_noise: Vec<f64>,
    pub(crate) least_ridge: f64,
}

impl Observations {
    /// Rows of weight 1, with a length scale for each feature.
    ///
    /// # Errors
    ///
    /// If a matrix is empty or not finite, or their numbers of rows differ.
    pub fn new(points: Matrix, targets: Matrix) -> Result<Self, Error> {
        let rows = points.nrows();
        for (name, matrix) in [("x", &points), ("y", &targets)] {
            let shape = format_args!("{} × {}", matrix.nrows(), matrix.ncols());
            Error::require(!matrix.as_slice().is_empty(), name, shape, "at least 1 × 1")?;
            check_finite(name, matrix.view())?;
        }
        Error::require(targets.nrows() == rows, "the number of rows of y", targets.nrows(), rows)?;

        Ok(Self {
            groups: (0..points.ncols()).collect(),
            weights: vec![1.0; rows],
            known_noise: vec![0.0; rows],
            least_ridge: 0.0,
            points,
            targets,
        })
    }

    /// Gives feature f the length scale at place `groups[f]`.
    ///
    /// # Errors
    ///
    /// Unless there is one place for each feature, and each is below the number of features.
    pub fn groups(self, groups: Vec<usize>) -> Result<Self, Error> {
        let features = self.points.ncols();
        Error::require(groups.len() == features, "the length of groups", groups.len(), features)?;
        for &group in &groups {
            Error::require(group < features, "a group", group, format_args!("below {features}"))?;
        }
        Ok(Self { groups, ..self })
    }

    /// Divides the noise of each row by its weight.
    ///
    /// # Errors
    ///
    /// Unless there is one positive, finite weight for each row.
    pub fn weights(self, weights: Vec<f64>) -> Result<Self, Error> {
        let rows = self.rows();
        Error::require(weights.len() == rows, "the number of weights", weights.len(), rows)?;
        for &weight in &weights {
            let is_valid = weight > 0.0 && weight.is_finite();
            Error::require(is_valid, "a weight", weight, "positive and finite")?;
        }
        Ok(Self { weights, ..self })
    }

    /// Adds a noise variance that is not learned to each row: scikit-learn's `alpha`.
    ///
    /// # Errors
    ///
    /// Unless there is one finite variance, not negative, for each row.
    pub fn known_noise(self, known_noise: Vec<f64>) -> Result<Self, Error> {
        let count = known_noise.len();
        Error::require(count == self.rows(), "the number of noise variances", count, self.rows())?;
        for &noise in &known_noise {
            require_variance("a known noise variance", noise)?;
        }
        Ok(Self { known_noise, ..self })
    }

    /// Adds this share of the signal variance to the noise, which bounds the condition number.
    ///
    /// # Errors
    ///
    /// If it is negative or not finite.
    pub fn least_ridge(self, least_ridge: f64) -> Result<Self, Error> {
        require_variance("the least ridge", least_ridge)?;
        Ok(Self { least_ridge, ..self })
    }

    /// Keeps one row of each set that has the same features and the same targets throughout.
    ///
    /// Such rows are copies rather than new measurements. Each predicts its twin perfectly, so the
    /// likelihood would drive the noise to 0. Equal features with differing targets all stay.
    #[must_use]
    pub fn without_copies(self) -> Self {
        let mut order: Vec<usize> = (0..self.rows()).collect();
        order.sort_by(|&a, &b| compare_rows(&self.points, a, b));

        let mut kept = Vec::with_capacity(order.len());
        for twins in order.chunk_by(|&a, &b| compare_rows(&self.points, a, b).is_eq()) {
            let is_copy = |&row: &usize| compare_rows(&self.targets, row, twins[0]).is_eq();
            kept.extend_from_slice(if twins.iter().all(is_copy) { &twins[..1] } else { twins });
        }
        kept.sort_unstable();
        self.subset(&kept)
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.points.nrows()
    }

    /// The number of length scales.
    pub fn group_count(&self) -> usize {
        self.groups.iter().max().map_or(0, |last| last + 1)
    }

    pub(crate) fn subset(&self, rows: &[usize]) -> Self {
        let mut points = Matrix::default();
        points.gather(&self.points, rows);
        let mut targets = Matrix::default();
        targets.gather(&self.targets, rows);

        Self {
            points,
            targets,
            groups: self.groups.clone(),
            weights: rows.iter().map(|&row| self.weights[row]).collect(),
            known_noise: rows.iter().map(|&row| self.known_noise[row]).collect(),
            least_ridge: self.least_ridge,
        }
    }

    /// The points, with each feature over its length scale.
    pub(crate) fn scaled_points(&self, parameters: &Parameters) -> Matrix {
        let lengths = parameters.length_scales();
        let entry = |row, feature| self.points[(row, feature)] / lengths[self.groups[feature]];
        Matrix::from_fn(self.rows(), self.points.ncols(), entry)
    }

    /// The entry of D for `row`.
    pub(crate) fn noise(&self, row: usize, parameters: &Parameters) -> f64 {
        let floor = self.least_ridge * parameters.signal_variance();
        (parameters.noise_variance() + floor) / self.weights[row] + self.known_noise[row]
    }

    pub(crate) fn check(&self, parameters: &Parameters) -> Result<(), Error> {
        let given = parameters.length_scales().len();
        let needed = self.group_count();
        Error::require(given == needed, "the number of length scales", given, needed)
    }
}

fn require_variance(name: &str, value: f64) -> Result<(), Error> {
    Error::require(value >= 0.0 && value.is_finite(), name, value, "finite and not negative")
}

/// Orders two rows by their first differing entry.
fn compare_rows(matrix: &Matrix, a: usize, b: usize) -> std::cmp::Ordering {
    let columns = (0..matrix.ncols()).map(|j| matrix.col(j));
    let mut orders = columns.map(|column| column[a].total_cmp(&column[b]));
    orders.find(|order| order.is_ne()).unwrap_or(std::cmp::Ordering::Equal)
}
