//! Inverses for least squares and least norm. Each works on B, which is A or Aᵀ, whichever is tall.

mod cgls;
mod gram;
mod normal;
mod orthogonal;
mod rank;
mod sketched;

pub use cgls::Cgls;
pub use gram::Gram;
pub use normal::NormalFactor;
pub use orthogonal::Orthogonal;
pub use sketched::Sketched;
