//! Checking the training rows, and scaling and centring them.

use sketchmo_linalg::{MatRef, check_finite};

use super::model::Model;
use super::noise::Noise;
use super::standardise::{Scaling, mean};
use crate::job::Memory;
use crate::{Error, Kernel, Matrix, Options};

/// Bytes for each feature of each row: the points, the operator's packed copies and the sampler's.
const BYTES_PER_FEATURE: u64 = 48;

/// The training rows as the caller gave them, and what is to be done to them.
#[derive(Clone, Copy)]
pub(super) struct Input<'a> {
    pub x: MatRef<'a, f64>,
    pub y: MatRef<'a, f64>,
    pub weights: Option<&'a [f64]>,
    pub standardize: bool,
    pub intercept: bool,
}

/// The training rows of positive weight, scaled and centred.
pub(super) struct Data<'a> {
    pub input: Input<'a>,
    pub scaling: Scaling,
    pub intercepts: Vec<f64>,
    pub points: Matrix,
    pub targets: Matrix,
    pub weights: Vec<f64>,
}

impl Input<'_> {
    pub fn weight(&self, row: usize) -> f64 {
        self.weights.map_or(1.0, |weights| weights[row])
    }

    /// The rows of positive weight.
    pub fn kept_rows(&self) -> Vec<usize> {
        (0..self.x.nrows()).filter(|&row| self.weight(row) > 0.0).collect()
    }

    fn check(&self) -> Result<(), Error> {
        let Self { x, y, weights, .. } = *self;
        let (n, features) = x.shape();
        let shape = format_args!("{n} × {features}");
        Error::require(n > 0 && features > 0, "x", shape, "at least 1 × 1")?;

        let rows = format_args!("{n}, the number of rows of x");
        let count = weights.map_or(n, <[f64]>::len);
        Error::require(y.nrows() == n, "the number of rows of y", y.nrows(), rows)?;
        Error::require(y.ncols() > 0, "the number of targets", 0, "at least 1")?;
        Error::require(count == n, "the number of weights", count, rows)?;

        check_finite("x", x)?;
        check_finite("y", y)?;
        match (0..n).find(|&row| !(0.0..f64::INFINITY).contains(&self.weight(row))) {
            None => Ok(()),
            Some(row) => {
                let name = format_args!("weight {row}");
                Err(Error::invalid(name, self.weight(row), "finite and not negative"))
            }
        }
    }
}

impl<'a> Data<'a> {
    pub fn new(input: Input<'a>, options: &Options) -> Result<Self, Error> {
        input.check()?;
        let features = input.x.ncols();
        let kept = input.kept_rows();
        Error::require(!kept.is_empty(), "every weight", "zero", "positive for some row")?;
        Memory::spare(options, BYTES_PER_FEATURE * (kept.len() * features) as u64)?;

        let keep =
            |m: MatRef<'_, f64>| Matrix::from_fn(kept.len(), m.ncols(), |i, j| m[(kept[i], j)]);
        let weights: Vec<f64> = kept.iter().map(|&row| input.weight(row)).collect();

        let mut points = keep(input.x);
        let mut scaling = Scaling::identity(features);
        if input.standardize {
            scaling = Scaling::weighted(points.view(), &weights)?;
            points = scaling.apply(&points)?;
        }

        let mut targets = keep(input.y);
        let mut intercepts = vec![0.0; targets.ncols()];
        if input.intercept {
            for (j, intercept) in intercepts.iter_mut().enumerate() {
                *intercept = mean(targets.col(j), &weights);
                targets.col_mut(j).iter_mut().for_each(|value| *value -= *intercept);
            }
        }
        Ok(Self { input, scaling, intercepts, points, targets, weights })
    }

    pub fn into_model(
        self,
        kernel: Kernel,
        ridge: f64,
        coefficients: Matrix,
    ) -> Result<Model, Error> {
        let noise = Noise::new(ridge)?.with_weights(&self.weights)?;
        let model = Model::new(kernel, self.points, coefficients)?;
        model.with_scaling(self.scaling)?.with_intercepts(self.intercepts)?.with_noise(noise)
    }
}
