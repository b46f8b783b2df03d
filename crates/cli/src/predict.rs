//! `sketchmo predict`.

use sketchmo::{ErrorBars, Matrix, Model, Options};
use sketchmo_io::{Inputs, write_predictions, write_predictions_with_deviations};

use crate::args::Predict;
use crate::console::{Console, has_extension, stream};
use crate::failure::{Failure, Status};
use crate::run;

pub fn predict(flags: &Predict, console: Console) -> Result<Status, Failure> {
    let output = flags.output.as_deref().unwrap_or(stream());
    if has_extension(output, &["npy", "mtx", "npz", "xlsx", "parquet", "json"]) {
        return Err(Failure::Usage(
            "predictions are written as CSV; end the name in .csv".to_owned(),
        ));
    }
    console.check_outputs(&[&flags.model, &flags.data], &[output])?;
    run::use_threads(flags.threads)?;

    let (model, schema) = sketchmo_io::read_model(&flags.model)?;
    let model = if flags.full_product { model.full_product() } else { model };
    if flags.error_bars.std && schema.classes().is_some() {
        let model = flags.model.display();
        return Err(Failure::Input(format!("{model} predicts labels, which have no --std")));
    }
    let inputs = console.noting(|notes| {
        let table =
            flags.reading.reader(flags.max_memory).for_model(&schema).table(&flags.data, notes)?;
        table.inputs(&schema, flags.missing.map(Into::into), notes)
    })?;

    let outputs = model.predict(&inputs.rows())?;
    let deviations = flags.error_bars.std.then(|| deviations(flags, &model, &inputs, console));
    let deviations = deviations.transpose()?;

    console.write(output, |out| match &deviations {
        Some(found) => write_predictions_with_deviations(out, &schema, &inputs, &outputs, found),
        None => write_predictions(out, &schema, &inputs, &outputs),
    })?;
    Ok(Status::Success)
}

fn deviations(
    flags: &Predict,
    model: &Model,
    inputs: &Inputs,
    console: Console,
) -> Result<Matrix, Failure> {
    let given = &flags.error_bars;
    let options =
        Options::new().seed(given.seed).max_seconds(given.max_seconds).max_memory(flags.max_memory);
    let options = options.full_product(flags.full_product);
    let error_bars = ErrorBars::new().ridge(given.ridge).options(options);

    let spinner = console.spinner("finding the deviations");
    let found = error_bars.compute(model, &inputs.rows());
    spinner.finish_and_clear();

    let lacks_ridge = model.noise().is_none() && given.ridge.is_none();
    let found = found.map_err(|error| match error {
        sketchmo::Error::Memory { .. } => error.into(),
        _ if lacks_ridge => Failure::Input(format!("{error}; pass it as --ridge")),
        _ => error.into(),
    })?;
    for note in &found.notes {
        console.tell(format_args!("warning: {note}"));
    }
    Ok(found.values)
}
