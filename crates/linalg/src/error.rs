//! The errors that the solver crates share.

use std::fmt::Display;

const BYTES_PER_MIB: f64 = 1_048_576.0;
/// Joins a request to the system's limit in [`Error::Memory`], whose fields cannot be added to.
const IN_ROOM_LEFT_BY: &str = ", in the room left by ";

/// Input that a solver cannot accept. A run that merely fails to converge is not an error.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting or size breaks a requirement.
    #[error("{name} is {value}, but it must be {requirement}")]
    Invalid {
        /// What was given.
        name: String,
        /// Its value.
        value: String,
        /// What it has to be.
        requirement: String,
    },
    /// An array holds NaN or an infinity.
    #[error("{name}[{row}, {column}] is {value}, but every entry must be finite")]
    NotFinite {
        /// The array.
        name: String,
        /// The entry's row, from 0.
        row: usize,
        /// The entry's column, from 0.
        column: usize,
        /// The entry.
        value: f64,
    },
    /// The request needs more memory than it may use.
    #[error(
        "{what} needs {:.1} MiB of memory, but the limit is {:.1} MiB",
        *needed as f64 / BYTES_PER_MIB,
        *limit as f64 / BYTES_PER_MIB
    )]
    Memory {
        /// The request.
        what: String,
        /// Bytes that it needs.
        needed: u64,
        /// Bytes that it may use.
        limit: u64,
    },
}

impl Error {
    /// Builds [`Error::Invalid`].
    pub fn invalid(name: impl Display, value: impl Display, requirement: impl Display) -> Self {
        Self::Invalid {
            name: name.to_string(),
            value: value.to_string(),
            requirement: requirement.to_string(),
        }
    }

    /// Builds an [`Error::Memory`] for a `limit` that the system sets, through `cause`.
    pub fn out_of_memory(what: impl Display, needed: u64, limit: u64, cause: &str) -> Self {
        Self::Memory { what: format!("{what}{IN_ROOM_LEFT_BY}{cause},"), needed, limit }
    }

    /// Whether the system has too little memory, so that raising a limit in the options cannot help.
    pub fn is_out_of_memory(&self) -> bool {
        matches!(self, Self::Memory { what, .. } if what.contains(IN_ROOM_LEFT_BY))
    }

    /// Checks a requirement.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] unless `holds`.
    pub fn require(
        holds: bool,
        name: impl Display,
        value: impl Display,
        requirement: impl Display,
    ) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(Self::invalid(name, value, requirement)) }
    }
}

/// The matrix has a negative eigenvalue beyond rounding, or an entry that is not finite.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the matrix is not positive definite")]
pub struct NotSemidefinite;
