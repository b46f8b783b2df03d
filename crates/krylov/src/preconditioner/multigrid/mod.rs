//! Algebraic multigrid by aggregation.

mod aggregation;
mod cycle;
mod half;
mod smoother;
mod units;

use std::sync::{Mutex, PoisonError};

use sketchmo_contraction::Description;
use sketchmo_contraction::linalg::{
    Equilibration, Matrix, Poll, Sparse, SparseAnalysis, SparseFactor,
};

use self::aggregation::{Coarse, coarsen};
use self::cycle::{Below, Cycle, Level, Vectors};
use self::smoother::Smoother;
use self::units::Units;
use super::interface::Preconditioner;
use super::rows::{ByRows, Rows};
use crate::{Halt, chunked};

/// A level of up to this many rows is factored.
const COARSEST_ROWS: usize = 600;
/// A level gets two steps for each visit if the one above has this many times its entries, so that
/// the work of a cycle stays in proportion to A.
const TWO_STEP_RATIO: f64 = 2.8;

/// Gauss–Seidel sweeps on A and on ever coarser sums of it.
///
/// - **Problem:** diffusion, convection and graph Laplacians, with any coefficients, on any mesh.
///   Where it finds no aggregates, it is symmetric Gauss–Seidel.
/// - **Rate:** a factor of 2 to 3 a step on those, whatever their size.
/// - **Cost:** about four passes to apply, and twenty to build. Its bits depend on the threads.
/// - **Storage:** about 1.5 copies of A.
/// - **Reference:** Notay, 2010. Each coarse level takes two Krylov steps (the K-cycle), so it is
///   not a fixed matrix, and needs a flexible method, as those of this crate are.
pub struct Multigrid {
    levels: Vec<Level>,
    /// The factor of the matrix below the last level, if that has aggregates.
    coarsest: Option<SparseFactor>,
    units: Option<Units>,
    is_symmetric: bool,
    spare_vectors: Mutex<Vec<Vectors>>,
}

impl Multigrid {
    /// Builds the levels of the square matrix `a`.
    ///
    /// # Errors
    ///
    /// If the diagonal has a zero, or `poll` breaks.
    pub fn new(a: &Sparse, poll: &mut Poll<'_>) -> Result<Self, Halt> {
        let diagonal = regular_diagonal(a)?;
        let mut multigrid = Self::without_levels(a);
        let units = Units::find(a, &diagonal);
        multigrid.is_symmetric &= units.as_ref().is_none_or(Units::keep_symmetry);
        let mut next = match &units {
            None => multigrid.add_level(a, &diagonal),
            Some(units) => {
                let scaled = units.convert(a);
                multigrid.add_level(&scaled, &scaled.diagonal())
            }
        };
        multigrid.units = units;

        while let Some(matrix) = next {
            if poll().is_break() {
                return Err(Halt::Stopped);
            }
            if matrix.size() <= COARSEST_ROWS {
                multigrid.coarsest = Some(factor(&matrix, poll)?);
                break;
            }
            next = multigrid.add_level(&matrix, &regular_diagonal(&matrix)?);
        }
        Ok(multigrid)
    }

    /// The first level alone, which is symmetric Gauss–Seidel. It suits a matrix whose graph is so
    /// well connected that no error is smooth.
    ///
    /// # Errors
    ///
    /// If the diagonal has a zero.
    pub fn one_level(a: &Sparse) -> Result<Self, Halt> {
        let smoother = Smoother::new(a, &regular_diagonal(a)?, a.is_symmetric());
        let level = Level { size: a.size(), smoother, below: None };
        Ok(Self { levels: vec![level], ..Self::without_levels(a) })
    }

    fn without_levels(a: &Sparse) -> Self {
        Self {
            levels: Vec::new(),
            coarsest: None,
            units: None,
            is_symmetric: a.is_symmetric(),
            spare_vectors: Mutex::default(),
        }
    }

    /// Adds the level of `a`, and returns the matrix of the next, if there is to be one.
    fn add_level(&mut self, a: &impl ByRows, diagonal: &[f64]) -> Option<Rows> {
        let (coarse, smoother) =
            rayon::join(|| coarsen(a, diagonal), || Smoother::new(a, diagonal, self.is_symmetric));
        let mut level = Level { size: a.size(), smoother, below: None };

        let next = coarse.filter(|coarse| coarse.matrix.size() > 0).map(|coarse| {
            let Coarse { matrix, aggregates, .. } = coarse;
            let takes_two_steps = a.stored() as f64 >= TWO_STEP_RATIO * matrix.stored() as f64;
            level.below = Some(Below { size: matrix.size(), aggregates, takes_two_steps });
            matrix
        });
        self.levels.push(level);
        next
    }
}

fn regular_diagonal(a: &impl ByRows) -> Result<Vec<f64>, Halt> {
    let diagonal = a.diagonal();
    let is_regular = diagonal.iter().all(|entry| entry.is_normal());
    if is_regular { Ok(diagonal) } else { Err(Halt::unsuited("a diagonal entry is zero")) }
}

fn factor(a: &Rows, poll: &mut Poll<'_>) -> Result<SparseFactor, Halt> {
    let row = |i| a.row(i).map(move |(j, value)| (i, j, value));
    let entries: Vec<_> = (0..a.size()).flat_map(row).collect();
    let a = Sparse::from_triplets(a.size(), a.size(), &entries).map_err(Halt::unsuited)?;
    Ok(SparseAnalysis::multifrontal(&a, poll)?.factor(
        &Equilibration::new(&a),
        f64::INFINITY,
        poll,
    )?)
}

impl Preconditioner for Multigrid {
    fn apply(&self, out: &mut Matrix, residual: &Matrix) {
        let spare = || self.spare_vectors.lock().unwrap_or_else(PoisonError::into_inner);
        let mut vectors = std::mem::take(&mut *spare());
        if vectors.is_empty() {
            vectors.extend(self.levels.iter().map(Vectors::new));
        }

        let cycle = Cycle {
            levels: &self.levels,
            coarsest: self.coarsest.as_ref(),
            is_symmetric: self.is_symmetric,
        };
        for j in 0..residual.ncols() {
            let x = out.col_mut(j);
            let Some(Units { rows, columns }) = &self.units else {
                cycle.run(x, residual.col(j), &mut vectors);
                continue;
            };
            let rhs: Vec<f64> =
                residual.col(j).iter().zip(rows).map(|(r, scale)| r * scale).collect();
            cycle.run(x, &rhs, &mut vectors);
            chunked::update(x, columns, |x, scale| *x *= scale);
        }
        *spare() = vectors;
    }

    fn multiply(&self, out: &mut Matrix, x: &Matrix) -> bool {
        if self.units.is_some() {
            return false;
        }
        (0..x.ncols()).for_each(|j| self.levels[0].smoother.multiply(out.col_mut(j), x.col(j)));
        true
    }

    fn describe(&self, mut method: Description) -> Description {
        let has_levels = self.levels[0].below.is_some();
        method.method.insert_str(0, if has_levels { "multigrid-" } else { "gauss-seidel-" });
        method
    }
}
