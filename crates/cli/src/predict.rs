//! `sketchmo predict`.

use crate::args::Predict;
use crate::console::{Console, has_extension, stream};
use crate::failure::{Failure, Status};
use crate::run;

pub fn predict(flags: &Predict, console: Console) -> Result<Status, Failure> {
    let output = flags.output.as_deref().unwrap_or(stream());
    if has_extension(output, &["npy", "mtx", "xlsx", "json"]) {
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
