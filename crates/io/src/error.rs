//! The error of every reader and writer, and the quoting of users' text in messages.

use std::fmt::{Display, Write};
use std::path::Path;

/// A file that cannot be read, understood or written.
///
/// Where a setting is the cure, the message names the flag of the `sketchmo` command. The methods
/// of [`Reader`](crate::Reader) and [`Selection`](crate::Selection) have the same names.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system refused.
    #[error("cannot {action} {file}: {cause}")]
    #[non_exhaustive]
    Io {
        /// `read` or `write`.
        action: &'static str,
        /// The file.
        file: String,
        /// The operating system's reason.
        cause: std::io::Error,
    },
    /// The content is malformed, ambiguous or too large.
    #[error("{file}{}: {problem}", place(*line, column.as_deref()))]
    #[non_exhaustive]
    Content {
        /// The file.
        file: String,
        /// The line, from 1, if one is at fault.
        line: Option<u64>,
        /// The name of the column, if one is at fault.
        column: Option<String>,
        /// What is wrong, and the cure.
        problem: String,
    },
}

impl Error {
    pub(crate) fn reading(file: impl Display, cause: std::io::Error) -> Self {
        Self::Io { action: "read", file: file.to_string(), cause }
    }

    pub(crate) fn writing(path: &Path, cause: std::io::Error) -> Self {
        Self::Io { action: "write", file: path.display().to_string(), cause }
    }

    pub(crate) fn new(file: impl Display, problem: impl Display) -> Self {
        Self::Content {
            file: file.to_string(),
            line: None,
            column: None,
            problem: problem.to_string(),
        }
    }

    pub(crate) fn on_line(mut self, number: u64) -> Self {
        if let Self::Content { line, .. } = &mut self {
            *line = Some(number);
        }
        self
    }

    pub(crate) fn in_column(mut self, name: &str) -> Self {
        if let Self::Content { column, .. } = &mut self {
            *column = Some(name.to_owned());
        }
        self
    }
}

fn place(line: Option<u64>, column: Option<&str>) -> String {
    let line = line.map(|line| format!(", line {line}"));
    let column = column.map(|name| format!(", column {}", quoted(name)));
    line.unwrap_or_default() + &column.unwrap_or_default()
}

/// Text from a file in quotes, shortened, and without the control characters that a terminal obeys.
pub(crate) fn quoted(text: &str) -> String {
    const SHOWN: usize = 60;

    let mut out = String::from('"');
    for (count, letter) in text.chars().enumerate() {
        if count == SHOWN {
            out.push('…');
            break;
        } else if letter.is_control() {
            out.extend(letter.escape_default());
        } else {
            out.push(letter);
        }
    }
    out + "\""
}

/// The first few of `names`, quoted.
pub(crate) fn listed(names: &[impl AsRef<str>]) -> String {
    const SHOWN: usize = 12;

    let shown: Vec<_> = names.iter().take(SHOWN).map(|name| quoted(name.as_ref())).collect();
    let mut out = shown.join(", ");
    if names.len() > SHOWN {
        let _ = write!(out, " and {} more", names.len() - SHOWN);
    }
    out
}

/// "1 row", "2 rows".
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
