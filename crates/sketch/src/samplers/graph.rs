//! Blocks grown along the graph of a sparse matrix.

use sketchmo_linalg::{Axis, Operator};

use crate::maker::Maker;
use crate::sampler::checked_block_size;
use crate::{Draw, Error, Sampler};

pub(super) const MAKER: Maker = Maker::Blocks(|request| {
    let refusal = |requirement| Error::invalid("the sampler", "graph", requirement);
    if request.kernel_points().is_some() {
        return Err(refusal("another one: a kernel has no graph, but it has neighbours"));
    }
    match request.operator() {
        Some(matrix) => Ok(Box::new(GraphBlocks::new(matrix, request.block_size())?)),
        None => Err(refusal("another one: there is no matrix to take a graph from")),
    }
});

/// Grows a block breadth first from a uniform index, along the nonzeros of a square matrix.
///
/// A uniform block of a sparse matrix is nearly diagonal, so solving it gains little over single
/// coordinates. A connected block captures the couplings.
#[derive(Clone, Copy)]
pub struct GraphBlocks<'a> {
    matrix: &'a dyn Operator,
    block_size: usize,
}

impl<'a> GraphBlocks<'a> {
    /// Blocks of up to `block_size` connected indices.
    ///
    /// # Errors
    ///
    /// If the matrix is empty or not square, or the block size is 0.
    pub fn new(matrix: &'a dyn Operator, block_size: usize) -> Result<Self, Error> {
        let (nrows, ncols) = matrix.shape();
        let shape = format_args!("{nrows} × {ncols}");
        Error::require(nrows == ncols, "the matrix", shape, "square for graph blocks")?;
        Ok(Self { matrix, block_size: checked_block_size(nrows, block_size)? })
    }
}

impl Sampler for GraphBlocks<'_> {
    fn population(&self) -> usize {
        self.matrix.shape().0
    }

    fn block_size(&self) -> usize {
        self.block_size
    }

    fn sample(&self, out: &mut Vec<usize>, draw: &Draw) {
        out.push(draw.stream().below(self.population()));

        // The block is its own queue: the indices from `next` on are still to be visited.
        let mut next = 0;
        while next < out.len() && out.len() < self.block_size {
            self.matrix.visit(Axis::Rows, out[next], &mut |neighbour, value| {
                let is_edge = value != 0.0;
                let has_room = out.len() < self.block_size;
                if is_edge && has_room && !out.contains(&neighbour) {
                    out.push(neighbour);
                }
            });
            next += 1;
        }
    }

    fn name(&self) -> &str {
        "graph"
    }
}
