//! Holding rows out of a fit, and scoring predictions on them.

use serde_json::{Value, json};
use sketchmo::Matrix;
use sketchmo::linalg::vector;
use sketchmo::sketch::Stream;
use sketchmo_io::Schema;

use crate::failure::Failure;
use crate::report::{Account, counted, rounded};

pub struct Rows {
    pub features: Matrix,
    pub targets: Matrix,
    pub weights: Option<Vec<f64>>,
}

impl Rows {
    pub fn count(&self) -> usize {
        self.features.nrows()
    }

    /// The rest, and a random `share` of the rows, both in their order. `purpose` names the random
    /// stream, and the culprit if there are too few rows.
    pub fn split(&self, share: f64, seed: u64, purpose: &str) -> Result<(Self, Self), Failure> {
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
        let (held, rest) = order.split_at_mut(count);
        Ok((self.subset(rest), self.subset(held)))
    }

    fn subset(&self, rows: &mut [usize]) -> Self {
        rows.sort_unstable();
        let (mut features, mut targets) = (Matrix::default(), Matrix::default());
        features.gather(&self.features, rows);
        targets.gather(&self.targets, rows);
        let weights = self.weights.as_ref().map(|all| rows.iter().map(|&row| all[row]).collect());
        Self { features, targets, weights }
    }

    fn weight(&self, row: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[row])
    }

    /// The weighted mean of `value(row)`.
    fn mean(&self, value: impl Fn(usize) -> f64) -> f64 {
        let total: f64 = (0..self.count()).map(|row| self.weight(row)).sum();
        (0..self.count()).map(|row| self.weight(row) * value(row)).sum::<f64>() / total
    }

    /// The weighted root mean square of `value(row)`, without overflow.
    fn root_mean_square(&self, value: impl Fn(usize) -> f64) -> f64 {
        let values: Vec<_> =
            (0..self.count()).map(|row| self.weight(row).sqrt() * value(row)).collect();
        vector::norm(&values) / (0..self.count()).map(|row| self.weight(row)).sum::<f64>().sqrt()
    }

    pub fn score(&self, outputs: &Matrix, classify: bool) -> Score {
        let of_target = |j| {
            let (truth, predicted) = (self.targets.col(j), outputs.col(j));
            let mean = truth[0] + self.mean(|row| truth[row] - truth[0]);
            let rmse = self.root_mean_square(|row| truth[row] - predicted[row]);
            (rmse, 1.0 - (rmse / self.root_mean_square(|row| truth[row] - mean)).powi(2))
        };
        let right =
            |row| f64::from(Schema::class_of(outputs, row) == Schema::class_of(&self.targets, row));
        let (rmse, r2) = (0..outputs.ncols()).map(of_target).unzip();
        Score { rows: self.count(), rmse, r2, accuracy: classify.then(|| self.mean(right)) }
    }
}

pub struct Score {
    rows: usize,
    /// For each target. R² is not finite if the target is constant.
    rmse: Vec<f64>,
    r2: Vec<f64>,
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
            return account.key("holdout", json!({"rows": self.rows, "accuracy": accuracy}));
        }
        let mut each = Vec::new();
        for ((name, &rmse), &r2) in targets.iter().zip(&self.rmse).zip(&self.r2) {
            let explained = if r2.is_finite() { format!(", R² {r2:.4}") } else { String::new() };
            account.line(
                "holdout",
                format_args!("RMSE {}{explained} for {name} on {rows}", rounded(rmse)),
            );
            each.push(json!({"name": name, "rmse": rmse, "r2": r2}));
        }
        let r2 = self.r2.iter().sum::<f64>() / self.r2.len() as f64;
        account.key("holdout", json!({"rows": self.rows, "rmse": self.rmse(), "r2": r2, "targets": Value::Array(each)}));
    }
}
