//! Approximate inverses, one in each file.

mod gram;
mod interface;
mod jacobi;
mod multiscale;
mod neighbours;
mod vecchia;
mod woodbury;

pub use interface::Preconditioner;
pub(crate) use interface::precondition;
pub use jacobi::Jacobi;
pub use multiscale::Multiscale;
pub use woodbury::Woodbury;
