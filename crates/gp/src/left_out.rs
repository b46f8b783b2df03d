//! How well a kernel predicts rows that are left out, one at a time.

use rayon::prelude::*;
use sketchmo_linalg::{Error, Matrix, Team};
use sketchmo_sketch::Stream;

use crate::blocks::{BLOCK_SIZE, Neighbourhoods};
use crate::likelihood::Block;
use crate::observations::Observations;
use crate::parameters::Parameters;
use crate::profile::Profile;

/// The most rows that are left out. Kernels are compared on the same ones, so most of the noise in
/// their errors cancels.
const LEFT_OUT_ROWS: usize = 1536;
/// The rows in the block that predicts one row, unless the data are a single block.
const NEIGHBOURHOOD: usize = 128;

/// The quality of predictions for rows that were left out, each from its nearest other rows.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Score {
    /// The root mean square error, over the weighted rows and the targets.
    pub error: f64,
    /// The mean of −log p.
    pub loss: f64,
    /// For each target, the mean of squared error over predicted variance: 1 if well calibrated.
    pub variance_ratios: Vec<f64>,
}

/// Collective. A kernel whose covariance is singular to rounding scores ∞.
pub(crate) fn score(
    data: &Observations,
    profile: Profile,
    parameters: &Parameters,
    seed: u64,
    team: &dyn Team,
) -> Result<Score, Error> {
    let targets = data.targets.ncols();
    let neighbourhoods = Neighbourhoods::new(data, parameters)?;
    let size = if data.rows() <= BLOCK_SIZE { data.rows() } else { NEIGHBOURHOOD };

    let mut rows = Vec::new();
    Stream::new(seed, "left out", 0).subset(&mut rows, data.rows(), LEFT_OUT_ROWS);

    // A column for each row: the standardised error of each target, the deviation, and the loss.
    let mut results = Matrix::zeros(targets + 2, rows.len());
    let own = team.share(team.rank(), rows.len());
    let columns = results.as_mut_slice().par_chunks_mut(targets + 2).enumerate();
    columns.filter(|(place, _)| own.contains(place)).for_each(|(place, result)| {
        let mut members = Vec::with_capacity(size);
        neighbourhoods.around(&mut members, rows[place], size);
        let last = members.len() - 1;

        let Some(block) = Block::factor(data.subset(&members), profile, parameters) else {
            return result.fill(f64::INFINITY);
        };
        for (target, error) in result[..targets].iter_mut().enumerate() {
            *error = block.standardised_error(last, target);
        }
        result[targets] = block.deviation(last);
        result[targets + 1] = block.value(last..last + 1);
    });
    team.sum(results.as_mut_slice());

    let count = rows.len() as f64;
    let total_weight: f64 = rows.iter().map(|&row| data.weights[row]).sum();
    let mut squared_error = 0.0;
    let mut loss = 0.0;
    let mut variance_ratios = vec![0.0; targets];
    for (place, &row) in rows.iter().enumerate() {
        let result = results.col(place);
        let share = data.weights[row] / total_weight / targets as f64;
        for (ratio, z) in variance_ratios.iter_mut().zip(result) {
            *ratio += z * z / count;
            squared_error += share * (z * result[targets]).powi(2);
        }
        loss += result[targets + 1] / count;
    }
    Ok(Score { error: squared_error.sqrt(), loss, variance_ratios })
}
