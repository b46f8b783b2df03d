//! The limits on size, checked before anything of that size is allocated.

use std::fmt::Display;

use crate::Error;

/// Bytes of one file, after decompression.
pub(crate) const FILE_BYTES: u64 = 64 << 30;
/// Columns of a table, with a text column counted once for each of its values.
pub(crate) const COLUMNS: usize = 1 << 20;
/// Rows or columns of a Matrix Market file.
pub(crate) const SIDE: usize = 1 << 28;
/// Different values in a text column or among the labels.
pub(crate) const CATEGORIES: usize = 10_000;

/// The memory that reading one file may take.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget(pub u64);

impl Default for Budget {
    fn default() -> Self {
        Self(256 << 30)
    }
}

impl Budget {
    /// Passes if `bytes` are within the budget and the system would grant them.
    pub fn allow(self, file: &str, what: impl Display, bytes: u128) -> Result<(), Error> {
        let reason = if bytes > u128::from(self.0) {
            format!("the limit (--max-memory) is {}", size(self.0.into()))
        } else if !granted(bytes) {
            "the system does not grant that much".to_owned()
        } else {
            return Ok(());
        };
        Err(Error::new(file, format_args!("{what} needs {} of memory, but {reason}", size(bytes))))
    }

    /// The same for a dense matrix, of which `copies` exist at once.
    pub fn allow_dense(
        self,
        file: &str,
        (rows, columns): (usize, usize),
        copies: u128,
    ) -> Result<(), Error> {
        let bytes = (rows as u128 * columns as u128).saturating_mul(8 * copies);
        self.allow(file, format_args!("holding {rows} × {columns} numbers"), bytes)
    }
}

/// Asks for the memory without touching it, so that a cap such as `ulimit -v` gives an error here
/// rather than an abort later.
fn granted(bytes: u128) -> bool {
    let mut probe = Vec::<u8>::new();
    let granted = usize::try_from(bytes).is_ok_and(|bytes| probe.try_reserve_exact(bytes).is_ok());
    std::hint::black_box(&probe);
    granted
}

pub(crate) fn size(bytes: u128) -> String {
    match bytes {
        0..0x10_0000 => format!("{:.1} KiB", bytes as f64 / 1024.0),
        0x10_0000..0x4000_0000 => format!("{:.1} MiB", bytes as f64 / 1048576.0),
        _ => format!("{:.1} GiB", bytes as f64 / 1073741824.0),
    }
}
