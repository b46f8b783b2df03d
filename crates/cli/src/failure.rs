//! How the command ends.

use std::fmt;

/// The exit status.
#[derive(Clone, Copy, PartialEq)]
pub enum Status {
    Success = 0,
    BadInput = 1,
    Usage = 2,
    NotConverged = 3,
    Interrupted = 130,
}

/// Why a command gave no result.
pub enum Failure {
    /// The flags are wrong, whatever the files hold.
    Usage(String),
    /// A file cannot be read, used or written.
    Input(String),
}

impl Failure {
    pub fn status(&self) -> Status {
        match self {
            Self::Usage(_) => Status::Usage,
            Self::Input(_) => Status::BadInput,
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Usage(message) | Self::Input(message)) = self;
        out.write_str(message)
    }
}

impl From<sketchmo_io::Error> for Failure {
    fn from(error: sketchmo_io::Error) -> Self {
        Self::Input(error.to_string())
    }
}

impl From<sketchmo::Error> for Failure {
    fn from(error: sketchmo::Error) -> Self {
        let cure = match error {
            _ if error.is_out_of_memory() => "; give the process more, or ask for less",
            sketchmo::Error::Memory { .. } => "; raise --max-memory, or ask for less",
            _ => "",
        };
        Self::Input(format!("{error}{cure}"))
    }
}
