//! Approximate inverses, one in each file.

mod gram;
mod incomplete;
mod interface;
mod jacobi;
mod multiscale;
mod multigrid;
mod neighbours;
mod rows;
mod vecchia;
mod woodbury;

pub use incomplete::Incomplete;
pub use interface::Preconditioner;
pub(crate) use interface::precondition;
pub use jacobi::Jacobi;
pub use multiscale::Multiscale;
pub use multigrid::Multigrid;
pub use woodbury::Woodbury;
