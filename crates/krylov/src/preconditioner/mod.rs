//! Approximate inverses, one in each file.

mod gram;
mod incomplete;
mod interface;
mod jacobi;
mod multigrid;
mod multiscale;
mod neighbours;
mod rows;
mod vecchia;
mod woodbury;

pub use incomplete::Incomplete;
pub use interface::Preconditioner;
pub(crate) use interface::precondition;
pub use jacobi::Jacobi;
pub use multigrid::Multigrid;
pub use multiscale::Multiscale;
pub use woodbury::Woodbury;
