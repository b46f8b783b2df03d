//! The K-cycle: smooth, correct by two Krylov steps on the level below, and smooth again.

use sketchmo_contraction::linalg::{AsView, MatMut, SparseFactor};

use super::smoother::Smoother;
use crate::chunked::{self, dot};

/// A second direction with less than this share of its length new is lost in rounding.
const LEAST_NOVELTY: f64 = 1e-12;

pub(super) struct Level {
    pub size: usize,
    pub smoother: Smoother,
    pub below: Option<Below>,
}

/// The way from a level to the next.
pub(super) struct Below {
    pub size: usize,
    /// The aggregate of each unknown, or `size` for none.
    pub aggregates: Vec<u32>,
    pub takes_two_steps: bool,
}

/// The vectors that a level works with.
pub(super) struct Vectors {
    /// The iterate after the first sweep.
    smoothed: Vec<f64>,
    /// These two have a last place, which stands for the unknowns without an aggregate.
    coarse_rhs: Vec<f64>,
    coarse_x: Vec<f64>,
    steps: Steps,
}

/// The vectors of the Krylov steps on the level below.
struct Steps {
    first_image: Vec<f64>,
    second: Vec<f64>,
    second_image: Vec<f64>,
}

impl Vectors {
    pub fn new(level: &Level) -> Self {
        let below = level.below.as_ref().map_or(0, |below| below.size);
        Self {
            smoothed: vec![0.0; level.size],
            coarse_rhs: vec![0.0; below + 1],
            coarse_x: vec![0.0; below + 1],
            steps: Steps {
                first_image: vec![0.0; below],
                second: vec![0.0; below],
                second_image: vec![0.0; below],
            },
        }
    }
}

/// A level and all below it.
#[derive(Clone, Copy)]
pub(super) struct Cycle<'a> {
    pub levels: &'a [Level],
    pub coarsest: Option<&'a SparseFactor>,
    pub is_symmetric: bool,
}

impl Cycle<'_> {
    /// Sets `x` to roughly A⁻¹·`rhs`, for the matrix of the first level.
    pub fn run(self, x: &mut [f64], rhs: &[f64], vectors: &mut [Vectors]) {
        let Level { smoother, below, .. } = &self.levels[0];
        let (own, deeper) = vectors.split_first_mut().expect("each level has its vectors");
        let Vectors { smoothed, coarse_rhs, coarse_x, steps } = own;

        // Until the last sweep, x is free to hold the residual.
        smoother.sweep_forward(smoothed, below.as_ref().map(|_| &mut *x), rhs);

        if let Some(below) = below {
            // The coarse right-hand side is Pᵀr.
            coarse_rhs.fill(0.0);
            below.aggregates.iter().zip(&*x).for_each(|(&to, r)| coarse_rhs[to as usize] += r);

            let next = Self { levels: &self.levels[1..], ..self };
            let correction = &mut coarse_x[..below.size];
            let residual = &mut coarse_rhs[..below.size];
            match self.coarsest.filter(|_| next.levels.is_empty()) {
                Some(factor) => {
                    let correction = MatMut::from_column_major_slice_mut(correction, below.size, 1);
                    factor.solve(correction, residual.as_view());
                }
                None => next.solve(correction, residual, below.takes_two_steps, steps, deeper),
            }
            chunked::update(smoothed, &below.aggregates, |x, from| *x += coarse_x[from as usize]);
        }

        smoother.sweep_backward(x, smoothed, rhs);
    }

    /// One or two steps from x = 0, of CG if A is symmetric and of minimal residuals if not.
    fn solve(
        self,
        x: &mut [f64],
        residual: &mut [f64],
        takes_two_steps: bool,
        steps: &mut Steps,
        vectors: &mut [Vectors],
    ) {
        let smoother = &self.levels[0].smoother;
        let Steps { first_image, second, second_image } = steps;

        // The residual is made orthogonal to a test vector: the direction, or its image under A.
        self.run(x, residual, vectors);
        smoother.multiply(first_image, x);
        let test: &[f64] = if self.is_symmetric { x } else { first_image };
        let first_length = dot(test, first_image);
        let mut first_weight = dot(test, residual) / first_length;
        if !first_weight.is_finite() {
            return;
        }

        if takes_two_steps {
            chunked::add_scaled(residual, -first_weight, first_image);
            self.run(second, residual, vectors);
            smoother.multiply(second_image, second);

            // The second direction, less its part along the first.
            let test: &[f64] = if self.is_symmetric { second } else { second_image };
            let overlap = dot(test, first_image);
            let whole_length = dot(test, second_image);
            let new_length = whole_length - overlap * overlap / first_length;
            if new_length.abs() > LEAST_NOVELTY * whole_length.abs() {
                let weight = dot(test, residual) / new_length;
                first_weight -= weight * overlap / first_length;
                return chunked::update(x, second, |x, y| *x = first_weight * *x + weight * y);
            }
        }
        x.iter_mut().for_each(|x| *x *= first_weight);
    }
}
