//! The table of built-in samplers and sketches, which the command, Python and the bench all read.
//!
//! To add one, write a file in this folder with a constant `MAKER`, as in `uniform.rs`, and give it
//! a line below: the module, the variant of [`SamplerName`], the name and a description. What the
//! file makes public is exported from the crate.

#[macro_use]
mod table;

sampler_table! {
    uniform: Uniform = "uniform", "Independent uniform blocks.";
    weighted: Weighted = "weighted", "By the diagonal if symmetric, otherwise by squared norms.";
    sweeps: Sweeps = "sweeps", "Shuffled sweeps.";
    partition: Partition = "partition", "A fixed random partition, with its factorisations kept.";
    memoised: Memoised = "memoised", "Uniform blocks that repeat, with their factorisations kept.";
    neighbours: Neighbours = "neighbours", "Near points with large residuals, for kernels.";
    graph: Graph = "graph", "Connected blocks of a square sparse matrix.";
    gaussian: Gaussian = "gaussian", "Gaussian sketches, for sketch-and-project.";
    sparse_sign: SparseSign = "sparse-sign", "Sparse sign sketches, for sketch-and-project.";
    hadamard: Hadamard = "hadamard", "Subsampled Hadamard sketches, for sketch-and-project.";
}
