//! Checking the training rows, and scaling and centring them.

use std::borrow::Cow;

use sketchmo_kernels::{Rows, SparseRows};
use sketchmo_linalg::{MatRef, check_finite};

use super::copies::{copy_of, copy_rows};
use super::model::Model;
use super::noise::Noise;
use super::outcome::{Coefficients, Fit};
use super::points::Points;
use super::standardise::{Scaling, mean};
use crate::job::Memory;
use crate::{Error, Kernel, Matrix, Options};

/// Bytes for each entry of sparse rows: the entry and its index, in two copies.
const BYTES_PER_ENTRY: u64 = 32;
/// Bytes for each feature of each dense row, before and after scaling.
const BYTES_PER_FEATURE: u64 = 16;

/// The training rows as the caller gave them, and what is to be done to them.
#[derive(Clone, Copy)]
pub(super) struct Input<'a> {
    pub x: Rows<'a>,
    pub y: MatRef<'a, f64>,
    pub weights: Option<&'a [f64]>,
    pub standardize: bool,
    pub intercept: bool,
    /// Whether a user's own kernel or operator is to get the points, which it takes as a [`Matrix`].
    pub needs_dense: bool,
}

/// The training rows of positive weight, scaled and centred.
pub(super) struct Data<'a> {
    pub input: Input<'a>,
    pub scaling: Scaling,
    pub intercepts: Vec<f64>,
    pub points: Points<'a>,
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
        let n = x.nrows();
        let features = x.ncols();
        let shape = format_args!("{n} × {features}");
        Error::require(n > 0 && features > 0, "x", shape, "at least 1 × 1")?;

        let rows = format_args!("{n}, the number of rows of x");
        let count = weights.map_or(n, <[f64]>::len);
        Error::require(y.nrows() == n, "the number of rows of y", y.nrows(), rows)?;
        Error::require(y.ncols() > 0, "the number of targets", 0, "at least 1")?;
        Error::require(count == n, "the number of weights", count, rows)?;

        if let Rows::Dense(x) = x {
            check_finite("x", x)?;
        }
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
        let kept = input.kept_rows();
        Error::require(!kept.is_empty(), "every weight", "zero", "positive for some row")?;
        let weights: Vec<f64> = kept.iter().map(|&row| input.weight(row)).collect();

        let selection = Selection { input, kept: &kept, weights: &weights, options };
        let (points, scaling) = match input.x {
            Rows::Sparse(x) if !(input.needs_dense || x.is_nearly_dense()) => {
                selection.sparse(x)?
            }
            _ => selection.dense()?,
        };

        let mut targets = copy_rows(input.y, &kept);
        let mut intercepts = vec![0.0; targets.ncols()];
        if input.intercept {
            for (j, intercept) in intercepts.iter_mut().enumerate() {
                *intercept = mean(targets.col(j), &weights);
                targets.col_mut(j).iter_mut().for_each(|value| *value -= *intercept);
            }
        }
        Ok(Self { input, scaling, intercepts, points, targets, weights })
    }

    pub fn into_fit(self, kernel: Kernel, ridge: f64, found: Coefficients) -> Result<Fit, Error> {
        let Coefficients { dual, feature_weights, report } = found;
        let model = match self.points {
            Points::Borrowed(view) => Model::new(kernel, copy_of(view), dual)?,
            Points::Dense(matrix) => Model::new(kernel, matrix, dual)?,
            Points::Sparse(rows) => Model::from_sparse(kernel, rows.into_owned(), dual)?,
        };

        let noise = Noise::new(ridge)?.with_weights(&self.weights)?;
        let model = model.with_scaling(self.scaling)?.with_intercepts(self.intercepts)?;
        Ok(Fit { model: model.with_noise(noise)?.with_solved_weights(feature_weights), report })
    }
}

/// The rows of the input that have a positive weight.
struct Selection<'a, 's> {
    input: Input<'a>,
    kept: &'s [usize],
    weights: &'s [f64],
    options: &'s Options,
}

impl<'a> Selection<'a, '_> {
    fn keeps_all(&self) -> bool {
        self.kept.len() == self.input.x.nrows()
    }

    fn dense(&self) -> Result<(Points<'a>, Scaling), Error> {
        let Input { x, standardize, needs_dense, .. } = self.input;
        let may_borrow = self.keeps_all() && !standardize && !needs_dense;
        if let (Rows::Dense(view), true) = (x, may_borrow) {
            return Ok((Points::Borrowed(view), Scaling::identity(x.ncols())));
        }

        let numbers = (self.kept.len() as u64).saturating_mul(x.ncols() as u64);
        Memory::spare(self.options, numbers.saturating_mul(BYTES_PER_FEATURE))?;
        let points = match x {
            Rows::Dense(view) => copy_rows(view, self.kept),
            Rows::Sparse(rows) => rows.select(self.kept.iter().copied()).to_dense(),
        };
        if !standardize {
            return Ok((Points::Dense(points), Scaling::identity(x.ncols())));
        }

        let scaling = Scaling::weighted(points.view(), self.weights)?;
        Ok((Points::Dense(scaling.apply(&points)?), scaling))
    }

    fn sparse(&self, x: &'a SparseRows) -> Result<(Points<'a>, Scaling), Error> {
        Memory::spare(self.options, BYTES_PER_ENTRY * x.values().len() as u64)?;
        let rows = match self.keeps_all() {
            true => Cow::Borrowed(x),
            false => Cow::Owned(x.select(self.kept.iter().copied())),
        };
        let scaling = match self.input.standardize {
            true => Scaling::weighted_sparse(&rows, self.weights)?,
            false => Scaling::sparse_identity(x.ncols()),
        };
        Ok((Points::Sparse(scaling.divide(rows)?), scaling))
    }
}
