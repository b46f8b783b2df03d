//! Indices drawn in proportion to weights.

use sketchmo_linalg::{Axis, Operator, SymmetricOperator, vector};

use crate::maker::Maker;
use crate::sampler::checked_block_size;
use crate::{Draw, Error, Sampler};

pub(super) const MAKER: Maker = Maker::Blocks(|request| {
    let sampler = if let Some(a) = request.symmetric_operator() {
        Weighted::diagonal(a, request.block_size())?
    } else if let Some(a) = request.operator() {
        Weighted::squared_norms(a, request.axis(), request.block_size())?
    } else {
        let requirement = "another one: there is no matrix to take weights from";
        return Err(Error::invalid("the sampler", "weighted", requirement));
    };
    Ok(Box::new(sampler))
});

/// Makes `block_size` independent draws in proportion to the weights, and drops the repeats.
#[derive(Clone, Debug)]
pub struct Weighted {
    cumulative: Vec<f64>,
    block_size: usize,
}

impl Weighted {
    /// Uses the given weights, which are finite and not negative. If all are 0 it is uniform.
    ///
    /// # Errors
    ///
    /// If a weight is not so, there are no weights, or the block size is 0.
    pub fn new(weights: &[f64], block_size: usize) -> Result<Self, Error> {
        let block_size = checked_block_size(weights.len(), block_size)?;
        if let Some(at) = weights.iter().position(|weight| !(0.0..f64::INFINITY).contains(weight)) {
            let name = format_args!("sampling weight {at}");
            return Err(Error::invalid(name, weights[at], "finite and not negative"));
        }

        // Relative to the largest, so that the sum cannot overflow.
        let largest = vector::largest(weights);
        let mut total = 0.0;
        let add = |weight: &f64| {
            total += if largest > 0.0 { weight / largest } else { 1.0 };
            total
        };
        Ok(Self { cumulative: weights.iter().map(add).collect(), block_size })
    }

    /// Weighs rows or columns by their squared norms, as randomized Kaczmarz does.
    ///
    /// # Errors
    ///
    /// If a squared norm is not finite, there are no lines, or the block size is 0.
    pub fn squared_norms(a: &dyn Operator, axis: Axis, block_size: usize) -> Result<Self, Error> {
        Self::new(&a.squared_norms(axis), block_size)
    }

    /// Weighs coordinates by the diagonal, as randomized coordinate descent does.
    ///
    /// # Errors
    ///
    /// If a diagonal entry is negative or not finite, the matrix is empty, or the block size is 0.
    pub fn diagonal(a: &dyn SymmetricOperator, block_size: usize) -> Result<Self, Error> {
        let diagonal = a.diagonal();
        if let Some(at) = diagonal.iter().position(|&entry| entry < 0.0) {
            let requirement = "0 or more: the matrix is not positive definite";
            return Err(Error::invalid(format!("diagonal entry {at}"), diagonal[at], requirement));
        }
        Self::new(&diagonal, block_size)
    }
}

impl Sampler for Weighted {
    fn population(&self) -> usize {
        self.cumulative.len()
    }

    fn block_size(&self) -> usize {
        self.block_size
    }

    fn sample(&self, out: &mut Vec<usize>, draw: &Draw) {
        let mut stream = draw.stream();
        let total = self.cumulative[self.cumulative.len() - 1];
        for _ in 0..self.block_size {
            let point = (stream.uniform() * total).min(total.next_down());
            out.push(self.cumulative.partition_point(|&sum| sum <= point));
        }

        out.sort_unstable();
        out.dedup();
    }

    fn name(&self) -> &str {
        "weighted"
    }
}
