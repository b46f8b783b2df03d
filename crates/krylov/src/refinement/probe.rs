//! Trying an inverse on a system whose solution is known.
//!
//! A correction measures the error only if the inverse reaches every direction. So it has to take a
//! random start to the solution of A·e = 0. A direction that it misses stays in e at about its first
//! size of 1, however little it shows in the residual. If A sends what stays to rounding error, it is
//! a null vector.

use sketchmo_contraction::linalg::{Axis, Equilibration, Matrix, Operator, vector};
use sketchmo_contraction::sketch::Stream;

use crate::inverse::{Effort, Halt, Inverse, Singularity};
use crate::null_space::NullSpace;

/// The probe is passed at this ‖e‖. A missed direction starts that small once in a thousand.
const PASSED: f64 = 1e-3;
/// A step has to leave at most this share of the error,
const ERROR_FALL: f64 = 0.25;
/// or, on the way to a null vector, this share of the residual.
const RESIDUAL_FALL: f64 = 0.1;
/// An equilibrated residual within this many roundoffs of ‖e‖ makes e a null vector.
const NULL: f64 = 8.0;
/// The most null vectors that are sought, each at the cost of a solve.
const MOST_NULL_VECTORS: usize = 8;
/// An iteration is first asked for this share of the fall that the error needs.
const FIRST_MARGIN: f64 = 0.1;
/// And after that for this accuracy at each step.
const LATER_ACCURACY: f64 = 1e-5;
/// The roughest correction that measures an error, and the finest that an iteration is asked for.
pub(super) const ROUGHEST: f64 = 0.03;
pub(super) const FINEST: f64 = 1e-12;

/// What is known of an inverse that can be trusted.
pub(super) struct Calibration {
    /// The accuracy at which an application takes out most of any error.
    pub accuracy: f64,
    /// What has to be taken out of its results, for the least norm.
    pub null_space: NullSpace,
    pub is_singular: bool,
}

impl Calibration {
    /// For an inverse that has checked itself.
    pub fn proven() -> Self {
        Self { accuracy: ROUGHEST, null_space: NullSpace::default(), is_singular: false }
    }
}

pub(super) struct Probe<'a> {
    pub a: &'a dyn Operator,
    pub inverse: &'a dyn Inverse,
    pub scales: &'a Equilibration,
    pub is_symmetric: bool,
    pub seed: u64,
}

/// Where one start has led.
struct Trial {
    null_vector: Option<Matrix>,
    /// The product of the accuracies that were asked for.
    fall: f64,
}

impl Probe<'_> {
    pub fn run(&self, effort: &mut Effort<'_>) -> Result<Calibration, Halt> {
        let (_, n) = self.a.shape();
        let mut null_space = NullSpace::default();

        loop {
            let Trial { null_vector, fall } = self.trial(&null_space, effort)?;
            let is_singular = null_vector.is_some() || null_space.dimension() > 0;
            match (null_vector, self.inverse.singularity()) {
                (None, _) | (_, Singularity::LeastNorm) => {
                    // The slowest direction's share of the residual was about fall·√n/PASSED.
                    let accuracy = 0.1 * fall * (n as f64).sqrt() / PASSED;
                    let accuracy = accuracy.clamp(FINEST, ROUGHEST);
                    return Ok(Calibration { accuracy, null_space, is_singular });
                }
                (Some(e), _) if null_space.dimension() < MOST_NULL_VECTORS => {
                    null_space.push(e.col(0))
                }
                _ => return Err(Halt::unsuited("the matrix has too large a null space")),
            }
        }
    }

    /// Repeats e ← e − A⁺·A·e from a random start outside `null_space`.
    fn trial(&self, null_space: &NullSpace, effort: &mut Effort<'_>) -> Result<Trial, Halt> {
        let Equilibration { rows, columns, .. } = self.scales;
        let units: Vec<f64> = columns.iter().map(|scale| scale.recip()).collect();
        let size_of = |e: &Matrix| vector::norm(e.scaled_rows(&units).col(0));
        let may_be_singular = self.inverse.singularity() != Singularity::Fails;

        let mut stream = Stream::new(self.seed, "probe", null_space.dimension() as u64);
        let start = Matrix::from_fn(columns.len(), 1, |i, _| columns[i] * stream.normal());
        let mut e = null_space.remove_from(start);
        let mut fall = 1.0;
        let mut last_size = f64::INFINITY;
        let mut last_residual = f64::INFINITY;

        loop {
            let size = size_of(&e);
            if size <= PASSED {
                return Ok(Trial { null_vector: None, fall });
            }

            let mut image = Matrix::default();
            effort.entries += self.a.multiply(Axis::Rows, &mut image, &e);
            let residual = vector::norm(image.scaled_rows(rows).col(0));
            if may_be_singular && residual <= NULL * f64::EPSILON * size {
                return Ok(Trial { null_vector: Some(e), fall });
            }

            let nears_null_vector = may_be_singular && residual < RESIDUAL_FALL * last_residual;
            if !(size < ERROR_FALL * last_size || nears_null_vector) {
                return Err(Halt::unsuited("it does not reach every direction of the matrix"));
            }
            last_size = size;
            last_residual = residual;

            // Below the rounding of the product, a singular system would be inconsistent.
            let wanted = if fall == 1.0 { FIRST_MARGIN * PASSED / size } else { LATER_ACCURACY };
            effort.accuracy = wanted.max(f64::EPSILON * size / residual).min(ROUGHEST);
            fall *= effort.accuracy;

            let reachable = if self.is_symmetric { null_space.remove_from(image) } else { image };
            e.add_scaled(-1.0, &self.inverse.apply(self.a, &reachable, effort)?);
            e = null_space.remove_from(e);
            effort.pause()?;
        }
    }
}
