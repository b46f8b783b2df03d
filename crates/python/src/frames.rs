//! Data frames, read by the rules by which the command reads its files.

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use sketchmo_io::{Column, Error, Reader, Schema, Selection};

use crate::call::Call;
use crate::convert::{Array, Values, array};

/// What messages call the frame.
const FRAME: &str = "X";
/// A data set needs a target, and the estimator keeps its own apart. Zeros stand in for it.
const STAND_IN_TARGET: &str = "(target)";

/// The cells of a column: numbers, or else the text that its CSV file would hold.
#[derive(FromPyObject)]
pub enum Cells<'py> {
    Numbers(Values<'py>),
    Text(Vec<String>),
}

/// The features of a frame, and how they were made.
#[derive(IntoPyObject)]
pub struct Reading<'py> {
    features: Array<'py>,
    /// JSON, as in a model file.
    schema: String,
    /// For each feature, the name of its column.
    sources: Vec<String>,
    notes: Vec<String>,
}

/// Makes the features of a frame with this many rows: by the `schema` of an earlier reading, or
/// else as for a fit.
#[pyfunction]
pub fn read_frame<'py>(
    py: Python<'py>,
    call: &Call,
    columns: Vec<(String, Cells<'py>)>,
    rows: usize,
    schema: Option<&str>,
) -> PyResult<Reading<'py>> {
    let mut columns: Vec<_> =
        columns.into_iter().map(|(name, cells)| (name, cells.into_column())).collect();
    columns.push((STAND_IN_TARGET.to_owned(), Column::numbers(vec![0.0; rows])));

    let mut notes = Vec::new();
    let read = || -> Result<_, Error> {
        let table = Reader::new().table_from_columns(FRAME, columns, &mut notes)?;
        let Some(json) = schema else {
            let data = table.dataset(&Selection::new(), &mut notes)?;
            return Ok((data.features, data.schema));
        };

        let schema = Schema::from_json(json)?;
        Ok((table.inputs(&schema, None, &mut notes)?.features, schema))
    };
    let outcome = call.run(py, || Ok(read()))?;
    let (features, schema) = outcome.map_err(|error| PyValueError::new_err(error.to_string()))?;

    Ok(Reading {
        features: array(py, features),
        schema: schema.to_json(),
        sources: schema.feature_sources().into_iter().map(str::to_owned).collect(),
        notes,
    })
}

impl Cells<'_> {
    fn into_column(self) -> Column {
        match self {
            Self::Numbers(values) => Column::numbers(values.as_array().to_vec()),
            Self::Text(cells) => Column::text(cells),
        }
    }
}
