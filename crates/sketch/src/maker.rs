//! Making a sampler once the problem is known.

use sketchmo_linalg::{Axis, Matrix, Operator, SymmetricOperator};

use crate::{Error, Sampler, Sketch};

/// Makes a [`Sampler`] for a problem. This is how a sampler reaches `solve`, `KernelRidge` and the
/// bench, which know the population and the block size only once they have the problem.
///
/// [`SamplerName`](crate::SamplerName) makes the built-in ones.
pub trait SamplerMaker: Send + Sync {
    /// The name that plots and checkpoints know the sampler by.
    fn name(&self) -> &str;

    /// Makes a sampler of `request.population()` indices, in blocks of at most
    /// `request.block_size()`.
    ///
    /// # Errors
    ///
    /// If the sampler does not suit the problem, as when it needs points and there are none.
    fn make<'a>(&self, request: &SamplerRequest<'a>) -> Result<Box<dyn Sampler + 'a>, Error>;
}

/// What a [`SamplerMaker`] is told of the problem.
#[derive(Clone, Copy)]
pub struct SamplerRequest<'a> {
    population: usize,
    block_size: usize,
    seed: u64,
    symmetric: Option<&'a dyn SymmetricOperator>,
    operator: Option<&'a dyn Operator>,
    axis: Axis,
    points: Option<&'a Matrix>,
}

impl<'a> SamplerRequest<'a> {
    /// Asks for blocks of up to `block_size` indices below `population`, with the seed 0.
    pub fn new(population: usize, block_size: usize) -> Self {
        Self {
            population,
            block_size,
            seed: 0,
            symmetric: None,
            operator: None,
            axis: Axis::Rows,
            points: None,
        }
    }

    /// Sets the seed for what a sampler fixes once, such as a partition.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Says that the indices are the coordinates of this symmetric matrix.
    pub fn symmetric(self, matrix: &'a dyn SymmetricOperator) -> Self {
        Self { symmetric: Some(matrix), ..self }
    }

    /// Says that the indices are the rows, or the columns, of this matrix.
    pub fn lines(self, matrix: &'a dyn Operator, axis: Axis) -> Self {
        Self { operator: Some(matrix), axis, ..self }
    }

    /// Says that the indices are the rows of `points`, and the matrix is a kernel of them.
    pub fn points(self, points: &'a Matrix) -> Self {
        Self { points: Some(points), ..self }
    }

    /// Indices come from `0..population`.
    pub fn population(&self) -> usize {
        self.population
    }

    /// The most indices that a block may hold.
    pub fn block_size(&self) -> usize {
        self.block_size
    }

    /// The seed for what a sampler fixes once. Each draw brings its own random numbers.
    pub fn setup_seed(&self) -> u64 {
        self.seed
    }

    /// The matrix, if it is symmetric.
    pub fn symmetric_operator(&self) -> Option<&'a dyn SymmetricOperator> {
        self.symmetric
    }

    /// The matrix, if it can be read line by line.
    pub fn operator(&self) -> Option<&'a dyn Operator> {
        self.operator
    }

    /// Whether the indices are rows or columns of [`operator`](Self::operator).
    pub fn axis(&self) -> Axis {
        self.axis
    }

    /// The point of each index, one in each row, if the matrix is a kernel's.
    pub fn kernel_points(&self) -> Option<&'a Matrix> {
        self.points
    }
}

/// How a line of the table of built-in samplers is made.
#[derive(Clone, Copy)]
pub(crate) enum Maker {
    Blocks(MakeSampler),
    Sketches(MakeSketch),
}

type MakeSampler = for<'a> fn(&SamplerRequest<'a>) -> Result<Box<dyn Sampler + 'a>, Error>;
type MakeSketch = fn(&SamplerRequest<'_>) -> Result<Box<dyn Sketch>, Error>;
