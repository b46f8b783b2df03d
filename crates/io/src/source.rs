//! The bytes of a file or of standard input, decompressed.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::error::Error;
use crate::expansion::Expansion;
use crate::gzip;
use crate::limits::{self, Budget};

/// The least by which a buffer grows.
const SMALLEST_STEP: u64 = 4096;

/// A well-known format that is not read, and would otherwise be taken for garbled text.
struct Foreign {
    magic: &'static [u8],
    /// Where the magic bytes stand.
    offset: usize,
    what: &'static str,
    cure: &'static str,
}

impl Foreign {
    const fn data(magic: &'static [u8], what: &'static str) -> Self {
        Self { magic, offset: 0, what, cure: "save the data as CSV, Parquet, .xlsx or .npy" }
    }

    /// A format that is read, but not inside an archive, nor without the `binary-formats` feature.
    const fn unread(magic: &'static [u8], what: &'static str) -> Self {
        let cure =
            "it is read only if it is not in an archive, and with the feature binary-formats";
        Self { magic, offset: 0, what, cure }
    }

    const fn packed(magic: &'static [u8], offset: usize, what: &'static str) -> Self {
        Self { magic, offset, what, cure: "unpack it first (only gzip and zip are read directly)" }
    }
}

const FOREIGN: &[Foreign] = &[
    Foreign::data(b"\xd0\xcf\x11\xe0", "an old (.xls) or encrypted Excel workbook"),
    Foreign::unread(b"PK\x03\x04", "a zip archive, such as an .xlsx or .npz file"),
    Foreign::unread(b"PAR1\x15", "a Parquet file"),
    Foreign::data(b"ARROW1\0", "an Arrow file"),
    Foreign::data(b"\x89HDF", "an HDF5 file"),
    Foreign::data(b"MATLAB 5.0 MAT", "a MATLAB file"),
    Foreign::data(b"MATLAB 7.3 MAT", "a MATLAB file"),
    Foreign::packed(b"1AY&SY", 4, "compressed with bzip2"),
    Foreign::packed(b"\xfd7zXZ", 0, "compressed with xz"),
    Foreign::packed(b"\x28\xb5\x2f\xfd", 0, "compressed with zstd"),
    Foreign::packed(b"ustar\0", 257, "a tar archive"),
    Foreign {
        magic: b"{\"__metadata__\"",
        offset: 8,
        what: "a model or a checkpoint",
        cure: "check the order of the files",
    },
];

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
        if path.is_dir() && path.extension().is_some_and(|extension| extension == "parquet") {
            let problem = "this is a folder of Parquet files; name one of them, or join them, as \
                           pandas.read_parquet(folder).to_parquet(file) does";
            return Err(Error::new(name, problem));
        }

        let file = File::open(path).map_err(|cause| Error::reading(&name, cause))?;
        let length = file.metadata().map_or(0, |metadata| metadata.len());
        Self::new(&name, slurp(&name, file, length, budget)?, budget)
    }

    pub fn new(name: &str, mut bytes: Vec<u8>, budget: Budget) -> Result<Self, Error> {
        if bytes.starts_with(gzip::MAGIC) {
            bytes = gunzip(name, &bytes, budget)?;
        }

        if bytes.is_empty() {
            return Err(Error::new(name, "the file is empty"));
        }
        Ok(Self { name: name.to_owned(), bytes })
    }

    /// Refuses well-known formats that would otherwise be taken for garbled text.
    pub fn refuse_foreign(&self) -> Result<(), Error> {
        for &Foreign { magic, offset, what, cure } in FOREIGN {
            if self.bytes.get(offset..).is_some_and(|rest| rest.starts_with(magic)) {
                return Err(Error::new(&self.name, format_args!("the file is {what}; {cure}")));
            }
        }
        Ok(())
    }
}

fn gunzip(name: &str, packed: &[u8], budget: Budget) -> Result<Vec<u8>, Error> {
    let members = gzip::Members::new(packed);
    let mut content = Inflating { members, packed_bytes: packed.len(), produced: 0, budget };

    let bytes = slurp(name, &mut content, 0, budget).map_err(|error| {
        let Error::Io { cause, .. } = error else { return error };
        Error::new(name, format_args!("the gzip data is damaged or cut short ({cause})"))
    })?;
    content.expansion().allow(name, content.produced.into())?;
    Ok(bytes)
}

/// The content of a gzip file, which ends early once it is too large for the part read so far. A
/// long bomb is thus refused as soon as a short one.
struct Inflating<'a> {
    members: gzip::Members<'a>,
    packed_bytes: usize,
    produced: u64,
    budget: Budget,
}

impl Inflating<'_> {
    fn expansion(&self) -> Expansion {
        Expansion::new(self.packed_bytes - self.members.bytes_left(), self.budget)
    }
}

impl Read for Inflating<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        // One byte more than is allowed shows that there are too many.
        let room = self.expansion().most_bytes.saturating_add(1) - self.produced;
        let count = (&mut self.members).take(room).read(out)?;
        self.produced += count as u64;
        Ok(count)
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
        let step = if bytes.is_empty() { known + 1 } else { known / 2 }.max(SMALLEST_STEP);
        budget.allow(name, "reading the file", bytes.len() as u128 + u128::from(step))?;
        bytes.reserve_exact(step as usize);

        let read = input.by_ref().take(step).read_to_end(&mut bytes);
        let read = read.map_err(|cause| Error::reading(name, cause))? as u64;
        if read < step {
            bytes.shrink_to_fit();
            return Ok(bytes);
        }
        known = bytes.len() as u64;
    }
}
