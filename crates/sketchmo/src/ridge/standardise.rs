//! Standardising features.

use std::borrow::Cow;

use sketchmo_kernels::SparseRows;
use sketchmo_linalg::{AsView, MatRef, check_finite, vector};

use super::columns;
use super::copies::copy_of;
use crate::{Error, Matrix};

/// The map x ↦ (x − offset)/scale, for each feature.
#[derive(Clone, Debug, PartialEq)]
pub struct Scaling {
    offsets: Vec<f64>,
    scales: Vec<f64>,
    features: usize,
    /// For sparse rows, the features that the two arrays are for. The others are left as they are.
    listed: Option<Vec<usize>>,
}

impl Scaling {
    /// Takes an offset and a scale for each feature.
    ///
    /// # Errors
    ///
    /// If their numbers differ, one is not finite, or a scale is not positive.
    pub fn new(offsets: Vec<f64>, scales: Vec<f64>) -> Result<Self, Error> {
        Error::require(
            scales.len() == offsets.len(),
            "the number of scales",
            scales.len(),
            offsets.len(),
        )?;
        check_finite("offsets", offsets.as_view())?;
        match scales.iter().find(|scale| !(**scale > 0.0 && scale.is_finite())) {
            Some(scale) => Err(Error::invalid("a feature's scale", scale, "positive and finite")),
            None => Ok(Self { features: scales.len(), offsets, scales, listed: None }),
        }
    }

    /// Makes it a map for sparse rows with this many `features`. Its offsets and scales become those
    /// of the `listed` ones, and all others are left as they are.
    ///
    /// # Errors
    ///
    /// Unless there is a listed feature for each scale, and they rise and stay below `features`.
    pub fn for_sparse_rows(self, features: usize, listed: Vec<usize>) -> Result<Self, Error> {
        let count = self.scales.len();
        Error::require(
            listed.len() == count,
            "the number of listed features",
            listed.len(),
            count,
        )?;

        let is_sound = listed.iter().chain([&features]).is_sorted_by(|a, b| a < b);
        let requirement = format_args!("rising, and below {features}");
        Error::require(is_sound, "the list of features", "out of order", requirement)?;
        Ok(Self { features, listed: Some(listed), ..self })
    }

    /// The map that gives the columns of `x` mean 0 and population deviation 1. A constant column
    /// is left unscaled.
    ///
    /// # Errors
    ///
    /// If `x` has no rows, or is not finite.
    pub fn standard(x: &(impl AsView + ?Sized)) -> Result<Self, Error> {
        check_finite("x", x.as_view())?;
        Self::weighted(x.as_view(), &vec![1.0; x.as_view().nrows()])
    }

    pub(crate) fn identity(features: usize) -> Self {
        Self { offsets: vec![0.0; features], scales: vec![1.0; features], features, listed: None }
    }

    pub(crate) fn sparse_identity(features: usize) -> Self {
        Self { features, listed: Some(Vec::new()), ..Self::identity(0) }
    }

    /// As [`standard`](Self::standard), where a row of weight w counts as w rows.
    pub(crate) fn weighted(x: MatRef<'_, f64>, weights: &[f64]) -> Result<Self, Error> {
        Error::require(x.nrows() > 0, "the number of rows", 0, "at least 1")?;
        let total: f64 = weights.iter().sum();
        let roots: Vec<f64> = weights.iter().map(|weight| (weight / total).sqrt()).collect();

        let mut offsets = Vec::new();
        let mut scales = Vec::new();
        for column in x.col_iter() {
            let mut values: Vec<f64> = column.iter().copied().collect();
            let mean = mean(&values, weights);
            values.iter_mut().zip(&roots).for_each(|(value, root)| *value = (*value - mean) * root);
            let deviation = vector::norm(&values);

            offsets.push(mean);
            scales.push(scale_of(deviation, mean));
        }
        Self::new(offsets, scales)
    }

    /// The same for sparse rows, in time that follows their entries.
    pub(crate) fn weighted_sparse(x: &SparseRows, weights: &[f64]) -> Result<Self, Error> {
        let listed = columns::occurring(x);
        let places = columns::places(x, &listed);
        let total: f64 = weights.iter().sum();
        let entries = || {
            let shares =
                x.starts().windows(2).zip(weights).flat_map(|(span, weight)| {
                    std::iter::repeat_n(weight / total, span[1] - span[0])
                });
            places.iter().zip(x.values()).zip(shares)
        };

        let mut moments = vec![Moments::default(); listed.len()];
        entries().for_each(|((&place, &value), share)| moments[place].add_to_mean(value, share));
        moments.iter_mut().for_each(|moments| moments.add_zeros_to_mean(x.nrows()));
        entries().for_each(|((&place, &value), share)| moments[place].add_square(value, share));

        let offsets = moments.iter().map(|moments| moments.mean).collect();
        let scales = moments.iter().map(|moments| scale_of(moments.deviation(), moments.mean));
        Self::new(offsets, scales.collect())?.for_sparse_rows(x.ncols(), listed)
    }

    /// The number of features of the rows that it maps.
    pub fn features(&self) -> usize {
        self.features
    }

    /// For a map of sparse rows, the features that have an offset and a scale.
    pub fn listed_features(&self) -> Option<&[usize]> {
        self.listed.as_deref()
    }

    /// What is subtracted from each feature, or from each listed one.
    pub fn offsets(&self) -> &[f64] {
        &self.offsets
    }

    /// What each feature is then divided by.
    pub fn scales(&self) -> &[f64] {
        &self.scales
    }

    /// Maps the rows of `x`.
    ///
    /// # Errors
    ///
    /// If `x` has another number of features, or is not finite.
    pub fn apply(&self, x: &(impl AsView + ?Sized)) -> Result<Matrix, Error> {
        let x = x.as_view();
        let features = self.features;
        Error::require(x.ncols() == features, "the number of features", x.ncols(), features)?;
        check_finite("x", x)?;

        let mut mapped = copy_of(x);
        for (place, (offset, scale)) in self.offsets.iter().zip(&self.scales).enumerate() {
            let feature = self.listed.as_ref().map_or(place, |listed| listed[place]);
            mapped.col_mut(feature).iter_mut().for_each(|x| *x = (*x - offset) / scale);
        }
        Ok(mapped)
    }

    pub(crate) fn is_identity(&self) -> bool {
        self.offsets.iter().all(|&offset| offset == 0.0) && self.scales.iter().all(|&x| x == 1.0)
    }

    /// Divides sparse rows by the scales. What is left of the map is to take the centre from them.
    pub(crate) fn divide<'a>(&self, x: Cow<'a, SparseRows>) -> Result<Cow<'a, SparseRows>, Error> {
        if self.is_identity() {
            return Ok(x);
        }
        let places = columns::places(&x, self.listed_features().unwrap_or_default());
        let divide = |(value, place): (&f64, usize)| value / self.scales.get(place).unwrap_or(&1.0);
        let values = x.values().iter().zip(places).map(divide).collect();
        SparseRows::new(x.ncols(), x.starts().to_vec(), x.indices().to_vec(), values)
            .map(Cow::Owned)
    }

    /// The offsets of sparse rows over their scales, as one row.
    pub(crate) fn centre(&self) -> Result<SparseRows, Error> {
        let listed = self.listed_features().unwrap_or_default().to_vec();
        let values = self.offsets.iter().zip(&self.scales).map(|(offset, scale)| offset / scale);
        SparseRows::new(self.features, vec![0, listed.len()], listed, values.collect())
    }

    /// One entry of [`centre`](Self::centre).
    pub(crate) fn centre_of(&self, feature: usize) -> f64 {
        let place = self.listed_features().unwrap_or_default().binary_search(&feature);
        place.map_or(0.0, |place| self.offsets[place] / self.scales[place])
    }
}

/// A feature that varies only by rounding is left unscaled.
fn scale_of(deviation: f64, mean: f64) -> f64 {
    if deviation > 2.0 * f64::EPSILON * mean.abs() { deviation } else { 1.0 }
}

/// The mean and the deviation of one sparse feature, from two passes over its entries.
#[derive(Clone, Copy, Default)]
struct Moments {
    entries: usize,
    first: f64,
    largest: f64,
    /// The share of the weight that the entries have.
    share: f64,
    /// Measured from `first` until the zeros are added, so that a constant's is exact.
    mean: f64,
    /// In units of `largest`, so that they stay in range.
    squares: f64,
}

impl Moments {
    fn add_to_mean(&mut self, value: f64, share: f64) {
        if self.entries == 0 {
            self.first = value;
        }
        self.entries += 1;
        self.largest = self.largest.max(value.abs()).max(f64::MIN_POSITIVE);
        self.share += share;
        self.mean += share * (value - self.first);
    }

    fn add_zeros_to_mean(&mut self, rows: usize) {
        let present = if self.entries == rows { 1.0 } else { self.share };
        self.mean += present * self.first;
        self.add_square(0.0, (1.0 - present).max(0.0));
    }

    fn add_square(&mut self, value: f64, share: f64) {
        self.squares += share * ((value - self.mean) / self.largest).powi(2);
    }

    fn deviation(&self) -> f64 {
        self.largest * self.squares.sqrt()
    }
}

/// The weighted mean, summed about the first value so that a constant's is exact.
pub(crate) fn mean(values: &[f64], weights: &[f64]) -> f64 {
    let share = weights.iter().sum::<f64>().recip();
    let terms =
        values.iter().zip(weights).map(|(value, weight)| (value - values[0]) * (weight * share));
    values[0] + terms.sum::<f64>()
}
