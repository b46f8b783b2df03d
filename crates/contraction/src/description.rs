//! What a method says of itself in a report.

/// The name and settings of a method.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Description {
    /// The method, such as `cd`.
    pub method: String,
    /// The sampler or sketch, if it draws blocks.
    pub sampler: Option<String>,
    /// The most indices in a block. For a method without blocks, the rows of A.
    pub block_size: usize,
    /// Blocks in an iteration.
    pub batch_size: usize,
    /// The momentum parameter, if it has one.
    pub beta: Option<f64>,
    /// The rank of the deflation or preconditioner, if it has one.
    pub rank: Option<usize>,
}

impl Description {
    /// A method that works on one block at a time, without momentum.
    pub fn new(method: &str, sampler: Option<&str>, block_size: usize) -> Self {
        Self {
            method: method.to_string(),
            sampler: sampler.map(str::to_string),
            block_size,
            batch_size: 1,
            beta: None,
            rank: None,
        }
    }

    /// The same, driven in batches of `batch_size` with momentum `beta`.
    pub fn driven(self, batch_size: usize, beta: Option<f64>) -> Self {
        Self { batch_size: self.batch_size * batch_size, beta, ..self }
    }

    pub(crate) fn rows_per_iteration(&self) -> usize {
        self.block_size.saturating_mul(self.batch_size).max(1)
    }
}
