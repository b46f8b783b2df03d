//! Inverses for least squares and least norm. Each works on B, which is A or Aᵀ, whichever is tall.

mod cgls;
mod gram;
mod orthogonal;
mod rank;
mod sampled;
mod sketched;

pub use cgls::Cgls;
pub use gram::Gram;
pub use orthogonal::Orthogonal;
pub use sampled::Sampled;
pub use sketched::Sketched;
