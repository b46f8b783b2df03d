//! Why a sparse factorisation fails, and allocations that fail that way rather than abort.

use faer::dyn_stack::{MemBuffer, StackReq};
use faer::sparse::FaerError;

use crate::Stopped;

/// Why there is no sparse factor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SparseFactorError {
    /// Cholesky's method met a pivot of the wrong sign.
    #[error("the matrix is not definite")]
    NotDefinite,
    /// The method found no pivot, and has no way round that.
    #[error("the matrix is singular")]
    Singular,
    /// The factor does not fit in the memory allowed.
    #[error("the factor does not fit in memory")]
    TooLarge,
    /// The caller's [`Poll`](crate::Poll) asked to stop.
    #[error("the factorisation was stopped")]
    Stopped,
}

impl From<Stopped> for SparseFactorError {
    fn from(_: Stopped) -> Self {
        Self::Stopped
    }
}

/// faer fails only when it runs out of memory or of 32-bit indices.
pub(super) fn too_large(_: FaerError) -> SparseFactorError {
    SparseFactorError::TooLarge
}

/// Zeros, or an error where an allocation would abort the process.
pub(super) fn try_zeros<T: Copy + Default>(count: usize) -> Result<Vec<T>, SparseFactorError> {
    Vec::<T>::new().try_reserve_exact(count).map_err(|_| SparseFactorError::TooLarge)?;
    Ok(vec![T::default(); count])
}

/// faer's workspace of this size.
pub(super) fn workspace(size: StackReq) -> Result<MemBuffer, SparseFactorError> {
    MemBuffer::try_new(size).map_err(|_| SparseFactorError::TooLarge)
}
