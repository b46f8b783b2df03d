//! Model files: a fitted model, and the schema of the table that it was fitted to.

use std::borrow::Cow;
use std::io::{self, ErrorKind, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};
use sketchmo::kernels::Rows;
use sketchmo::{Family, Kernel, Matrix, Model, Noise, Scaling, SparseRows};

use crate::container::{self, Array, Arrays, Format};
use crate::error::Error;
use crate::limits;
use crate::table::{Description, Schema};

const VERSION_1: Format = Format { name: "model", version: 1 };
/// Adds what a reader of version 1 would refuse or misread. Only a model that uses it is marked so.
const VERSION_2: Format = Format { name: "model", version: 2 };

/// What a model holds besides its arrays.
#[derive(Serialize, Deserialize)]
struct Content<'a> {
    kernel: String,
    degree: Option<f64>,
    coef0: Option<f64>,
    schema: Option<Cow<'a, Description>>,
}

/// Writes a model, with the schema of its training table if it has one.
///
/// # Errors
///
/// If `out` fails, the model has a user's own kernel, or the schema is of another table.
pub fn write_model(out: &mut dyn Write, model: &Model, schema: Option<&Schema>) -> io::Result<()> {
    let refuse = |problem| Err(io::Error::new(ErrorKind::InvalidInput, problem));
    let family = model.kernel().family();
    if matches!(family, Family::Custom(_)) {
        return refuse("a user's own kernel cannot be stored");
    }
    if schema.is_some_and(|schema| !schema.fits(model)) {
        return refuse("the schema does not describe the model's features and targets");
    }

    let mut content = Content {
        kernel: family.name().to_owned(),
        degree: None,
        coef0: None,
        schema: schema.map(|schema| Cow::Borrowed(&schema.0)),
    };
    if let Family::Polynomial { degree, coef0 } = *family {
        content.degree = Some(degree);
        content.coef0 = Some(coef0);
    }
    let is_sparse = matches!(model.rows(), Rows::Sparse(_));
    if is_sparse && model.rows().ncols() as u64 > limits::SPARSE_INDICES {
        return refuse("sparse points with more than 2⁴⁸ features cannot be stored");
    }
    let is_new = is_sparse || schema.is_some_and(Schema::needs_version_2);
    let format = if is_new { VERSION_2 } else { VERSION_1 };
    container::write(out, format, content, &arrays_of(model))
}

/// Checks, before a fit is spent on it, that a model of the table `file` can be written.
///
/// # Errors
///
/// If the names and the values of text in `schema` pass the limit on a model's header.
pub fn check_storable(file: impl AsRef<Path>, schema: &Schema) -> Result<(), Error> {
    let file = file.as_ref().display();
    let bytes = container::header_bytes(&schema.0).map_err(|cause| Error::new(&file, cause))?;
    if bytes <= container::HEADER_LIMIT {
        return Ok(());
    }

    let problem = format!(
        "the names of its columns and the values of its text take {} MB in a model's header, but \
         the limit is {} MB; shorten them, or leave out long text with --drop",
        bytes.div_ceil(1_000_000),
        container::HEADER_LIMIT / 1_000_000
    );
    Err(Error::new(file, problem))
}

fn arrays_of(model: &Model) -> Arrays<'_> {
    let arrays = [
        ("gamma", Array::vector(model.kernel().gamma())),
        ("offsets", Array::vector(model.scaling().offsets())),
        ("scales", Array::vector(model.scaling().scales())),
        ("coefficients", by_rows(model.coefficients())),
        ("intercepts", Array::vector(model.intercepts())),
    ];
    let noise = model.noise().into_iter().flat_map(noise_arrays);
    let linear = model.feature_weights().map(|all| ("feature_weights", by_rows(all.values())));
    let all = arrays.into_iter().chain(point_arrays(model)).chain(noise).chain(linear);
    all.map(|(name, array)| (name.to_owned(), array)).collect()
}

/// The points as a matrix, or as the arrays of CSR with the features that have an offset and a scale.
fn point_arrays(model: &Model) -> Vec<(&'static str, Array<'_>)> {
    let Rows::Sparse(points) = model.rows() else {
        return vec![("points", by_rows(model.points()))];
    };
    vec![
        ("points.features", whole_numbers(&[points.ncols()])),
        ("points.starts", whole_numbers(points.starts())),
        ("points.indices", whole_numbers(points.indices())),
        ("points.values", Array::vector(points.values())),
        ("scaled_features", whole_numbers(model.scaling().listed_features().unwrap_or_default())),
    ]
}

fn whole_numbers(numbers: &[usize]) -> Array<'static> {
    Array { shape: vec![numbers.len()], values: numbers.iter().map(|&x| x as f64).collect() }
}

fn take<'a>(arrays: &mut Arrays<'a>, name: &str) -> Result<Array<'a>, String> {
    arrays.remove(name).ok_or_else(|| format!("it has no {name}"))
}

fn take_whole_numbers(arrays: &mut Arrays<'_>, name: &str) -> Result<Vec<usize>, String> {
    let whole = |&number: &f64| {
        let is_whole = number as usize as f64 == number && number <= limits::SPARSE_INDICES as f64;
        is_whole.then_some(number as usize).ok_or_else(|| format!("its {name} holds {number}"))
    };
    take(arrays, name)?.values.iter().map(whole).collect()
}

/// The model with its points and their scaling.
fn take_points(
    kernel: Kernel,
    arrays: &mut Arrays<'_>,
) -> Result<Model, Box<dyn std::error::Error>> {
    let coefficients = from_rows(&take(arrays, "coefficients")?)?;
    let offsets = take(arrays, "offsets")?.values.into();
    let scaling = Scaling::new(offsets, take(arrays, "scales")?.values.into())?;
    if !arrays.contains_key("points.starts") {
        let points = from_rows(&take(arrays, "points")?)?;
        return Ok(Model::new(kernel, points, coefficients)?.with_scaling(scaling)?);
    }

    let [features] = take_whole_numbers(arrays, "points.features")?[..] else {
        return Err("its number of features is not one number".into());
    };
    let starts = take_whole_numbers(arrays, "points.starts")?;
    let indices = take_whole_numbers(arrays, "points.indices")?;
    let values = take(arrays, "points.values")?.values.into();
    let points = SparseRows::new(features, starts, indices, values)?;

    let listed = take_whole_numbers(arrays, "scaled_features")?;
    let scaling = scaling.for_sparse_rows(features, listed)?;
    Ok(Model::from_sparse(kernel, points, coefficients)?.with_scaling(scaling)?)
}

/// A reader of version 1 that knows nothing of these ignores them, and predicts as well.
fn noise_arrays(noise: &Noise) -> Vec<(&'static str, Array<'_>)> {
    let mut arrays = vec![("ridge", Array { shape: vec![1], values: vec![noise.ridge()].into() })];
    arrays.extend(noise.weights().map(|weights| ("weights", Array::vector(weights))));
    arrays.extend(noise.signal_deviations().map(|all| ("signal_deviations", Array::vector(all))));
    arrays
}

fn take_noise(arrays: &mut Arrays<'_>) -> Result<Option<Noise>, Box<dyn std::error::Error>> {
    let Some(ridge) = arrays.remove("ridge") else { return Ok(None) };
    let [ridge] = ridge.values[..] else { return Err("its ridge is not one number".into()) };

    let mut noise = Noise::new(ridge)?;
    if let Some(weights) = arrays.remove("weights") {
        noise = noise.with_weights(&weights.values)?;
    }
    if let Some(deviations) = arrays.remove("signal_deviations") {
        noise = noise.with_signal_deviations(&deviations.values)?;
    }
    Ok(Some(noise))
}

/// Reads a model and its schema. A model that was written without one gets a schema that takes
/// numeric columns by position.
///
/// # Errors
///
/// If the file cannot be read, is damaged, is not a model, or has a newer format.
pub fn read_model(path: impl AsRef<Path>) -> Result<(Model, Schema), Error> {
    let (content, arrays) = container::read(path.as_ref(), VERSION_2)?;
    assemble(content, arrays).map_err(|cause| container::damaged(path.as_ref().display(), cause))
}

fn assemble(
    content: Content<'_>,
    mut arrays: Arrays<'_>,
) -> Result<(Model, Schema), Box<dyn std::error::Error>> {
    let mut family = content.kernel.parse()?;
    if let Family::Polynomial { degree, coef0 } = &mut family {
        *degree = content.degree.ok_or("it has no degree")?;
        *coef0 = content.coef0.ok_or("it has no coef0")?;
    }
    let kernel = Kernel::new(family, &take(&mut arrays, "gamma")?.values)?;

    let intercepts = take(&mut arrays, "intercepts")?.values.into();
    let mut model = take_points(kernel, &mut arrays)?.with_intercepts(intercepts)?;
    if let Some(weights) = arrays.remove("feature_weights").filter(|all| !all.values.is_empty()) {
        model = model.with_feature_weights(from_rows(&weights)?)?;
    }

    let model = match take_noise(&mut arrays)? {
        Some(noise) => model.with_noise(noise)?,
        None => model,
    };

    let schema = match content.schema {
        Some(description) => Schema(description.into_owned()),
        None => Schema::by_position(&model),
    };
    if !schema.fits(&model) {
        return Err("its schema does not describe its arrays".into());
    }
    Ok((model, schema))
}

fn by_rows(matrix: &Matrix) -> Array<'static> {
    let rows = matrix.nrows();
    let columns = matrix.ncols();
    let values = Matrix::from_fn(columns, rows, |j, i| matrix[(i, j)]).into_vec();
    Array { shape: vec![rows, columns], values: values.into() }
}

fn from_rows(array: &Array<'_>) -> Result<Matrix, &'static str> {
    let [rows @ (1..), columns @ (1..)] = array.shape[..] else {
        return Err("an array is not a matrix");
    };
    Ok(Matrix::from_fn(rows, columns, |i, j| array.values[i * columns + j]))
}
