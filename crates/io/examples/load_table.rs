//! Loads a table as `sketchmo fit` does, and prints its shape and the time taken.

use std::time::Instant;

use sketchmo_io::{Reader, Selection};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args_os().nth(1).ok_or("give the path of a table")?;
    let (clock, notes) = (Instant::now(), &mut Vec::new());
    let data = Reader::new().table(path, notes)?.dataset(&Selection::new(), notes)?;
    let (rows, features) = (data.features.nrows(), data.features.ncols());
    println!("{rows} rows and {features} features in {:.2?}", clock.elapsed());
    Ok(())
}
