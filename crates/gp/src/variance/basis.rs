//! Directions that capture the smooth part of a kernel, which no neighbourhood can.

use std::ops::ControlFlow::{self, Continue};

use rayon::prelude::*;
use sketchmo_contraction::{LowRank, Stop};
use sketchmo_linalg::{MatMut, Matrix, Precision, Solo, Target};

use super::system::{System, Watch, go_on};

/// The columns of a product that a thread takes at once.
const STRIP: usize = 256;
/// The rows of K in one tile of a product.
const TILE_HEIGHT: usize = 1024;
/// Added to the diagonal of a Gram matrix, as a share of its largest entry, to outweigh rounding.
/// It only loosens the bound.
const JITTER: f64 = 1e-14;

/// Q with QᵀAQ = I, which spans a randomly pivoted Cholesky factor of K.
///
/// Conditioning on Qᵀy takes ‖Qᵀk‖² off a variance, and leaves the covariance A − GGᵀ, with G = AQ.
pub(super) struct Basis {
    /// Qᵀ.
    pub directions: Matrix,
    /// Gᵀ.
    pub images: Matrix,
}

impl Basis {
    pub fn empty(system: &System<'_>) -> Self {
        let none = Matrix::zeros(0, system.size());
        Self { directions: none.clone(), images: none }
    }

    /// The rank is lower than asked if K's is, and 0 if rounding defeats the factorisations.
    pub fn new(system: &System<'_>, rank: usize, watch: Watch<'_>) -> ControlFlow<Stop, Self> {
        // Made orthonormal first, or QᵀAQ would have the square of A's condition number.
        let mut directions = pivoted_factor(system, rank, watch)?;
        let Some(lower) = factor_of_gram(system, &directions, &directions) else {
            return Continue(Self::empty(system));
        };
        divide(system, &mut directions, &lower);

        let mut images = times_matrix(system, &directions, watch)?;
        let Some(lower) = factor_of_gram(system, &directions, &images) else {
            return Continue(Self::empty(system));
        };
        divide(system, &mut directions, &lower);
        divide(system, &mut images, &lower);
        Continue(Self { directions, images })
    }

    pub fn rank(&self) -> usize {
        self.directions.nrows()
    }
}

/// Fᵀ for K ≈ FFᵀ, with each column of F of length 1.
fn pivoted_factor(system: &System<'_>, rank: usize, watch: Watch<'_>) -> ControlFlow<Stop, Matrix> {
    let mut factor =
        LowRank::new(system.training, Precision::Double, system.seed, (system.backend, &Solo));
    while factor.grow(rank) {
        go_on(watch)?;
    }

    let mut transposed = Matrix::zeros(factor.rank(), system.size());
    let mut squares = vec![0.0f64; factor.rank()];
    for &row in &system.rows {
        factor.copy_row(transposed.col_mut(row), row);
        for (square, entry) in squares.iter_mut().zip(transposed.col(row)) {
            *square += entry * entry;
        }
    }
    for &row in &system.rows {
        for (entry, square) in transposed.col_mut(row).iter_mut().zip(&squares) {
            *entry /= square.sqrt();
        }
    }
    Continue(transposed)
}

/// Strips of the columns of a matrix that has rows, each with the place of its first column.
fn strips(matrix: &mut Matrix) -> impl ParallelIterator<Item = (usize, MatMut<'_, f64>)> {
    let height = matrix.nrows();
    let chunks = matrix.as_mut_slice().par_chunks_mut(height * STRIP).enumerate();
    chunks.map(move |(index, values)| {
        let width = values.len() / height;
        (index * STRIP, MatMut::from_column_major_slice_mut(values, height, width))
    })
}

/// The Cholesky factor of left·rightᵀ, if that is not empty and is definite.
fn factor_of_gram(system: &System<'_>, left: &Matrix, right: &Matrix) -> Option<Matrix> {
    let rank = Some(left.nrows()).filter(|&rank| rank > 0)?;
    let mut gram = Matrix::zeros(rank, rank);
    strips(&mut gram).for_each(|(first, strip)| {
        let right = right.view().subrows(first, strip.ncols());
        let below = left.view().subrows(first, rank - first);
        let lower_part = strip.subrows_mut(first, rank - first);
        system.routines().add_product(lower_part, 1.0, below, right.transpose());
    });

    let largest = (0..rank).map(|i| gram[(i, i)]).fold(0.0, f64::max);
    for i in 0..rank {
        gram[(i, i)] += JITTER * largest;
    }
    system.routines().cholesky(gram.view_mut()).ok()?;
    Some(gram)
}

/// `matrix ← lower⁻¹·matrix`.
fn divide(system: &System<'_>, matrix: &mut Matrix, lower: &Matrix) {
    strips(matrix).for_each(|(_, strip)| system.routines().solve_lower(strip, lower.view()));
}

/// `left`·A.
fn times_matrix(system: &System<'_>, left: &Matrix, watch: Watch<'_>) -> ControlFlow<Stop, Matrix> {
    let mut product =
        Matrix::from_fn(left.nrows(), left.ncols(), |i, row| left[(i, row)] * system.shifts[row]);

    strips(&mut product).try_for_each(|(first, mut strip)| {
        let columns = &system.rows[first..][..strip.ncols()];
        let mut tile = Matrix::default();
        for rows in system.rows.chunks(TILE_HEIGHT) {
            go_on(watch)?;
            system.training.block(Target::Double(&mut tile), rows, columns);
            let left = left.view().subcols(rows[0], rows.len());
            system.routines().add_product(strip.as_mut(), 1.0, left, tile.view());
        }
        Continue(())
    })?;
    Continue(product)
}
