//! Holding rows out of a fit, and scoring predictions on them.

use serde_json::json;
use sketchmo::kernels::{self, AsRows};
use sketchmo::linalg::vector;
use sketchmo::sketch::Stream;
use sketchmo::{Matrix, SparseRows};
use sketchmo_io::Schema;

use crate::failure::Failure;
use crate::report::{Account, counted, rounded};

/// Some rows of a data set.
pub struct Rows {
    /// Without columns, if the features are sparse.
    pub features: Matrix,
    pub sparse_features: Option<SparseRows>,
    pub targets: Matrix,
    pub weights: Option<Vec<f64>>,
}

/// Rows divided in two, each part in its original order.
pub struct Split {
    pub fitted: Rows,
    pub held: Rows,
}

impl AsRows for Rows {
    fn as_rows(&self) -> kernels::Rows<'_> {
        self.sparse_features.as_ref().map_or(self.features.as_rows(), AsRows::as_rows)
    }
}

impl Rows {
    pub fn count(&self) -> usize {
        self.features.nrows()
    }

    /// Holds out a random `share` of the rows. `purpose` names the random stream, and the culprit
    /// if there are too few rows.
    pub fn split(&self, share: f64, seed: u64, purpose: &str) -> Result<Split, Failure> {
        // A row of weight 0 can neither be fitted nor scored.
        let mut order: Vec<_> = (0..self.count()).filter(|&row| self.weight(row) > 0.0).collect();
        if order.len() < 2 {
            return Err(Failure::Input(format!(
                "{purpose} needs 2 rows or more, but has {}",
                order.len()
            )));
        }

        Stream::new(seed, purpose, 0).shuffle(&mut order);
        let count = ((share * order.len() as f64).round() as usize).clamp(1, order.len() - 1);
        let (held, fitted) = order.split_at_mut(count);
        Ok(Split { fitted: self.subset(fitted), held: self.subset(held) })
    }

    fn subset(&self, rows: &mut [usize]) -> Self {
        rows.sort_unstable();

        let mut features = Matrix::default();
        features.gather(&self.features, rows);
        let mut targets = Matrix::default();
        targets.gather(&self.targets, rows);
        let weights = self.weights.as_ref().map(|all| rows.iter().map(|&row| all[row]).collect());
        let sparse_features =
            self.sparse_features.as_ref().map(|all| all.select(rows.iter().copied()));
        Self { features, sparse_features, targets, weights }
    }

    fn weight(&self, row: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[row])
    }

    fn total_weight(&self) -> f64 {
        (0..self.count()).map(|row| self.weight(row)).sum()
    }

    /// The weighted mean of `value(row)`.
    fn mean(&self, value: impl Fn(usize) -> f64) -> f64 {
        let sum: f64 = (0..self.count()).map(|row| self.weight(row) * value(row)).sum();
        sum / self.total_weight()
    }

    /// The weighted root mean square of `value(row)`, without overflow.
    fn root_mean_square(&self, value: impl Fn(usize) -> f64) -> f64 {
        let weighted = |row| self.weight(row).sqrt() * value(row);
        let values: Vec<_> = (0..self.count()).map(weighted).collect();
        vector::norm(&values) / self.total_weight().sqrt()
    }

    /// Compares a model's outputs for these rows with their targets.
    pub fn score(&self, outputs: &Matrix, classify: bool) -> Score {
        let mut rmse = Vec::new();
        let mut r2 = Vec::new();
        for target in 0..outputs.ncols() {
            let truth = self.targets.col(target);
            let predicted = outputs.col(target);

            // Measured from the first value, so that a constant target has a deviation of exactly 0.
            let mean = truth[0] + self.mean(|row| truth[row] - truth[0]);
            let deviation = self.root_mean_square(|row| truth[row] - mean);
            let error = self.root_mean_square(|row| truth[row] - predicted[row]);

            rmse.push(error);
            r2.push(1.0 - (error / deviation).powi(2));
        }

        let is_right = |row| Schema::class_of(outputs, row) == Schema::class_of(&self.targets, row);
        let accuracy = classify.then(|| self.mean(|row| is_right(row).into()));
        Score { rows: self.count(), rmse, r2, accuracy }
    }
}

pub struct Score {
    rows: usize,
    /// The root mean square error of each target.
    rmse: Vec<f64>,
    /// The R² of each target, which is not finite if the target is constant.
    r2: Vec<f64>,
    /// The weighted share of right labels, for a classifier.
    pub accuracy: Option<f64>,
}

impl Score {
    /// The root mean square error over all targets.
    pub fn rmse(&self) -> f64 {
        vector::norm(&self.rmse) / (self.rmse.len() as f64).sqrt()
    }

    pub fn add_to(&self, account: &mut Account, targets: &[String]) {
        let rows = counted(self.rows, "row");
        if let Some(accuracy) = self.accuracy {
            account.line("holdout", format_args!("accuracy {:.2}% on {rows}", 100.0 * accuracy));
            account.key("holdout", json!({"rows": self.rows, "accuracy": accuracy}));
            return;
        }

        let mut each_target = Vec::new();
        for (target, name) in targets.iter().enumerate() {
            let rmse = self.rmse[target];
            let r2 = self.r2[target];
            let explained = if r2.is_finite() { format!(", R² {r2:.4}") } else { String::new() };
            account.line(
                "holdout",
                format_args!("RMSE {}{explained} for {name} on {rows}", rounded(rmse)),
            );
            each_target.push(json!({"name": name, "rmse": rmse, "r2": r2}));
        }

        let mean_r2 = self.r2.iter().sum::<f64>() / self.r2.len() as f64;
        let holdout = json!({
            "rows": self.rows,
            "rmse": self.rmse(),
            "r2": mean_r2,
            "targets": each_target,
        });
        account.key("holdout", holdout);
    }
}
