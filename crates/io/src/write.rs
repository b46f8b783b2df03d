//! Matrices and predictions, written with the digits that read back to the same bits.

use std::io::{self, Write};
use std::path::Path;

use sketchmo_linalg::{AsView, MatRef, Matrix};

use crate::error::Error;
use crate::table::{Inputs, Schema};
use crate::{market, npy, number};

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
    ///
    /// # Errors
    ///
    /// If the extension names no such format.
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
    ///
    /// # Errors
    ///
    /// If `out` fails.
    pub fn write(self, out: &mut dyn Write, matrix: &(impl AsView + ?Sized)) -> io::Result<()> {
        let matrix = matrix.as_view();
        match self {
            Self::Market => market::write(out, matrix),
            Self::Npy => npy::write(out, matrix),
            Self::Csv => write_csv(out, matrix),
        }
    }
}

fn write_csv(out: &mut dyn Write, matrix: MatRef<'_, f64>) -> io::Result<()> {
    for row in matrix.row_iter() {
        for (j, value) in row.iter().enumerate() {
            let separator = if j == 0 { "" } else { "," };
            write!(out, "{separator}{value:?}")?;
        }
        writeln!(out)?;
    }
    Ok(())
}

/// Writes CSV with the targets' names as its header and one row for each row of the table that
/// `inputs` came from. `outputs` are the model's, for `inputs.features`; a classifier's become
/// labels. A row that was dropped for a missing value gets empty cells.
///
/// # Errors
///
/// If `out` fails, or `outputs` do not have the shape that `inputs` and `schema` imply.
pub fn write_predictions(
    out: &mut dyn Write,
    schema: &Schema,
    inputs: &Inputs,
    outputs: &Matrix,
) -> io::Result<()> {
    write_rows(out, schema, inputs, outputs, None)
}

/// As [`write_predictions`], with a further column `NAME_std` for each target.
///
/// # Errors
///
/// As [`write_predictions`], or if the targets are labels or `deviations` have another shape than
/// `outputs`.
pub fn write_predictions_with_deviations(
    out: &mut dyn Write,
    schema: &Schema,
    inputs: &Inputs,
    outputs: &Matrix,
    deviations: &Matrix,
) -> io::Result<()> {
    if schema.classes().is_some() {
        return Err(io::Error::new(io::ErrorKind::InvalidInput, "labels have no deviations"));
    }
    write_rows(out, schema, inputs, outputs, Some(deviations))
}

fn write_rows(
    out: &mut dyn Write,
    schema: &Schema,
    inputs: &Inputs,
    outputs: &Matrix,
    deviations: Option<&Matrix>,
) -> io::Result<()> {
    let matrices = || std::iter::once(outputs).chain(deviations);
    let has_shape = |matrix: &Matrix| {
        matrix.nrows() == inputs.features.nrows() && matrix.ncols() == schema.output_count()
    };
    if !matrices().all(has_shape) {
        let problem = "the outputs do not have the shape that the inputs and the schema imply";
        return Err(io::Error::new(io::ErrorKind::InvalidInput, problem));
    }

    let mut names = schema.targets().to_vec();
    if deviations.is_some() {
        names.extend(schema.targets().iter().map(|name| format!("{name}_std")));
    }
    let mut writer = csv::Writer::from_writer(out);
    writer.write_record(names.iter().map(|name| inert(name))).map_err(io_error)?;

    let mut row = 0;
    for &kept in &inputs.kept {
        let cells = if !kept {
            vec![String::new(); names.len()]
        } else if let Some(classes) = schema.classes() {
            vec![inert(&classes[Schema::class_of(outputs, row)])]
        } else {
            let values = matrices().flat_map(|matrix| matrix.view().row(row).iter());
            values.map(|value| format!("{value:?}")).collect()
        };
        writer.write_record(cells).map_err(io_error)?;
        row += usize::from(kept);
    }
    writer.flush()
}

/// The conversion that csv offers would hide the kind of the error, and so a closed pipe.
fn io_error(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(cause) => cause,
        other => io::Error::other(format!("{other:?}")),
    }
}

/// Puts an apostrophe before text that a spreadsheet would run as a formula.
fn inert(text: &str) -> String {
    let starts_formula = text.len() > 1 && text.starts_with(['=', '+', '-', '@', '\t', '\r']);
    let is_number = number::finite(text).is_ok();
    if starts_formula && !is_number { format!("'{text}") } else { text.to_owned() }
}
