//! Factorisations of positive semidefinite blocks, singular ones included.

use std::cell::Cell;

use faer::MatMut;
use faer::reborrow::{Reborrow, ReborrowMut};
use rayon::prelude::*;

use crate::{Backend, Matrix, Precision, Real, Routines, Target, vector};

/// The matrix has a negative eigenvalue beyond rounding, or an entry that is not finite.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the matrix is not positive definite")]
pub struct NotSemidefinite;

/// Applies the pseudoinverse of a positive semidefinite block G.
///
/// It tries a plain Cholesky factorisation. If G is singular to rounding it picks independent rows
/// by pivoting, writes G = E·G₁₁·Eᵀ with E = [I; C], and applies G⁺ = E(EᵀE)⁻¹G₁₁⁻¹(EᵀE)⁻¹Eᵀ.
/// Storage is reused from block to block.
#[derive(Clone, Debug, Default)]
pub struct BlockFactor {
    form: Form,
    single: Matrix<f32>,
    /// The Cholesky factor of G, or of G₁₁.
    lower: Matrix,
    /// E, with its rows in G's order.
    expansion: Matrix,
    /// The Cholesky factor of EᵀE.
    normal: Matrix,
    diagonal: Vec<f64>,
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
    pub fn factor(
        &mut self,
        backend: &dyn Backend,
        precision: Precision,
        noise: f64,
        fill: &mut dyn FnMut(Target<'_>),
    ) -> Result<(), NotSemidefinite> {
        if precision == Precision::Single {
            fill(Target::Single(&mut self.single));
            if definite_cholesky(backend, &mut self.single, &mut self.diagonal, 4.0, 0.0) {
                self.form = Form::Single;
                return Ok(());
            }
        }
        fill(Target::Double(&mut self.lower));
        let margin = 8.0 * self.lower.nrows() as f64;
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
        let doubles = [&self.lower, &self.expansion, &self.normal].map(|m| m.as_slice().len());
        4 * self.single.as_slice().len() + 8 * (doubles.iter().sum::<usize>() + self.diagonal.len())
    }

    /// `x ← G⁺x`. The caller keeps `scratch` between calls.
    pub fn solve(&self, backend: &dyn Backend, x: &mut Matrix, scratch: &mut Matrix) {
        let double: &dyn Routines<f64> = backend;
        match self.form {
            Form::Double => cholesky_solve(double, &self.lower, x),
            Form::Single => self.solve_single(backend, x, scratch),
            Form::Singular => {
                scratch.reset(self.pivots.len(), x.ncols());
                let expansion = self.expansion.view();
                double.add_product(scratch.view_mut(), 1.0, expansion.transpose(), x.view());
                for factor in [&self.normal, &self.lower, &self.normal] {
                    cholesky_solve(double, factor, scratch);
                }
                x.as_mut_slice().fill(0.0);
                double.add_product(x.view_mut(), 1.0, expansion, scratch.view());
            }
        }
    }

    fn solve_single(&self, backend: &dyn Backend, x: &mut Matrix, scales: &mut Matrix) {
        thread_local! {
            static NARROW: Cell<Matrix<f32>> = Cell::default();
        }
        let mut y = NARROW.take();
        y.reset(x.nrows(), x.ncols());
        scales.reset(x.ncols(), 1);
        for (j, scale) in scales.col_mut(0).iter_mut().enumerate() {
            // Scaled, so that a tiny residual does not underflow in f32.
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
        loop {
            let level = |i: usize| threshold * diagonal[i].abs() + noise + f64::MIN_POSITIVE;
            let strength = |i: usize| block[(i, i)] / level(i);
            let best = (0..k).max_by(|&a, &b| strength(a).total_cmp(&strength(b)));
            let Some(p) = best.filter(|&p| strength(p) > 1.0) else {
                // What remains of a semidefinite block is rounding error, off the diagonal too.
                let small = |i, j| block[(i, j)].abs() <= 1e6 * level(i).sqrt() * level(j).sqrt();
                let sound = (0..k).all(|j| (j..k).all(|i| small(i, j)));
                return if sound { Ok(()) } else { Err(NotSemidefinite) };
            };
            let (root, column) = (block[(p, p)].sqrt(), lower.col_mut(pivots.len()));
            (0..k).for_each(|i| column[i] = block[(i.max(p), i.min(p))] / root);
            for j in 0..k {
                vector::add_scaled(&mut block.col_mut(j)[j..], -column[j], &column[j..]);
            }
            (0..k).for_each(|i| block[(i.max(p), i.min(p))] = 0.0);
            pivots.push(p);
        }
    }

    /// From the k × rank factor L in `lower`, forms L₁ = L[pivots, :], E = L·L₁⁻¹ and EᵀE.
    fn expand(&mut self, backend: &dyn Routines<f64>) -> Result<(), NotSemidefinite> {
        let (k, rank) = (self.lower.nrows(), self.pivots.len());
        self.expansion.reset(k, rank);
        self.expansion.as_mut_slice().copy_from_slice(&self.lower.as_slice()[..k * rank]);
        self.lower.gather(&self.expansion, &self.pivots);
        backend
            .solve_lower_transposed(self.expansion.view_mut().transpose_mut(), self.lower.view());
        self.normal.reset(rank, rank);
        backend.add_gram(self.normal.view_mut(), 1.0, self.expansion.view().transpose());
        backend.cholesky(self.normal.view_mut())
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
    T::routines(backend).cholesky(block.view_mut()).is_ok()
        && diagonal
            .iter()
            .enumerate()
            .all(|(i, entry)| block[(i, i)].widen().powi(2) > margin * T::ROUNDOFF * entry + noise)
}

fn cholesky_solve<T: Real>(routines: &dyn Routines<T>, lower: &Matrix<T>, x: &mut Matrix<T>) {
    routines.solve_lower(x.view_mut(), lower.view());
    routines.solve_lower_transposed(x.view_mut(), lower.view());
}

/// Overwrites the lower triangle of a large positive definite `a` with its Cholesky factor, on
/// rayon's threads.
pub fn parallel_cholesky(backend: &dyn Backend, a: MatMut<'_, f64>) -> Result<(), NotSemidefinite> {
    const PANEL: usize = 256;
    let routines: &dyn Routines<f64> = backend;
    let mut rest = a;
    while rest.nrows() > 0 {
        let width = rest.nrows().min(PANEL);
        let (mut corner, _, mut below, trailing) = rest.split_at_mut(width, width);
        routines.cholesky(corner.rb_mut())?;
        let corner = corner.rb();
        split_rows(below.rb_mut(), PANEL)
            .into_par_iter()
            .for_each(|rows| routines.solve_lower(rows.transpose_mut(), corner));
        rest = trailing;
        let below = below.rb();
        let strips = split_rows(rest.rb_mut(), PANEL).into_par_iter().enumerate().with_max_len(1);
        strips.for_each(|(s, strip)| {
            let (start, height) = (s * PANEL, strip.nrows());
            let (own, (left, right)) =
                (below.subrows(start, height), strip.split_at_col_mut(start));
            routines.add_product(left, -1.0, own, below.subrows(0, start).transpose());
            routines.add_gram(right.subcols_mut(0, height), -1.0, own);
        });
    }
    Ok(())
}

fn split_rows(mut matrix: MatMut<'_, f64>, height: usize) -> Vec<MatMut<'_, f64>> {
    let mut strips = Vec::new();
    while matrix.nrows() > 0 {
        let height = height.min(matrix.nrows());
        let (strip, rest) = matrix.split_at_row_mut(height);
        strips.push(strip);
        matrix = rest;
    }
    strips
}
