//! Models and checkpoints, with the checksum put right so that the checks behind it are reached.
#![no_main]

use sketchmo_io::{Missing, Reader, read_checkpoint, read_model, write_predictions};
use xxhash_rust::xxh64::xxh64;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let covered = &bytes[..bytes.len().saturating_sub(8)];
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, [covered, &xxh64(covered, 0).to_le_bytes()].concat()).unwrap();
    let Ok((model, schema)) = read_model(&file) else { return drop(read_checkpoint(&file)) };
    for text in ["kind,x\na,1\nc,NA\n", "a,1\n", "1 1:2\n"] {
        let notes = &mut Vec::new();
        let table = Reader::new().table_from_bytes("input", text.into(), notes).unwrap();
        let Ok(inputs) = table.inputs(&schema, Some(Missing::Fill), notes) else { continue };
        assert_eq!(inputs.features.ncols(), model.points().ncols());
        if let Ok(outputs) = model.predict(&inputs.features) {
            write_predictions(&mut Vec::new(), &schema, &inputs, &outputs).unwrap();
        }
    }
});
