//! The bytes of a file or of standard input, decompressed.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use flate2::read::MultiGzDecoder;

use crate::Error;
use crate::limits::{self, Budget};

pub(crate) struct Source {
    /// What messages call the file.
    pub name: String,
    pub bytes: Vec<u8>,
}

impl Source {
    /// Reads `path`, or standard input if it is `-`.
    pub fn open(path: &Path, budget: Budget) -> Result<Self, Error> {
        if path == Path::new("-") {
            let name = "standard input";
            return Self::new(name, slurp(name, io::stdin().lock(), 0, budget)?, budget);
        }
        let name = path.display().to_string();
        let file = File::open(path).map_err(|cause| Error::reading(&name, cause))?;
        let length = file.metadata().map_or(0, |metadata| metadata.len());
        Self::new(&name, slurp(&name, file, length, budget)?, budget)
    }

    pub fn new(name: &str, mut bytes: Vec<u8>, budget: Budget) -> Result<Self, Error> {
        if bytes.starts_with(&[0x1f, 0x8b]) {
            bytes = slurp(name, MultiGzDecoder::new(&bytes[..]), 0, budget).map_err(|error| {
                let Error::Io { cause, .. } = error else { return error };
                Error::new(name, format_args!("the gzip data is damaged or cut short ({cause})"))
            })?;
        }
        if bytes.is_empty() {
            return Err(Error::new(name, "the file is empty"));
        }
        Ok(Self { name: name.to_owned(), bytes })
    }

    /// Refuses well-known formats that would otherwise be taken for garbled text.
    pub fn refuse_foreign(&self) -> Result<(), Error> {
        const EXPORT: &str = "save the data as CSV or .npy";
        const UNPACK: &str = "unpack it first (only gzip is read directly)";
        let known: [(usize, &[u8], &str, &str); 12] = [
            (0, b"PK\x03\x04", "a zip archive, such as an .xlsx or .npz file", EXPORT),
            (0, b"\xd0\xcf\x11\xe0", "an Excel workbook", EXPORT),
            (0, b"PAR1\x15", "a Parquet file", EXPORT),
            (0, b"ARROW1\0", "an Arrow file", EXPORT),
            (0, b"\x89HDF", "an HDF5 file", EXPORT),
            (0, b"MATLAB 5.0 MAT", "a MATLAB file", EXPORT),
            (0, b"MATLAB 7.3 MAT", "a MATLAB file", EXPORT),
            (4, b"1AY&SY", "compressed with bzip2", UNPACK),
            (0, b"\xfd7zXZ", "compressed with xz", UNPACK),
            (0, b"\x28\xb5\x2f\xfd", "compressed with zstd", UNPACK),
            (257, b"ustar\0", "a tar archive", UNPACK),
            (8, b"{\"__metadata__\"", "a model or a checkpoint", "check the order of the files"),
        ];
        for (offset, magic, what, cure) in known {
            if self.bytes.get(offset..).is_some_and(|rest| rest.starts_with(magic)) {
                return Err(Error::new(&self.name, format_args!("the file is {what}; {cure}")));
            }
        }
        Ok(())
    }
}

/// Reads to the end, asking the budget before each growth of the buffer.
fn slurp(name: &str, mut input: impl Read, length: u64, budget: Budget) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    let mut known = length;
    loop {
        if known > limits::FILE_BYTES {
            let limit = limits::size(limits::FILE_BYTES.into());
            return Err(Error::new(name, format_args!("the file is over the limit of {limit}")));
        }
        // One byte more than is known to exist shows whether the input ends there.
        let step = if bytes.is_empty() { known + 1 } else { known / 2 }.max(4096);
        budget.allow(name, "reading the file", bytes.len() as u128 + u128::from(step))?;
        bytes.reserve_exact(step as usize);
        let read = input.by_ref().take(step).read_to_end(&mut bytes);
        if (read.map_err(|cause| Error::reading(name, cause))? as u64) < step {
            bytes.shrink_to_fit();
            return Ok(bytes);
        }
        known = bytes.len() as u64;
    }
}
