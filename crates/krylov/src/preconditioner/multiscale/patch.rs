//! Summing up a patch of many noisy rows by a few precise ones.
//!
//! Where points lie much closer than the kernel can resolve under the noise, K on a patch is nearly
//! P·K[Z, Z]·Pᵀ for a few *landmarks* Z and the matrix P that interpolates from them. All that the
//! patch's rows y tell is then in their least-squares fit of the values at the landmarks. With the
//! noise D and D^−½·P = QR, that is R⁻¹Qᵀ·D^−½·y, and its own noise is (RᵀR)⁻¹.

use sketchmo_contraction::linalg::{Matrix, Routines, Target, vector};

use super::covariance::Covariance;

/// The most landmarks in a patch.
const MOST_LANDMARKS: usize = 64;
/// A patch needs this many rows for each landmark to be worth making.
const ROWS_PER_LANDMARK: usize = 2;
/// The rows on which a large patch is tried first.
const TRIAL_ROWS: usize = 160;
/// The landmarks suffice once this many in a row have each explained less than [`LEAST_GAIN`].
const IDLE_LANDMARKS: usize = 4;
/// In units of the noise. It is about the largest eigenvalue of what the landmarks leave.
const LEAST_GAIN: f64 = 0.3;

pub(super) struct Patch {
    pub rows: Vec<usize>,
    /// The places of the landmarks among `rows`.
    pub landmarks: Vec<usize>,
    /// (RᵀR)⁻¹.
    pub noise: Matrix,
    /// D^−½.
    scales: Vec<f64>,
    /// Q.
    basis: Matrix,
    /// R⁻¹.
    inverse: Matrix,
}

/// A pivoted partial Cholesky factor F of D^−½·K·D^−½ on some rows.
struct Factor {
    scales: Vec<f64>,
    /// Column after column.
    values: Vec<f64>,
    pivots: Vec<usize>,
}

impl Patch {
    /// The patch on `rows`, which are in the order of a tree, if few landmarks suffice for them.
    pub fn new(covariance: &Covariance<'_>, rows: Vec<usize>) -> Option<Self> {
        let most = MOST_LANDMARKS.min(rows.len() / ROWS_PER_LANDMARK);
        if rows.len() > 2 * TRIAL_ROWS {
            let row = |k: usize| rows[k * rows.len() / TRIAL_ROWS];
            let trial: Vec<usize> = (0..TRIAL_ROWS).map(row).collect();
            Factor::new(covariance, &trial, rows.len() as f64 / TRIAL_ROWS as f64, most)?;
        }
        let Factor { scales, values, pivots } = Factor::new(covariance, &rows, 1.0, most)?;
        let routines: &dyn Routines<f64> = covariance.backend;
        let rank = pivots.len();

        // D^−½·P = F·L⁻¹, where L is the Cholesky factor of K[Z, Z].
        let mut basis = Matrix::from_vec(rows.len(), rank, values).ok()?;
        let lower = Matrix::from_fn(rank, rank, |i, j| basis[(pivots[i], j)] / scales[pivots[i]]);
        routines.solve_lower_transposed(basis.view_mut().transpose_mut(), lower.view());

        // Its QR factors by Cholesky's, twice, which makes Q orthogonal to rounding.
        let mut inverse = Matrix::from_fn(rank, rank, |i, j| f64::from(i == j));
        for _ in 0..2 {
            let mut gram = Matrix::zeros(rank, rank);
            routines.add_gram(gram.view_mut(), 1.0, basis.view().transpose());
            routines.cholesky(gram.view_mut()).ok()?;
            routines.solve_lower(basis.view_mut().transpose_mut(), gram.view());
            routines.solve_lower(inverse.view_mut().transpose_mut(), gram.view());
        }

        let mut noise = Matrix::zeros(rank, rank);
        routines.add_product(noise.view_mut(), 1.0, inverse.view(), inverse.view().transpose());
        Some(Self { rows, landmarks: pivots, noise, scales, basis, inverse })
    }

    /// Splits the patch's rows of `residual`, times D^−½, into what Q spans and the rest.
    pub fn split(&self, residual: &Matrix, routines: &dyn Routines<f64>) -> Split {
        let entry = |i: usize, j: usize| residual[(self.rows[i], j)] * self.scales[i];
        let whitened = Matrix::from_fn(self.rows.len(), residual.ncols(), entry);

        let mut spanned = Matrix::zeros(self.landmarks.len(), residual.ncols());
        routines.add_product(
            spanned.view_mut(),
            1.0,
            self.basis.view().transpose(),
            whitened.view(),
        );
        let mut fitted = Matrix::zeros(self.landmarks.len(), residual.ncols());
        routines.add_product(fitted.view_mut(), 1.0, self.inverse.view(), spanned.view());
        Split { whitened, spanned, fitted }
    }

    /// The patch's rows of M⁻¹r = D^−½·((I − QQᵀ)·D^−½·r + Q·R⁻ᵀ·`solved`), where `solved` is what the
    /// landmarks' own inverse has made of the fitted values.
    pub fn join(&self, split: Split, solved: &Matrix, routines: &dyn Routines<f64>) -> Matrix {
        let Split { whitened: mut out, spanned: mut change, .. } = split;
        change.scale(-1.0);
        routines.add_product(
            change.view_mut(),
            1.0,
            self.inverse.view().transpose(),
            solved.view(),
        );
        routines.add_product(out.view_mut(), 1.0, self.basis.view(), change.view());

        for j in 0..out.ncols() {
            out.col_mut(j).iter_mut().zip(&self.scales).for_each(|(out, scale)| *out *= scale);
        }
        out
    }
}

/// A residual r on one patch.
pub(super) struct Split {
    /// D^−½·r.
    whitened: Matrix,
    /// Qᵀ times that.
    spanned: Matrix,
    /// R⁻¹ times that: the values at the landmarks.
    pub fitted: Matrix,
}

impl Factor {
    /// Takes pivots until they suffice, unless that needs more than `most`. Each row stands for
    /// `weight` rows.
    fn new(covariance: &Covariance<'_>, rows: &[usize], weight: f64, most: usize) -> Option<Self> {
        let scales: Vec<f64> =
            rows.iter().map(|&row| (weight / covariance.noise(row)).sqrt()).collect();
        let scaled = |(&row, scale): (&usize, &f64)| covariance.diagonal[row] * scale * scale;
        let mut remaining: Vec<f64> = rows.iter().zip(&scales).map(scaled).collect();

        let mut factor = Self { scales, values: Vec::new(), pivots: Vec::new() };
        let mut column = Matrix::default();
        let mut idle = 0;
        while factor.pivots.len() < most {
            let pivot = next_pivot(&remaining, idle)?;
            covariance.kernel.block(Target::Double(&mut column), rows, &[rows[pivot]]);
            let added = factor.add(pivot, column.col_mut(0))?;

            remaining.iter_mut().zip(added).for_each(|(left, entry)| *left -= entry * entry);
            remaining[pivot] = 0.0;
            let gain = vector::dot(added, added);
            idle = if gain < LEAST_GAIN { idle + 1 } else { 0 };

            let trace: f64 = remaining.iter().sum();
            let has_slowed =
                idle >= IDLE_LANDMARKS && trace <= LEAST_GAIN * factor.pivots.len() as f64;
            if has_slowed || trace <= LEAST_GAIN / IDLE_LANDMARKS as f64 {
                factor.values.shrink_to_fit();
                return Some(factor);
            }
        }
        None
    }

    /// Appends the column of F for a `pivot` with this `column` of K, unless rounding has eaten it.
    fn add<'c>(&mut self, pivot: usize, column: &'c mut [f64]) -> Option<&'c [f64]> {
        let own_scale = self.scales[pivot];
        column.iter_mut().zip(&self.scales).for_each(|(entry, scale)| *entry *= scale * own_scale);
        for earlier in self.values.chunks_exact(column.len()) {
            vector::add_scaled(column, -earlier[pivot], earlier);
        }

        let inverse_root = Some(column[pivot].sqrt().recip()).filter(|root| root.is_finite())?;
        column.iter_mut().for_each(|entry| *entry *= inverse_root);
        self.values.extend_from_slice(column);
        self.pivots.push(pivot);
        Some(column)
    }
}

/// The row of which most remains, which keeps the interpolation stable. That is often an outlier,
/// whose small gain says nothing of a crowd. So after `idle` such gains, it is a typical row instead.
fn next_pivot(remaining: &[f64], idle: usize) -> Option<usize> {
    if idle.is_multiple_of(IDLE_LANDMARKS) {
        return (0..remaining.len()).max_by(|&a, &b| remaining[a].total_cmp(&remaining[b]));
    }

    // The probes lie evenly along the running sum of what remains.
    let share = (idle % IDLE_LANDMARKS) as f64 / IDLE_LANDMARKS as f64;
    let mut before = share * remaining.iter().sum::<f64>();
    remaining.iter().position(|left| {
        before -= left;
        before < 0.0
    })
}
