//! Which sheet of a workbook, or which arrays of a .npz file, are to be read.

use std::path::Path;

use crate::error::{Error, quoted};

#[derive(Clone, Debug, Default)]
pub(crate) struct Parts {
    /// For every workbook that is read.
    pub sheet: Option<String>,
    /// For every .npz file that is read, with commas between the names.
    pub arrays: Option<String>,
    /// What follows the name of this file, as in `book.xlsx:Sales`. It overrides the other two.
    pub suffix: Option<String>,
}

impl Parts {
    #[cfg(feature = "binary-formats")]
    pub fn sheet(&self) -> Option<&str> {
        self.suffix.as_deref().or(self.sheet.as_deref())
    }

    #[cfg(feature = "binary-formats")]
    pub fn arrays(&self) -> Option<&str> {
        self.suffix.as_deref().or(self.arrays.as_deref())
    }

    /// Fails if a part was named in a file that has none.
    pub fn refuse_suffix(&self, file: &str) -> Result<(), Error> {
        let Some(suffix) = &self.suffix else { return Ok(()) };
        let problem =
            format!("only .xlsx and .npz files have parts, so leave out {}", quoted(suffix));
        Err(Error::new(file, problem))
    }
}

/// The file that a [`Reader`](crate::Reader) opens for `path`, and the sheet or the arrays that
/// follow its name, as in `book.xlsx:Sales`. A file that has the whole name comes first.
pub fn split_part(path: &Path) -> (&Path, Option<&str>) {
    match path.to_str().and_then(|name| name.rsplit_once(':')) {
        Some((file, part)) if !path.exists() && Path::new(file).is_file() => {
            (Path::new(file), Some(part))
        }
        _ => (path, None),
    }
}
