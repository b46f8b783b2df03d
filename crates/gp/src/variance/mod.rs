//! Predictive variances that err only on the safe side.

mod basis;
mod bounds;
mod cost;
mod direct;
mod local;
mod search;
mod solved;
mod subset;
mod surroundings;
mod system;

use sketchmo_contraction::Stop;
use sketchmo_kernels::KernelMatrix;
use sketchmo_linalg::{Backend, Error, Faer, SymmetricOperator};

pub use self::bounds::{Bounds, Route};
use self::cost::Costs;
use self::search::Search;
pub use self::solved::Solver;
use self::surroundings::Surroundings;
use self::system::System;

/// The least shift, as a share of the row's own kernel entry. Below it rounding swamps a variance,
/// and a larger shift only raises it.
const LEAST_SHIFT: f64 = 1e-11;
const DEFAULT_MEMORY: u64 = 4 << 30;
/// With fewer training rows, a query's whole kernel column is as quick as a search of trees.
const FEWEST_TREE_ROWS: usize = 4096;
/// The accuracy of the hierarchical product that certifies a solve: that of the full one's entries.
const PRODUCT_ACCURACY: f64 = 1e-13;

/// Upper bounds on k(x, x) − kᵀA⁻¹k + noise, where A = K + diag(shifts) and k is the kernel column
/// of a query x.
///
/// - **Problem:** any positive semidefinite kernel.
/// - **Update:** conditioning on less than all of y leaves more variance, so each query is
///   conditioned on its nearest training rows and on a low-rank basis. 8 random queries are solved
///   exactly, and rows or rank are doubled until the deviations of 7 of them are within 1.8%. Where
///   that would be more work, a Cholesky factor or iterative solves give exact values.
/// - **Cost:** for each query a column of the kernel and a small Cholesky factorisation. The check
///   takes a few thousand columns for each of its queries where near rows screen the far ones, and
///   otherwise one solve with 8 right-hand sides.
/// - **Storage:** 24·n bytes for each direction of the basis. An n × n factor only if it fits.
///
/// ```
/// use sketchmo_gp::Variances;
/// use sketchmo_kernels::{Family, Kernel, KernelMatrix};
///
/// // One training row at 0, and one query at 1.
/// let kernel = Kernel::new(Family::Matern12, &[1.0])?;
/// let training = KernelMatrix::new(&kernel, &[0.0])?;
/// let joint = KernelMatrix::new(&kernel, &[0.0, 1.0])?;
///
/// let bounds = Variances::new(&training, &joint, &[0.5])?.compute(&|_, b, _| Ok(b.clone()), &|| None)?;
/// assert!((bounds.variances[0] - (1.0 - f64::exp(-2.0) / 1.5)).abs() < 1e-12);
/// # Ok::<(), sketchmo_linalg::Error>(())
/// ```
pub struct Variances<'a> {
    system: System<'a>,
    memory: u64,
}

impl<'a> Variances<'a> {
    /// `training` is K. `joint` is the same kernel on the training rows followed by the queries.
    ///
    /// # Errors
    ///
    /// If the sizes do not agree, or a shift or a diagonal entry is negative or not finite.
    pub fn new(
        training: &'a dyn SymmetricOperator,
        joint: &'a dyn SymmetricOperator,
        shifts: &[f64],
    ) -> Result<Self, Error> {
        let n = training.size();
        Error::require(n > 0, "the number of training rows", n, "at least 1")?;
        Error::require(shifts.len() == n, "the number of shifts", shifts.len(), n)?;
        let at_least_n = format_args!("at least {n}");
        Error::require(
            joint.size() >= n,
            "the size of the joint matrix",
            joint.size(),
            at_least_n,
        )?;

        let diagonal = joint.diagonal();
        for (name, values) in [("a shift", shifts), ("the kernel of a row with itself", &diagonal)]
        {
            if let Some(value) = values.iter().find(|value| !(0.0..f64::INFINITY).contains(*value))
            {
                return Err(Error::invalid(name, value, "finite and not negative"));
            }
        }

        let floored = |(shift, entry): (&f64, &f64)| {
            shift.max(LEAST_SHIFT * entry).max(f64::MIN_POSITIVE.sqrt())
        };
        let system = System {
            training,
            joint,
            shifts: shifts.iter().zip(&diagonal).map(floored).collect(),
            diagonal,
            rows: (0..n).collect(),
            surroundings: None,
            hierarchical: None,
            backend: &Faer,
            strip_width: 1,
            noise: 0.0,
            seed: 0,
        };
        Ok(Self { system, memory: DEFAULT_MEMORY })
    }

    /// As [`new`](Self::new). For a stationary kernel on one to three features, it then finds
    /// neighbours by trees and multiplies hierarchically, so that no work grows as rows × queries.
    ///
    /// # Errors
    ///
    /// Those of [`new`](Self::new).
    pub fn of_kernel(
        training: &'a KernelMatrix<'a>,
        joint: &'a KernelMatrix<'a>,
        shifts: &[f64],
    ) -> Result<Self, Error> {
        let mut variances = Self::new(training, joint, shifts)?;
        let rows = training.size();
        if rows < FEWEST_TREE_ROWS {
            return Ok(variances);
        }

        let system = &mut variances.system;
        let surroundings = joint.scaled_points().map(|points| Surroundings::new(points, rows));
        system.surroundings = surroundings.transpose()?;
        let hierarchical = training.hierarchical(PRODUCT_ACCURACY);
        system.hierarchical = hierarchical.filter(|product| product.cost(1) < product.full_cost(1));
        Ok(variances)
    }

    /// Adds the noise of a new observation, which must not be negative, to each variance.
    #[must_use]
    pub fn noise(mut self, noise: f64) -> Self {
        self.system.noise = noise;
        self
    }

    /// Limits the bytes of the factors and the strips, to 4 GiB by default. The solver's right-hand
    /// sides take up to a quarter of it, and nothing else is held while the solver runs.
    #[must_use]
    pub fn memory(self, memory: u64) -> Self {
        Self { memory, ..self }
    }

    /// Sets the seed of the probes and the basis.
    #[must_use]
    pub fn seed(mut self, seed: u64) -> Self {
        self.system.seed = seed;
        self
    }

    /// Sets the provider of the dense routines.
    #[must_use]
    pub fn backend(mut self, backend: &'a dyn Backend) -> Self {
        self.system.backend = backend;
        self
    }

    /// Computes the bounds on rayon's threads. `watch` is asked often, from any thread, for a reason
    /// to stop, and must keep to it. Only `Interrupted` stops the first and cheapest bounds.
    ///
    /// # Errors
    ///
    /// If the noise is negative or not finite, or `solver` fails.
    pub fn compute(
        mut self,
        solver: Solver<'_>,
        watch: &(dyn Fn() -> Option<Stop> + Sync),
    ) -> Result<Bounds, Error> {
        let noise = self.system.noise;
        let is_variance = noise >= 0.0 && noise.is_finite();
        Error::require(is_variance, "the noise", noise, "finite and not negative")?;

        let rows = self.system.size();
        let queries = self.system.diagonal.len() - rows;
        let threads = rayon::current_num_threads();
        let costs = Costs {
            rows,
            queries,
            threads,
            memory: self.memory,
            has_trees: self.system.surroundings.is_some(),
            hierarchical_entries: self.system.hierarchical.as_ref().map(|product| product.cost(1)),
        };
        self.system.strip_width = costs.strip_width();

        Search::new(&self.system, costs, solver, watch).finish()
    }
}
