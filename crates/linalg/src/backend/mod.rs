//! The dense routines that the solvers need, and who provides them.

#[cfg(feature = "blas")]
mod blas;
mod faer;
#[cfg(feature = "openblas")]
mod openblas;
mod routines;

#[cfg(feature = "blas")]
pub use self::blas::Blas;
pub use self::faer::Faer;
pub use self::routines::{Backend, Routines};
use crate::Error;

/// The backend called `faer` or `blas`, if this build has it.
///
/// # Errors
///
/// [`Error::Invalid`] for any other name, and for `blas` in a build without it.
pub fn backend_named(name: &str) -> Result<&'static dyn Backend, Error> {
    match name {
        "faer" => Ok(&Faer),
        #[cfg(feature = "blas")]
        "blas" => Ok(&Blas),
        _ => Err(Error::invalid(
            "the backend",
            name,
            "faer, or blas in a build with the feature `openblas` or `blas`",
        )),
    }
}
