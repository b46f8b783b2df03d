//! A factorisation that is kept for later right-hand sides.

use std::ops::Deref;

use sketchmo_linalg::{AsView, Axis, Operator};
use sketchmo_sketch::Stream;

use crate::job::Keep;
use crate::solve::Request;
use crate::{Control, Error, Matrix, Options, Report, Solution};

/// A matrix with the factorisation or preconditioner that [`solve`](crate::solve) would choose for
/// it. Each later right-hand side costs a few passes, and gets the same checks and report.
///
/// `A` is a reference to an operator, or a `Box` or `Arc` of one. Several threads may solve at once.
///
/// ```
/// use sketchmo::{Factorization, Options, Sparse};
///
/// let a = Sparse::from_triplets(2, 2, &[(0, 0, 2.0), (0, 1, 1.0), (1, 1, 4.0)])?;
/// let factors = Factorization::new(&a, &Options::new())?;
/// assert_eq!(factors.solve(&[4.0, 8.0])?.x.col(0), [1.0, 2.0]);
/// assert_eq!(factors.solve(&[3.0, 4.0])?.x.col(0), [1.0, 1.0]);
/// # Ok::<(), sketchmo::Error>(())
/// ```
pub struct Factorization<A> {
    a: A,
    ridge: f64,
    options: Options,
    keep: Keep,
    report: Report,
}

impl<A: Deref<Target: Operator + Sized>> Factorization<A> {
    /// Factors `a`. The tolerance and the budgets in `options` apply to this call, and anew to each
    /// solve.
    ///
    /// # Errors
    ///
    /// Those of [`solve`](crate::solve), and if `options` name a method or set one's blocks.
    pub fn new(a: A, options: &Options) -> Result<Self, Error> {
        Self::new_with(a, 0.0, options, Control::new())
    }

    /// As [`new`](Self::new), with a `ridge` as in [`solve_with`](crate::solve_with), and under the
    /// observer of `control`. If that or a budget stops it, the first solve starts again.
    ///
    /// # Errors
    ///
    /// Those of [`new`](Self::new).
    pub fn new_with(
        a: A,
        ridge: f64,
        options: &Options,
        mut control: Control<'_>,
    ) -> Result<Self, Error> {
        let needed = "auto, with no block settings, for a factorisation that is kept";
        let method = options.named().map_or("a block method".to_string(), |name| name.to_string());
        let is_automatic = options.named().is_none() && options.block_settings().is_empty();
        Error::require(is_automatic, "the method", method, needed)?;

        // The factors are made and tried by solving for a random x.
        let matrix: &dyn Operator = &*a;
        let keep = Keep::default();
        let Solution { report, .. } = options.install(|| {
            let b = random_image(matrix, options.chosen_seed());
            Request { a: matrix, b: &b, ridge, options, keep: Some(&keep) }.solve(&mut control)
        })?;
        Ok(Self { a, ridge, options: options.clone(), keep, report })
    }

    /// The report of the trial solve: the method, the time that factoring took, and whether it works.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// Solves Ax = b for each column of `b`.
    ///
    /// # Errors
    ///
    /// If `b` does not fit the matrix, or is not finite.
    pub fn solve(&self, b: &(impl AsView + ?Sized)) -> Result<Solution, Error> {
        self.solve_with(b, Control::new())
    }

    /// As [`solve`](Self::solve), under `control`.
    ///
    /// # Errors
    ///
    /// Those of [`solve`](Self::solve).
    pub fn solve_with(
        &self,
        b: &(impl AsView + ?Sized),
        mut control: Control<'_>,
    ) -> Result<Solution, Error> {
        let Self { ridge, options, keep, .. } = self;
        let b = Matrix::copy_of(b);
        let request = Request { a: &*self.a, b: &b, ridge: *ridge, options, keep: Some(keep) };
        options.install(|| request.solve(&mut control))
    }
}

/// A·x for a random x. Entries of A that are not finite are left for the solve to name.
fn random_image(a: &dyn Operator, seed: u64) -> Matrix {
    let (nrows, ncols) = a.shape();
    let mut stream = Stream::new(seed, "trial solution", 0);
    let mut image = Matrix::default();
    a.multiply(Axis::Rows, &mut image, &Matrix::from_fn(ncols, 1, |_, _| stream.normal()));
    Matrix::from_fn(nrows, 1, |i, _| if image[(i, 0)].is_finite() { image[(i, 0)] } else { 1.0 })
}
