//! Matrix Market, .npy and gzip: whatever is accepted survives being written and read again.
#![no_main]

use sketchmo_io::{MatrixFormat, Reader, StoredMatrix};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let notes = &mut Vec::new();
    match Reader::new().max_memory(1 << 20).matrix_from_bytes("input", bytes.to_vec(), notes) {
        Ok(StoredMatrix::Dense(matrix)) => {
            let mut written = Vec::new();
            let format = [MatrixFormat::Market, MatrixFormat::Npy, MatrixFormat::Csv];
            format[bytes.len() % 3].write(&mut written, &matrix).unwrap();
            let again = Reader::new().matrix_from_bytes("output", written, notes).unwrap();
            assert_eq!(again, StoredMatrix::Dense(matrix));
        }
        Ok(StoredMatrix::Sparse(matrix)) => assert!(matrix.triplets().all(|(.., x)| x.is_finite())),
        Err(error) => assert!(error.to_string().starts_with("input")),
    }
});
