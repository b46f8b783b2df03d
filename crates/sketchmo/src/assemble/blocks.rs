//! Building the sampler or sketch that a plan names, within the memory that it may use.

use sketchmo_contraction::Problem;
use sketchmo_linalg::Axis;
use sketchmo_sketch::{
    Gaussian, GraphBlocks, Memoised, Neighbours, Partition, Sampler, Sketch, SparseSign,
    SubsampledHadamard, Sweeps, Uniform, Weighted,
};

use super::Job;
use crate::{Error, MethodName, SamplerName};

impl<'j> Job<'j, '_, '_> {
    pub(super) fn cache_bytes(&self) -> usize {
        (self.system.memory / 4).min(1 << 30) as usize
    }

    /// The block size, if each thread has room for a block's matrices and `length` more rows.
    fn block_size(&self, population: usize, length: usize) -> Result<usize, Error> {
        let default = if self.system.parts.is_some() { 256 } else { 32 };
        let k = self.options().block_size.unwrap_or(default).min(population);
        let busy = match self.method {
            MethodName::ChainedCd => self
                .options()
                .batch_size
                .unwrap_or(1)
                .min(population.div_ceil(k))
                .div_ceil(self.ladder.team().size()),
            _ => self.options().batch_size.unwrap_or(1).min(rayon::current_num_threads()),
        };
        let updates =
            self.options().batch_size.unwrap_or(1) as f64 * (1 + self.system.b.ncols()) as f64;
        let bytes = 8.0 * k as f64 * (busy as f64 * (k + length) as f64 + updates);
        self.system.afford(format_args!("a batch of blocks of {k}"), bytes).map(|()| k)
    }

    pub(super) fn sampler(
        &mut self,
        problem: Problem<'_>,
        axis: Axis,
    ) -> Result<Box<dyn Sampler + 'j>, Error> {
        let n = axis.orient(problem.shape()).0;
        let (k, points) =
            (self.block_size(n, 0)?, self.system.parts.and_then(|parts| parts.points));
        let default = match self.method {
            MethodName::Cdpp => SamplerName::Memoised,
            MethodName::ChainedCd if points.is_some() => SamplerName::Neighbours,
            MethodName::ChainedCd => SamplerName::Sweeps,
            _ => SamplerName::Uniform,
        };
        Ok(match (self.options().sampler.unwrap_or(default), points) {
            (SamplerName::Uniform, _) => Box::new(Uniform::new(n, k)?),
            (SamplerName::Sweeps, _) => Box::new(Sweeps::new(n, k)?),
            (SamplerName::Partition, _) => Box::new(Partition::shuffled(n, k, self.seed())?),
            (SamplerName::Memoised, _) => Box::new(Memoised::new(Uniform::new(n, k)?)),
            (SamplerName::Neighbours, Some(points)) => Box::new(Neighbours::new(points, k)?),
            (SamplerName::Graph, None) => Box::new(GraphBlocks::new(self.system.general, k)?),
            (SamplerName::Weighted, _) => Box::new(match problem.symmetric_operator() {
                Ok(a) => Weighted::diagonal(a, k)?,
                Err(_) => {
                    self.ladder.passes += 1.0;
                    Weighted::squared_norms(problem.operator()?, axis, k)?
                }
            }),
            (name, _) => {
                let needed = match name {
                    SamplerName::Neighbours => {
                        "another one: only a kernel has neighbours; a sparse matrix has graph"
                    }
                    SamplerName::Graph => {
                        "another one: a kernel has no graph, but it has neighbours"
                    }
                    _ => "one that draws blocks, unless the method is sketch-project",
                };
                return Err(Error::invalid("the sampler", name, needed));
            }
        })
    }

    pub(super) fn sketch(
        &self,
        population: usize,
        length: usize,
    ) -> Result<Box<dyn Sketch>, Error> {
        let k = self.block_size(population, population + length)?;
        Ok(match self.options().sampler {
            Some(SamplerName::SparseSign) => Box::new(SparseSign::new(population, k, 8)?),
            Some(SamplerName::Hadamard) => {
                Box::new(SubsampledHadamard::new(population, k, self.seed())?)
            }
            _ => Box::new(Gaussian::new(population, k)?),
        })
    }
}
