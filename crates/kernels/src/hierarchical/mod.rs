//! Near-linear products for stationary kernels in one to three dimensions.
//!
//! `multipole` interpolates the kernel between the separated cubes of a `tree`, at the `orders`
//! that the accuracy calls for, along the lists of `interactions`. `separable` serves the Laplacian
//! kernel. Both leave near points to `direct`. `prediction` decides for itself whether to use them.

mod chebyshev;
mod cost;
mod direct;
mod interactions;
mod multipole;
mod orders;
mod prediction;
mod separable;
mod space;
mod tree;

use std::fmt;

use sketchmo_linalg::{Matrix, Team, vector};

use crate::points::Points;
use crate::shape::Metric;
use crate::source::Source;
use cost::Cost;
use multipole::Multipole;
pub(crate) use prediction::predict;
use separable::Separable;
use space::Space;

/// The error in a row of a product is about this times the accuracy times ‖x‖: most entries are far
/// more accurate than the worst, and their errors have random signs.
const TYPICAL_ERROR: f64 = 0.1;

impl Source<'_> {
    /// The points as seen from the first, in scaled units, if few features vary.
    pub fn scaled_points(self) -> Option<Matrix> {
        let (space, points) = Space::embed(self.shape, &[self.points], self.level)?;
        let entry =
            |i: usize, axis: usize| (points[i][axis] - points[0][axis]) * space.scales[axis];
        Some(Matrix::from_fn(points.len(), space.dimensions, entry))
    }
}

/// A product with a kernel matrix whose time and memory grow about as the number of points does.
///
/// [`KernelMatrix::hierarchical`](crate::KernelMatrix::hierarchical) makes one. It is the exact
/// product with a symmetric matrix whose entries are within about the given accuracy of K's. On one
/// machine it gives the same bits on any number of threads.
///
/// ```
/// use sketchmo_kernels::{Family, Kernel, KernelMatrix};
/// use sketchmo_linalg::{Matrix, Precision, SymmetricOperator};
///
/// let times = Matrix::from_fn(5000, 1, |i, _| i as f64 / 5000.0);
/// let matrix = KernelMatrix::new(&Kernel::new(Family::Matern32, &[10.0])?, &times)?;
/// let product = matrix.hierarchical(1e-10).expect("the kernel is stationary, on a line");
///
/// let x = Matrix::from_fn(5000, 1, |i, _| (i as f64).sin());
/// let [mut fast, mut full] = Default::default();
/// product.apply(&mut fast, &x);
/// matrix.apply(&mut full, &x, Precision::Double);
/// assert!((fast[(0, 0)] - full[(0, 0)]).abs() < 1e-8);
/// # Ok::<(), sketchmo_linalg::Error>(())
/// ```
pub struct Hierarchical<'a> {
    method: Method,
    size: usize,
    dimensions: usize,
    accuracy: f64,
    cost: Cost,
    team: &'a dyn Team,
}

enum Method {
    Multipole(Box<Multipole>),
    Separable(Separable),
}

impl<'a> Hierarchical<'a> {
    /// The finest accuracy, at which rounding takes over.
    pub const FINEST: f64 = 1e-14;
    /// The coarsest accuracy. A coarser one would save little.
    pub const COARSEST: f64 = 1e-5;

    /// The product over the source's points, followed by `queries` if there are any.
    pub(crate) fn new(
        source: Source<'_>,
        queries: Option<&Points>,
        accuracy: f64,
        team: &'a dyn Team,
    ) -> Option<Self> {
        let accuracy = Self::within_range(accuracy);
        let sets: Vec<&Points> = [source.points].into_iter().chain(queries).collect();
        let (space, points) = Space::embed(source.shape, &sets, source.level)?;
        let size = points.len();

        let method = match space.metric {
            Metric::Absolute => Method::Separable(Separable::new(space, &points)),
            _ => Method::Multipole(Box::new(Multipole::new(space, points, accuracy)?)),
        };
        let cost = match &method {
            Method::Multipole(product) => product.cost(),
            Method::Separable(product) => product.cost(),
        };
        Some(Self { method, size, dimensions: space.dimensions, accuracy, cost, team })
    }

    /// The accuracy at which the rows of a product with `x` are typically off by `error`.
    pub fn accuracy_for(error: f64, x: &[f64]) -> f64 {
        Self::within_range(error / (TYPICAL_ERROR * vector::norm(x)))
    }

    fn within_range(accuracy: f64) -> f64 {
        if accuracy.is_nan() {
            Self::COARSEST
        } else {
            accuracy.clamp(Self::FINEST, Self::COARSEST)
        }
    }

    /// The accuracy of the entries.
    pub fn accuracy(&self) -> f64 {
        self.accuracy
    }

    /// The number of features that vary, or 1 if none does.
    pub fn dimensions(&self) -> usize {
        self.dimensions
    }

    /// The time of a product with so many vectors, as the number of entries that the full product
    /// evaluates in that time, in `f64`.
    pub fn cost(&self, vectors: usize) -> f64 {
        self.cost.of(vectors)
    }

    /// The same for the full product, which evaluates half of the entries that are not negligible.
    pub fn full_cost(&self, vectors: usize) -> f64 {
        let entries = match &self.method {
            Method::Multipole(product) => product.entries_in_reach(),
            Method::Separable(product) => product.entries_in_reach(),
        };
        cost::full_product(self.size, entries, vectors)
    }

    /// The memory that it holds, and that a product with so many vectors takes.
    pub fn bytes(&self, vectors: usize) -> u64 {
        match &self.method {
            Method::Multipole(product) => product.bytes(vectors) as u64,
            Method::Separable(product) => product.bytes() as u64,
        }
    }

    /// `out = K · x`, on all threads. All processes of the matrix's team must call it together.
    /// It returns its [cost](Self::cost).
    ///
    /// # Panics
    ///
    /// Unless `x` has a row for each point.
    pub fn apply(&self, out: &mut Matrix, x: &Matrix) -> u64 {
        assert_eq!(x.nrows(), self.size, "the vectors need one row for each point");
        out.reset(self.size, x.ncols());
        if x.ncols() == 0 {
            return 0;
        }

        match &self.method {
            Method::Multipole(product) => product.apply(out, x, self.team),
            Method::Separable(product) => product.apply(out, x),
        }
        self.cost(x.ncols()) as u64
    }
}

impl fmt::Debug for Hierarchical<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hierarchical")
            .field("points", &self.size)
            .field("accuracy", &self.accuracy)
            .finish_non_exhaustive()
    }
}
