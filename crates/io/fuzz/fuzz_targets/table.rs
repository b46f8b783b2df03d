//! Delimited text and LIBSVM: whatever is accepted for a fit is finite and reads the same for a prediction.
#![no_main]

use sketchmo_io::{Decimal, Missing, Reader, Selection};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // The length picks the settings, so that the corpus holds plain files.
    let reader = Reader::new().max_memory(1 << 20);
    let reader = match bytes.len() % 11 {
        0 => reader.header(true),
        1 => reader.header(false),
        2 => reader.decimal(Decimal::Comma),
        3 => reader.delimiter(' ').skip_lines(2..=3),
        _ => reader,
    };
    let missing = [Missing::Refuse, Missing::Drop, Missing::Fill][bytes.len() % 3];
    let selection = Selection::new().missing(missing).classify(bytes.len() % 4 == 0);
    let selection = match bytes.len() % 7 {
        0 => selection.weights("1"),
        1 => selection.categorical(["1"]),
        _ => selection,
    };
    let notes = &mut Vec::new();
    let Ok(table) = reader.table_from_bytes("input", bytes.to_vec(), notes) else { return };
    let Ok(data) = table.dataset(&selection, notes) else { return };
    assert!(data.features.as_slice().iter().chain(data.targets.as_slice()).all(|x| x.is_finite()));
    assert_eq!(data.features.nrows(), data.targets.nrows());
    if missing == Missing::Refuse {
        assert_eq!(table.inputs(&data.schema, None, notes).unwrap().features, data.features);
    }
});
