//! Applying a contraction's updates: mini-batches, the plain driver, and the estimate of κ.

mod batch;
mod conditioning;
mod gather;
mod plain;

pub use batch::MiniBatch;
pub use conditioning::Conditioning;
pub use plain::Plain;
