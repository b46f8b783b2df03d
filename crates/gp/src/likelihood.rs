//! The likelihood of the last rows of a block given its first ones, and its gradient.
//!
//! Let C = LLᵀ be the block's covariance and z = L⁻¹y. Row i, given those before it, has the
//! deviation Lᵢᵢ and the standardised error zᵢ, so the loss is Σ(log Lᵢᵢ + zᵢ²/2) over the scored
//! rows, plus a constant. Its differential is ½·trace(W·dC), with
//!
//! ```text
//! W = UUᵀ − δαᵀ − α₁δᵀ,    U = L⁻ᵀ[:, scored],    α = C⁻¹y,    δ = U·z[scored],    α₁ = α − δ.
//! ```
//!
//! With several targets, loss and gradient are means over them.

use std::f64::consts::TAU;
use std::ops::Range;

use pulp::Arch;
use rayon::prelude::*;
use sketchmo_kernels::Family;
use sketchmo_linalg::{Error, Faer, MatMut, Matrix, Routines, parallel_cholesky, vector};

use crate::observations::Observations;
use crate::parameters::Parameters;
use crate::profile::Profile;

/// The side of a tile of W, and the width of the strips that threads take.
const TILE: usize = 64;
/// Blocks of up to this many rows are factored on one thread.
const SMALL_BLOCK: usize = 512;

const ROUTINES: &dyn Routines<f64> = &Faer;

/// A negative log-likelihood, for the mean target.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Loss {
    /// −log p.
    pub value: f64,
    /// Its derivatives in the logarithms of the [`Parameters`].
    pub gradient: Vec<f64>,
}

impl Observations {
    /// −log p of the targets of the rows `scored`, given those of the rows `given`. With all rows
    /// scored it is the negative log marginal likelihood. `None` means that the covariance is not
    /// positive definite to rounding.
    ///
    /// For b rows in all it takes about b³ operations and 24·b² bytes, on rayon's threads.
    ///
    /// # Errors
    ///
    /// If the family has no length scales, the parameters do not fit the groups, or a row is out of
    /// range.
    pub fn loss(
        &self,
        family: &Family,
        parameters: &Parameters,
        given: &[usize],
        scored: &[usize],
    ) -> Result<Option<Loss>, Error> {
        let profile = Profile::of(family)?;
        self.check(parameters)?;
        let rows = [given, scored].concat();
        for &row in &rows {
            Error::require(row < self.rows(), "a row", row, format_args!("below {}", self.rows()))?;
        }
        Error::require(!scored.is_empty(), "the number of scored rows", 0, "at least 1")?;

        let block = Block::factor(self.subset(&rows), profile, parameters);
        Ok(block.map(|block| block.loss(given.len()..rows.len())))
    }
}

/// A block whose covariance has been factored.
pub(crate) struct Block<'a> {
    data: Observations,
    profile: Profile,
    parameters: &'a Parameters,
    /// The points, each feature over its length scale.
    scaled: Matrix,
    /// L.
    lower: Matrix,
    /// Below the diagonal, the slopes of the entries of C.
    slopes: Matrix,
    /// z = L⁻¹y.
    whitened: Matrix,
}

/// W = left·rightᵀ + UUᵀ.
struct Sensitivity {
    /// U, whose column c is zero below row `first_scored` + c.
    u: Matrix,
    first_scored: usize,
    /// −[δ α₁], over the number of targets.
    left: Matrix,
    /// [α δ].
    right: Matrix,
}

impl<'a> Block<'a> {
    /// `None` if the covariance is not positive definite to rounding.
    pub fn factor(
        data: Observations,
        profile: Profile,
        parameters: &'a Parameters,
    ) -> Option<Self> {
        let size = data.rows();
        let mut block = Self {
            profile,
            parameters,
            scaled: data.scaled_points(parameters),
            lower: Matrix::default(),
            slopes: Matrix::default(),
            whitened: data.targets.clone(),
            data,
        };

        let mut covariance = Matrix::zeros(size, size);
        let mut slopes = Matrix::zeros(size, size);
        let columns = covariance.as_mut_slice().par_chunks_mut(size);
        let columns = columns.zip(slopes.as_mut_slice().par_chunks_mut(size)).enumerate();
        columns.with_min_len(SMALL_BLOCK / 2).for_each(|(j, (column, slopes))| {
            block.fill_column(j, &mut column[j..], &mut slopes[j..]);
        });

        if size <= SMALL_BLOCK {
            ROUTINES.cholesky(covariance.view_mut()).ok()?;
        } else {
            parallel_cholesky(&Faer, covariance.view_mut()).ok()?;
        }
        ROUTINES.solve_lower(block.whitened.view_mut(), covariance.view());

        let is_finite = block.whitened.as_slice().iter().all(|z| (z * z).is_finite());
        is_finite.then_some(Self { lower: covariance, slopes, ..block })
    }

    /// Column j of C and of its slopes, from the diagonal down.
    fn fill_column(&self, j: usize, column: &mut [f64], slopes: &mut [f64]) {
        let signal = self.parameters.signal_variance();
        Arch::new().dispatch(
            #[inline(always)]
            || {
                for feature in 0..self.scaled.ncols() {
                    let values = &self.scaled.col(feature)[j..];
                    let origin = values[0];
                    for (u, value) in column.iter_mut().zip(values) {
                        *u += self.profile.term(value - origin);
                    }
                }
            },
        );

        for (u, slope) in column.iter_mut().zip(slopes) {
            let entry = self.profile.entry(*u);
            *u = signal * entry.value;
            *slope = signal * entry.slope;
        }
        column[0] += self.data.noise(j, self.parameters);
    }

    /// The deviation of a row's targets, given the rows before it.
    pub fn deviation(&self, row: usize) -> f64 {
        self.lower[(row, row)]
    }

    /// The error of predicting a target from the rows before it, over that deviation.
    pub fn standardised_error(&self, row: usize, target: usize) -> f64 {
        self.whitened[(row, target)]
    }

    /// Σz² over the rows, for the mean target.
    fn squared_errors(&self, rows: Range<usize>) -> f64 {
        let targets = self.whitened.ncols();
        let columns = (0..targets).map(|target| &self.whitened.col(target)[rows.clone()]);
        columns.map(|z| vector::dot(z, z)).sum::<f64>() / targets as f64
    }

    /// −log p of the rows `scored`, given those before them.
    pub fn value(&self, scored: Range<usize>) -> f64 {
        let log_deviations: f64 = scored.clone().map(|row| self.deviation(row).ln()).sum();
        log_deviations + 0.5 * (scored.len() as f64 * TAU.ln() + self.squared_errors(scored))
    }

    /// The loss of the rows `scored`, which are the block's last.
    pub fn loss(&self, scored: Range<usize>) -> Loss {
        let w = self.sensitivity(scored.clone());

        // Summed in order, so that the bits do not depend on the threads.
        let strips: Vec<Range<usize>> = tiles(0..scored.end).collect();
        let parts: Vec<Vec<f64>> = strips.into_par_iter().map(|j| self.strip(&w, j)).collect();
        let mut gradient = vec![0.0; self.data.group_count() + 2];
        for part in &parts {
            vector::add_scaled(&mut gradient, 1.0, part);
        }

        // C is the sum of its parts, and trace(W·C) = scored − Σz². The strips took off the parts
        // that do not grow with the signal variance.
        let whole = scored.len() as f64 - self.squared_errors(scored.clone());
        gradient[self.data.group_count()] += 0.5 * whole;

        Loss { value: self.value(scored), gradient }
    }

    fn sensitivity(&self, scored: Range<usize>) -> Sensitivity {
        let size = scored.end;
        let targets = self.whitened.ncols();

        // U, by strips of columns. Each needs only the rows down to its last column's.
        let mut u = Matrix::zeros(size, scored.len());
        let strips = u.as_mut_slice().par_chunks_mut(size * TILE).enumerate();
        strips.for_each(|(index, values)| {
            let width = values.len() / size;
            let first = scored.start + index * TILE;
            let height = first + width;
            let mut strip = MatMut::from_column_major_slice_mut(values, size, width);
            for column in 0..width {
                strip[(first + column, column)] = 1.0;
            }
            let corner = self.lower.view().submatrix(0, 0, height, height);
            ROUTINES.solve_lower_transposed(strip.subrows_mut(0, height), corner);
        });

        let mut alpha = self.whitened.clone();
        ROUTINES.solve_lower_transposed(alpha.view_mut(), self.lower.view());
        let mut delta = Matrix::zeros(size, targets);
        let scored_errors = self.whitened.view().subrows(scored.start, scored.len());
        ROUTINES.add_product(delta.view_mut(), 1.0, u.view(), scored_errors);

        let mut left = Matrix::from_fn(size, 2 * targets, |i, j| match j.checked_sub(targets) {
            None => delta[(i, j)],
            Some(j) => alpha[(i, j)] - delta[(i, j)],
        });
        left.scale(-1.0 / targets as f64);
        let right = Matrix::from_fn(size, 2 * targets, |i, j| match j.checked_sub(targets) {
            None => alpha[(i, j)],
            Some(j) => delta[(i, j)],
        });
        Sensitivity { u, first_scored: scored.start, left, right }
    }

    /// What the lower triangle of some columns of W adds to the gradient.
    fn strip(&self, w: &Sensitivity, columns: Range<usize>) -> Vec<f64> {
        let groups = self.data.group_count();
        let mut gradient = vec![0.0; groups + 2];
        let mut tile = Matrix::default();
        let mut sums = Matrix::zeros(TILE, groups);

        for rows in tiles(columns.start..self.data.rows()) {
            w.tile(&mut tile, rows.clone(), columns.clone());

            if rows == columns {
                for (place, row) in rows.clone().enumerate() {
                    let half = 0.5 * tile[(place, place)];
                    let learned_noise = self.parameters.noise_variance() / self.data.weights[row];
                    gradient[groups] -= half * (learned_noise + self.data.known_noise[row]);
                    gradient[groups + 1] += half * learned_noise;
                }
            }
            self.add_length_terms(&mut sums, &mut tile, rows, columns.clone());
        }

        for (group, derivative) in gradient[..groups].iter_mut().enumerate() {
            *derivative = sums.col(group).iter().sum();
        }
        gradient
    }

    /// Adds Wᵢⱼ·slopeᵢⱼ·term(xᵢ − xⱼ) to row i of `sums`, in the column of each feature's group. The
    /// slopes are 0 above the diagonal, and the mirror image there cancels the ½ of the trace.
    fn add_length_terms(
        &self,
        sums: &mut Matrix,
        tile: &mut Matrix,
        rows: Range<usize>,
        columns: Range<usize>,
    ) {
        Arch::new().dispatch(
            #[inline(always)]
            || {
                for (place, j) in columns.enumerate() {
                    let weights = tile.col_mut(place);
                    let slopes = &self.slopes.col(j)[rows.clone()];
                    for (weight, slope) in weights.iter_mut().zip(slopes) {
                        *weight *= slope;
                    }

                    for (feature, &group) in self.data.groups.iter().enumerate() {
                        let values = self.scaled.col(feature);
                        let origin = values[j];
                        let terms = weights.iter().zip(&values[rows.clone()]);
                        for (sum, (weight, value)) in sums.col_mut(group).iter_mut().zip(terms) {
                            *sum += weight * self.profile.term(value - origin);
                        }
                    }
                }
            },
        );
    }
}

impl Sensitivity {
    /// `out = W[rows, columns]`, for rows that do not start before the columns.
    fn tile(&self, out: &mut Matrix, rows: Range<usize>, columns: Range<usize>) {
        out.reset(rows.len(), columns.len());

        let zero_columns = rows.start.saturating_sub(self.first_scored);
        let u = self.u.view().subcols(zero_columns, self.u.ncols() - zero_columns);
        for (left, right) in [(u, u), (self.left.view(), self.right.view())] {
            let left = left.subrows(rows.start, rows.len());
            let right = right.subrows(columns.start, columns.len());
            ROUTINES.add_product(out.view_mut(), 1.0, left, right.transpose());
        }
    }
}

fn tiles(range: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    let end = range.end;
    range.step_by(TILE).map(move |start| start..end.min(start + TILE))
}
