//! Matrices and predictions, written with the digits that read back to the same bits.

use std::borrow::Cow;
use std::io::{self, Write};
use std::path::Path;

use sketchmo_linalg::{AsView, Matrix};

use crate::{Error, Inputs, Schema, market, npy, number};

/// A format that matrices are written in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MatrixFormat {
    /// A Matrix Market array.
    Market,
    /// NumPy's format, with one column as a vector.
    Npy,
    /// Comma-separated rows without a header.
    Csv,
}

impl MatrixFormat {
    /// The format that the extension names, before any `.gz`. No extension means CSV.
    pub fn of(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        match name.trim_end_matches(".gz").rsplit_once('.').map(|(_, extension)| extension) {
            Some("mtx" | "mm") => Ok(Self::Market),
            Some("npy") => Ok(Self::Npy),
            Some("csv" | "txt") | None => Ok(Self::Csv),
            Some(_) => Err(Error::new(path.display(), "the name must end in .mtx, .npy or .csv")),
        }
    }

    /// Writes `matrix` in this format.
    pub fn write(self, out: &mut dyn Write, matrix: &(impl AsView + ?Sized)) -> io::Result<()> {
        let matrix = matrix.as_view();
        match self {
            Self::Market => market::write(out, matrix),
            Self::Npy => npy::write(out, matrix),
            Self::Csv => matrix.row_iter().try_for_each(|row| {
                for (j, value) in row.iter().enumerate() {
                    write!(out, "{}{value:?}", if j == 0 { "" } else { "," })?;
                }
                writeln!(out)
            }),
        }
    }
}

/// Writes CSV with the targets' names as its header and one row for each row of the table that
/// `inputs` came from. `outputs` are the model's, for `inputs.features`; a classifier's become
/// labels. A row that was dropped for a missing value gets empty cells.
pub fn write_predictions(
    out: &mut dyn Write,
    schema: &Schema,
    inputs: &Inputs,
    outputs: &Matrix,
) -> io::Result<()> {
    if (outputs.nrows(), outputs.ncols()) != (inputs.features.nrows(), schema.output_count()) {
        let problem = "the outputs do not have the shape that the inputs and the schema imply";
        return Err(io::Error::new(io::ErrorKind::InvalidInput, problem));
    }
    let mut writer = csv::Writer::from_writer(out);
    let mut write = |cells: &mut dyn Iterator<Item = Cow<'_, str>>| {
        // The conversion that csv offers would hide the kind, and so a closed pipe.
        writer.write_record(cells.map(|cell| cell.into_owned())).map_err(|error| {
            match error.into_kind() {
                csv::ErrorKind::Io(cause) => cause,
                other => io::Error::other(format!("{other:?}")),
            }
        })
    };
    write(&mut schema.targets().iter().map(|name| inert(name)))?;
    let mut row = 0;
    for &kept in &inputs.kept {
        if !kept {
            write(&mut schema.targets().iter().map(|_| Cow::from("")))?;
        } else if let Some(classes) = schema.classes() {
            write(&mut [inert(&classes[Schema::class_of(outputs, row)])].into_iter())?;
        } else {
            write(&mut (0..outputs.ncols()).map(|j| format!("{:?}", outputs[(row, j)]).into()))?;
        }
        row += usize::from(kept);
    }
    writer.flush()
}

/// Puts an apostrophe before text that a spreadsheet would run as a formula.
fn inert(text: &str) -> Cow<'_, str> {
    let formula = text.len() > 1 && text.starts_with(['=', '+', '-', '@', '\t', '\r']);
    if formula && number::finite(text).is_err() { format!("'{text}").into() } else { text.into() }
}
