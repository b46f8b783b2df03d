//! `sketchmo predict`.

use std::path::Path;

use crate::args::Predict;
use crate::console::Console;
use crate::failure::{Failure, Status};
use crate::run;

pub fn predict(flags: &Predict, console: Console) -> Result<Status, Failure> {
    let output = flags.output.as_deref().unwrap_or(Path::new("-"));
    if output.extension().is_some_and(|given| {
        ["npy", "mtx", "xlsx", "json"].iter().any(|other| given.eq_ignore_ascii_case(other))
    }) {
        return Err(Failure::Usage(
            "predictions are written as CSV; end the name in .csv".to_owned(),
        ));
    }
    console.check_outputs(&[&flags.model, &flags.data], &[output])?;
    run::use_threads(flags.threads)?;
    let (model, schema) = sketchmo_io::read_model(&flags.model)?;
    let inputs = console.noting(|notes| {
        let table = flags.reading.reader(flags.max_memory).table(&flags.data, notes)?;
        table.inputs(&schema, flags.missing.map(Into::into), notes)
    })?;
    let outputs = model.predict(&inputs.features)?;
    console.write(output, |out| sketchmo_io::write_predictions(out, &schema, &inputs, &outputs))?;
    Ok(Status::Success)
}
