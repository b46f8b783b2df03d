//! Model files: a fitted model, and the schema of the table that it was fitted to.

use std::borrow::Cow;
use std::io::{self, ErrorKind, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};
use sketchmo::{Family, Kernel, Matrix, Model, Scaling};

use crate::container::{self, Array, Arrays};
use crate::table::Description;
use crate::{Error, Schema};

const FORMAT: &str = "model";

#[derive(Serialize, Deserialize)]
struct Content<'a> {
    kernel: String,
    degree: Option<f64>,
    coef0: Option<f64>,
    schema: Option<Cow<'a, Description>>,
}

/// Writes a model, with the schema of its training table if it has one. A model with a user's own
/// kernel cannot be written.
pub fn write_model(out: &mut dyn Write, model: &Model, schema: Option<&Schema>) -> io::Result<()> {
    let refuse = |problem| Err(io::Error::new(ErrorKind::InvalidInput, problem));
    let family = model.kernel().family();
    let (degree, coef0) = match *family {
        Family::Custom(_) => return refuse("a user's own kernel cannot be stored"),
        Family::Polynomial { degree, coef0 } => (Some(degree), Some(coef0)),
        _ => (None, None),
    };
    if schema.is_some_and(|schema| !schema.fits(model)) {
        return refuse("the schema does not describe the model's features and targets");
    }
    let arrays = [
        ("gamma", Array::vector(model.kernel().gamma())),
        ("offsets", Array::vector(model.scaling().offsets())),
        ("scales", Array::vector(model.scaling().scales())),
        ("points", by_rows(model.points())),
        ("coefficients", by_rows(model.coefficients())),
        ("intercepts", Array::vector(model.intercepts())),
    ];
    let schema = schema.map(|schema| Cow::Borrowed(&schema.0));
    let content = Content { kernel: family.name().to_owned(), degree, coef0, schema };
    container::write(
        out,
        FORMAT,
        content,
        &arrays.map(|(name, array)| (name.to_owned(), array)).into(),
    )
}

/// Reads a model and its schema. A model that was written without one gets a schema that takes
/// numeric columns by position. A damaged or newer file is refused.
pub fn read_model(path: impl AsRef<Path>) -> Result<(Model, Schema), Error> {
    let (content, arrays) = container::read(path.as_ref(), FORMAT)?;
    assemble(content, arrays).map_err(|cause| container::damaged(path.as_ref().display(), cause))
}

fn assemble(
    content: Content<'_>,
    mut arrays: Arrays<'_>,
) -> Result<(Model, Schema), Box<dyn std::error::Error>> {
    let mut take = |name: &str| arrays.remove(name).ok_or_else(|| format!("it has no {name}"));
    let family = match (content.kernel.parse()?, content.degree.zip(content.coef0)) {
        (Family::Polynomial { .. }, Some((degree, coef0))) => Family::Polynomial { degree, coef0 },
        (Family::Polynomial { .. }, None) => return Err("it has no degree or coef0".into()),
        (family, _) => family,
    };
    let kernel = Kernel::new(family, &take("gamma")?.values)?;
    let scaling = Scaling::new(take("offsets")?.values.into(), take("scales")?.values.into())?;
    let model =
        Model::new(kernel, from_rows(&take("points")?)?, from_rows(&take("coefficients")?)?)?
            .with_scaling(scaling)?
            .with_intercepts(take("intercepts")?.values.into())?;
    let schema = content
        .schema
        .map_or_else(|| Schema::by_position(&model), |schema| Schema(schema.into_owned()));
    if !schema.fits(&model) {
        return Err("its schema does not describe its arrays".into());
    }
    Ok((model, schema))
}

fn by_rows(matrix: &Matrix) -> Array<'static> {
    let (rows, columns) = (matrix.nrows(), matrix.ncols());
    let values = Matrix::from_fn(columns, rows, |j, i| matrix[(i, j)]).into_vec();
    Array { shape: vec![rows, columns], values: values.into() }
}

fn from_rows(array: &Array<'_>) -> Result<Matrix, &'static str> {
    let [rows @ (1..), columns @ (1..)] = array.shape[..] else {
        return Err("an array is not a matrix");
    };
    Ok(Matrix::from_fn(rows, columns, |i, j| array.values[i * columns + j]))
}
