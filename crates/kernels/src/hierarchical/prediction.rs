//! Predictions by a hierarchical product, where that is faster, checked against exact ones.

use sketchmo_linalg::{Error, Matrix, Solo, vector};

use super::{Hierarchical, cost};
use crate::points::Points;
use crate::product::Product;
use crate::rows::Rows;

/// The queries that are also predicted by the full product.
const SAMPLE_SIZE: usize = 64;
/// The error that those may show, as a share of their predictions.
const ALLOWED_ERROR: f64 = 1e-9;
/// The accuracy aims this many times lower, so that the check seldom fails.
const MARGIN: f64 = 10.0;
/// With the finest accuracy, a difference of this times ‖weights‖ is rounding in both products.
const ROUNDING: f64 = 1e-14;
/// Multiples of this, modulo 1, spread evenly and follow no period that rows may have.
const GOLDEN_RATIO: f64 = 0.618_033_988_749_895;

/// K(queries, points) · weights, or nothing if the `full` product should compute it.
///
/// The queries join the points with weights of 0, and the product is taken over both.
pub(crate) fn predict(
    full: &dyn Product,
    queries: Rows<'_>,
    weights: &Matrix,
) -> Result<Option<Matrix>, Error> {
    let points = weights.nrows();
    let vectors = weights.ncols();
    let all = (points + queries.nrows()) as f64;
    let entries = points as f64 * queries.nrows() as f64;
    let may_pay = entries > all * cost::LEAST_PAYING_ROW && vectors > 0;
    let Some(source) = full.source().filter(|source| may_pay && source.shape.is_distance()) else {
        return Ok(None);
    };

    let queries = Points::from_rows("queries", queries)?;
    let sample = Sample::new(full, &queries, weights)?;
    let padded = |i, j| if i < points { weights[(i, j)] } else { 0.0 };

    for accuracy in [sample.accuracy(weights), Hierarchical::FINEST] {
        let Some(product) = Hierarchical::new(source, Some(&queries), accuracy, &Solo) else {
            break;
        };
        // The full product over both sets evaluates half of their all² entries.
        let full_cost = product.full_cost(vectors) * entries / (all * all / 2.0);
        if product.cost(vectors) >= full_cost {
            break;
        }

        let mut sums = Matrix::default();
        product.apply(&mut sums, &Matrix::from_fn(points + queries.count, vectors, padded));
        let predictions = Matrix::copy_of(&sums.view().subrows(points, queries.count));
        if sample.confirms(&predictions, weights) {
            return Ok(Some(predictions));
        }
    }
    Ok(None)
}

/// Some queries, and their exact predictions.
struct Sample {
    rows: Vec<usize>,
    exact: Matrix,
}

impl Sample {
    fn new(full: &dyn Product, queries: &Points, weights: &Matrix) -> Result<Self, Error> {
        let row = |k: usize| ((k as f64 * GOLDEN_RATIO).fract() * queries.count as f64) as usize;
        let rows: Vec<usize> = (0..SAMPLE_SIZE).map(row).collect();
        let chosen = Matrix::from_fn(rows.len(), queries.features, |i, f| queries.get(rows[i])[f]);
        Ok(Self { exact: full.predict(Rows::dense(&chosen), weights)?, rows })
    }

    /// The accuracy that the most demanding column of weights needs.
    fn accuracy(&self, weights: &Matrix) -> f64 {
        let for_column = |j: usize| {
            let error = ALLOWED_ERROR / MARGIN * root_mean_square(self.exact.col(j));
            Hierarchical::accuracy_for(error, weights.col(j))
        };
        (0..weights.ncols()).map(for_column).fold(Hierarchical::COARSEST, f64::min)
    }

    fn confirms(&self, predictions: &Matrix, weights: &Matrix) -> bool {
        let mut errors = Matrix::default();
        errors.gather(predictions, &self.rows);
        errors.add_scaled(-1.0, &self.exact);

        (0..errors.ncols()).all(|j| {
            let allowed = ALLOWED_ERROR * root_mean_square(self.exact.col(j));
            root_mean_square(errors.col(j)) <= allowed + ROUNDING * vector::norm(weights.col(j))
        })
    }
}

fn root_mean_square(values: &[f64]) -> f64 {
    vector::norm(values) / (values.len() as f64).sqrt()
}
