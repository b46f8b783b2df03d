//! Krylov iterations as rough inverses, for a matrix that is too costly to factor.

mod cg;
mod gmres;
mod pace;

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};

use sketchmo_contraction::Description;
use sketchmo_contraction::linalg::{Axis, Matrix, Operator, vector};

use crate::preconditioner::{Preconditioner, precondition};
use crate::{Effort, Halt, Inverse, Singularity, chunked};

/// After one solve, giving up would waste it. So later ones may take this many times the limit.
const LEEWAY: f64 = 3.0;

/// A preconditioned Krylov iteration on a square matrix, run to the accuracy that is asked of it.
///
/// Both methods are flexible: the preconditioner need not be a fixed matrix. If the effort's poll
/// breaks, the result is the iterate so far.
///
/// | method | problem | storage | reference |
/// |---|---|---|---|
/// | [`cg`](Self::cg) | symmetric; the steps are erratic unless it is definite | five vectors | Notay, 2000 |
/// | [`gmres`](Self::gmres) | any | two vectors for each step since a restart | Saad, 1993 |
///
/// ```
/// use std::ops::ControlFlow;
/// use sketchmo_contraction::linalg::{Matrix, Sparse};
/// use sketchmo_krylov::{Effort, Inverse, Iteration};
///
/// let a = Sparse::from_triplets(2, 2, &[(0, 0, 2.0), (0, 1, 1.0), (1, 1, 4.0)])?;
/// let b = Matrix::column(vec![4.0, 8.0]);
/// let mut poll = || ControlFlow::Continue(());
/// let x = Iteration::gmres(2, 30).apply(&a, &b, &mut Effort::new(1e-10, &mut poll)).unwrap();
/// assert!((x[(0, 0)] - 1.0).abs() < 1e-9);
/// # Ok::<(), sketchmo_contraction::Error>(())
/// ```
pub struct Iteration<'a> {
    size: usize,
    method: Krylov,
    preconditioner: Option<Box<dyn Preconditioner + 'a>>,
    weights: Option<Vec<f64>>,
    max_steps: Option<f64>,
    /// Whether a solve has kept to that limit.
    has_succeeded: AtomicBool,
}

#[derive(Clone, Copy)]
enum Krylov {
    Cg,
    Gmres { longest_cycle: usize },
}

impl<'a> Iteration<'a> {
    /// Conjugate gradients, for a matrix with `size` rows.
    pub fn cg(size: usize) -> Self {
        Self {
            size,
            method: Krylov::Cg,
            preconditioner: None,
            weights: None,
            max_steps: None,
            has_succeeded: AtomicBool::new(false),
        }
    }

    /// GMRES. It restarts after 20 steps at first, and after up to `longest_cycle` if that is slow.
    pub fn gmres(size: usize, longest_cycle: usize) -> Self {
        Self { method: Krylov::Gmres { longest_cycle: longest_cycle.max(1) }, ..Self::cg(size) }
    }

    /// Sets the preconditioner. CG needs a symmetric and definite one.
    pub fn preconditioner(self, preconditioner: Box<dyn Preconditioner + 'a>) -> Self {
        Self { preconditioner: Some(preconditioner), ..self }
    }

    /// Measures a residual after multiplying its rows by `weights`, which take out their units.
    ///
    /// # Panics
    ///
    /// Unless there is one for each row.
    pub fn weights(self, weights: Vec<f64>) -> Self {
        assert_eq!(weights.len(), self.size, "each row needs a weight");
        Self { weights: Some(weights), ..self }
    }

    /// Gives up as soon as its rate shows that eight digits are more than `max_steps` away. Without
    /// a limit it gives up only when it stalls.
    pub fn max_steps(self, max_steps: Option<f64>) -> Self {
        Self { max_steps, ..self }
    }

    fn present_limit(&self) -> Option<f64> {
        let leeway = if self.has_succeeded.load(Ordering::Relaxed) { LEEWAY } else { 1.0 };
        self.max_steps.map(|steps| leeway * steps)
    }
}

/// One solve's view of the system.
struct System<'a> {
    a: &'a dyn Operator,
    iteration: &'a Iteration<'a>,
}

impl System<'_> {
    /// `out = A·x`.
    fn multiply(&self, out: &mut Matrix, x: &Matrix, effort: &mut Effort<'_>) {
        let preconditioner = self.iteration.preconditioner.as_ref();
        if preconditioner.is_some_and(|preconditioner| preconditioner.multiply(out, x)) {
            effort.entries += self.a.entries();
        } else {
            effort.entries += self.a.multiply(Axis::Rows, out, x);
        }
    }

    /// `out = M⁻¹·residual`.
    fn precondition(&self, out: &mut Matrix, residual: &Matrix) -> Result<(), Halt> {
        let Some(preconditioner) = &self.iteration.preconditioner else {
            out.clone_from(residual);
            return Ok(());
        };
        precondition(out, self.iteration.size, &**preconditioner, residual).map_err(Halt::unsuited)
    }

    fn weigh(&self, residual: &mut [f64]) {
        if let Some(weights) = &self.iteration.weights {
            chunked::update(residual, weights, |r, weight| *r *= weight);
        }
    }

    fn unweigh(&self, residual: &mut [f64]) {
        if let Some(weights) = &self.iteration.weights {
            chunked::update(residual, weights, |r, weight| *r /= weight);
        }
    }

    /// The sum of the squares of `scale` times the weighted residual, whose rows are `places`.
    fn squares(&self, residual: &[f64], places: Range<usize>, scale: f64) -> f64 {
        let Some(weights) = &self.iteration.weights else {
            return scale * scale * vector::dot(residual, residual);
        };
        residual.iter().zip(&weights[places]).map(|(r, weight)| (scale * weight * r).powi(2)).sum()
    }
}

impl Inverse for Iteration<'_> {
    fn apply(
        &self,
        a: &dyn Operator,
        residual: &Matrix,
        effort: &mut Effort<'_>,
    ) -> Result<Matrix, Halt> {
        let system = System { a, iteration: self };
        let mut x = Matrix::zeros(self.size, residual.ncols());
        for j in 0..residual.ncols() {
            // Near 1, so that the inner products neither overflow nor vanish.
            let largest = vector::largest(residual.col(j));
            if largest == 0.0 {
                continue;
            }
            let scale = vector::unit_scale(largest);
            let rhs = Matrix::column(residual.col(j).iter().map(|r| scale * r).collect());

            let x = x.col_mut(j);
            match self.method {
                Krylov::Cg => cg::solve(&system, x, rhs, effort)?,
                Krylov::Gmres { longest_cycle } => {
                    gmres::solve(&system, x, rhs, longest_cycle, effort)?;
                }
            }
            x.iter_mut().for_each(|x| *x /= scale);
            self.has_succeeded.store(true, Ordering::Relaxed);
        }
        Ok(x)
    }

    fn describe(&self) -> Description {
        let name = match self.method {
            Krylov::Cg => "cg",
            Krylov::Gmres { .. } => "gmres",
        };
        let plain = Description::new(name, None, self.size);
        match &self.preconditioner {
            Some(preconditioner) => preconditioner.describe(plain),
            None => plain,
        }
    }

    fn is_iterative(&self) -> bool {
        true
    }

    fn singularity(&self) -> Singularity {
        match (self.method, &self.preconditioner) {
            (Krylov::Cg, None) => Singularity::LeastNorm,
            _ => Singularity::AnySolution,
        }
    }
}
