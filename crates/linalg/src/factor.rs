//! Factorisations of positive semidefinite blocks, singular ones included.

use std::cell::Cell;

use crate::{Backend, Matrix, NotSemidefinite, Precision, Real, Routines, Target, vector};

/// In `f32`, a pivot must stand this many roundoffs of its diagonal entry clear of zero.
const SINGLE_MARGIN: f64 = 4.0;
/// In `f64`, this many for each row of the block, because the margin also decides the rank.
const DOUBLE_MARGIN_PER_ROW: f64 = 8.0;
/// What pivoting leaves of a semidefinite block is within this factor of its rounding level.
const REMAINDER_MARGIN: f64 = 1e6;

/// Applies the pseudoinverse of a positive semidefinite block G.
///
/// It tries a plain Cholesky factorisation. If G is singular to rounding it picks independent rows
/// by pivoting, writes G = E·G₁₁·Eᵀ with E = [I; C], and applies G⁺ = E(EᵀE)⁻¹G₁₁⁻¹(EᵀE)⁻¹Eᵀ.
/// Storage is reused from block to block.
#[derive(Clone, Debug, Default)]
pub struct BlockFactor {
    form: Form,
    /// The Cholesky factor of G, if `f32` is fine enough.
    single: Matrix<f32>,
    /// The Cholesky factor of G, or of G₁₁.
    lower: Matrix,
    /// E, with its rows in G's order.
    expansion: Matrix,
    /// The Cholesky factor of EᵀE.
    normal: Matrix,
    /// G's diagonal, against which the pivots are judged.
    diagonal: Vec<f64>,
    /// The independent rows, which make up G₁₁.
    pivots: Vec<usize>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Form {
    Single,
    #[default]
    Double,
    Singular,
}

impl BlockFactor {
    /// Factors the block whose lower triangle `fill` writes. `fill` is called again, for `f64`,
    /// when `f32` is too coarse or the block is singular.
    ///
    /// `noise` is the absolute error of the `f64` entries beyond their own rounding, such as a
    /// subtraction leaves. It is 0 for entries computed directly.
    ///
    /// # Errors
    ///
    /// [`NotSemidefinite`] if the block has a negative eigenvalue beyond rounding and `noise`, or an
    /// entry that is not finite.
    pub fn factor(
        &mut self,
        backend: &dyn Backend,
        precision: Precision,
        noise: f64,
        fill: &mut dyn FnMut(Target<'_>),
    ) -> Result<(), NotSemidefinite> {
        if precision == Precision::Single {
            fill(Target::Single(&mut self.single));
            if definite_cholesky(backend, &mut self.single, &mut self.diagonal, SINGLE_MARGIN, 0.0)
            {
                self.form = Form::Single;
                return Ok(());
            }
        }

        fill(Target::Double(&mut self.lower));
        let margin = DOUBLE_MARGIN_PER_ROW * self.lower.nrows() as f64;
        if definite_cholesky(backend, &mut self.lower, &mut self.diagonal, margin, noise) {
            self.form = Form::Double;
            return Ok(());
        }

        fill(Target::Double(&mut self.normal));
        self.form = Form::Singular;
        self.pivot(margin * f64::EPSILON, noise)?;
        self.expand(backend)
    }

    /// Whether the block was singular to rounding.
    pub fn is_singular(&self) -> bool {
        self.form == Form::Singular
    }

    /// The bytes that this factor holds.
    pub fn bytes(&self) -> usize {
        size_of_val(self.single.as_slice())
            + size_of_val(self.lower.as_slice())
            + size_of_val(self.expansion.as_slice())
            + size_of_val(self.normal.as_slice())
            + size_of_val(self.diagonal.as_slice())
    }

    /// `x ← G⁺x`. The caller keeps `scratch` between calls.
    pub fn solve(&self, backend: &dyn Backend, x: &mut Matrix, scratch: &mut Matrix) {
        let double: &dyn Routines<f64> = backend;
        match self.form {
            Form::Double => cholesky_solve(double, &self.lower, x),
            Form::Single => self.solve_single(backend, x, scratch),
            Form::Singular => self.solve_singular(double, x, scratch),
        }
    }

    fn solve_singular(&self, routines: &dyn Routines<f64>, x: &mut Matrix, y: &mut Matrix) {
        let expansion = self.expansion.view();

        // y = Eᵀx
        y.reset(self.pivots.len(), x.ncols());
        routines.add_product(y.view_mut(), 1.0, expansion.transpose(), x.view());

        // y ← (EᵀE)⁻¹G₁₁⁻¹(EᵀE)⁻¹y
        for factor in [&self.normal, &self.lower, &self.normal] {
            cholesky_solve(routines, factor, y);
        }

        // x = Ey
        x.as_mut_slice().fill(0.0);
        routines.add_product(x.view_mut(), 1.0, expansion, y.view());
    }

    fn solve_single(&self, backend: &dyn Backend, x: &mut Matrix, scales: &mut Matrix) {
        thread_local! {
            static NARROW: Cell<Matrix<f32>> = Cell::default();
        }
        let mut y = NARROW.take();
        y.reset(x.nrows(), x.ncols());

        // Scaled, so that a tiny residual does not underflow in f32.
        scales.reset(x.ncols(), 1);
        for (j, scale) in scales.col_mut(0).iter_mut().enumerate() {
            *scale = vector::unit_scale(vector::largest(x.col(j)));
            y.col_mut(j).iter_mut().zip(x.col(j)).for_each(|(y, x)| *y = (x * *scale) as f32);
        }

        cholesky_solve(f32::routines(backend), &self.single, &mut y);

        for (j, scale) in scales.col(0).iter().enumerate() {
            x.col_mut(j).iter_mut().zip(y.col(j)).for_each(|(x, y)| *x = y.widen() / scale);
        }
        NARROW.set(y);
    }

    /// Pivoted Cholesky of the block in `normal`, into `lower`. Each row is judged against its own
    /// diagonal entry, so the scaling of the rows does not change the rank.
    fn pivot(&mut self, threshold: f64, noise: f64) -> Result<(), NotSemidefinite> {
        let Self { normal: block, lower, diagonal, pivots, .. } = self;
        let k = block.nrows();
        lower.reset(k, k);
        pivots.clear();

        // The size below which row i's diagonal entry is rounding error.
        let level = |i: usize| threshold * diagonal[i].abs() + noise + f64::MIN_POSITIVE;
        loop {
            let strength = |i: usize| block[(i, i)] / level(i);
            let strongest = (0..k).max_by(|&a, &b| strength(a).total_cmp(&strength(b)));
            let Some(pivot) = strongest.filter(|&i| strength(i) > 1.0) else { break };
            // Only the lower triangle is stored.
            let in_pivot_line = |i: usize| (i.max(pivot), i.min(pivot));

            // l = G[:, pivot] / √G[pivot, pivot]
            let root = block[(pivot, pivot)].sqrt();
            let column = lower.col_mut(pivots.len());
            (0..k).for_each(|i| column[i] = block[in_pivot_line(i)] / root);

            // G ← G − l·lᵀ, with exact zeros in the pivot's row and column.
            for j in 0..k {
                vector::add_scaled(&mut block.col_mut(j)[j..], -column[j], &column[j..]);
            }
            (0..k).for_each(|i| block[in_pivot_line(i)] = 0.0);
            pivots.push(pivot);
        }

        // What remains of a semidefinite block is rounding error, off the diagonal too.
        let is_rounding =
            |i, j| block[(i, j)].abs() <= REMAINDER_MARGIN * level(i).sqrt() * level(j).sqrt();
        let is_semidefinite = (0..k).all(|j| (j..k).all(|i| is_rounding(i, j)));
        if is_semidefinite { Ok(()) } else { Err(NotSemidefinite) }
    }

    /// From the k × rank factor L in `lower`, forms L₁ = L[pivots, :], E = L·L₁⁻¹ and EᵀE.
    fn expand(&mut self, routines: &dyn Routines<f64>) -> Result<(), NotSemidefinite> {
        let k = self.lower.nrows();
        let rank = self.pivots.len();

        // L₁ = L[pivots, :]
        self.expansion.reset(k, rank);
        self.expansion.as_mut_slice().copy_from_slice(&self.lower.as_slice()[..k * rank]);
        self.lower.gather(&self.expansion, &self.pivots);

        // Eᵀ = L₁⁻ᵀ·Lᵀ
        let transposed = self.expansion.view_mut().transpose_mut();
        routines.solve_lower_transposed(transposed, self.lower.view());

        // The Cholesky factor of EᵀE.
        self.normal.reset(rank, rank);
        routines.add_gram(self.normal.view_mut(), 1.0, self.expansion.view().transpose());
        routines.cholesky(self.normal.view_mut())
    }
}

/// Factors `block`, and says whether every pivot stands `margin` roundoffs clear of zero.
fn definite_cholesky<T: Real>(
    backend: &dyn Backend,
    block: &mut Matrix<T>,
    diagonal: &mut Vec<f64>,
    margin: f64,
    noise: f64,
) -> bool {
    diagonal.clear();
    diagonal.extend((0..block.nrows()).map(|i| block[(i, i)].widen()));
    if T::routines(backend).cholesky(block.view_mut()).is_err() {
        return false;
    }

    diagonal.iter().enumerate().all(|(i, entry)| {
        let pivot = block[(i, i)].widen().powi(2);
        pivot > margin * T::ROUNDOFF * entry + noise
    })
}

fn cholesky_solve<T: Real>(routines: &dyn Routines<T>, lower: &Matrix<T>, x: &mut Matrix<T>) {
    routines.solve_lower(x.view_mut(), lower.view());
    routines.solve_lower_transposed(x.view_mut(), lower.view());
}
