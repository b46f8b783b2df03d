//! The limits on size, checked before anything of that size is allocated.

use std::fmt::Display;

use crate::error::Error;

/// Bytes of one file, after decompression.
pub(crate) const FILE_BYTES: u64 = 64 << 30;
/// Columns of a table, with a text column counted once for each of its values.
pub(crate) const COLUMNS: usize = 1 << 20;
/// The indices of features that stay sparse. A model file holds them exactly.
pub(crate) const SPARSE_INDICES: u64 = 1 << 48;
/// Rows or columns of a Matrix Market file.
const SIDE: u64 = 1 << 28;
/// Different values in a text column or among the labels.
pub(crate) const CATEGORIES: usize = 10_000;

/// The bytes of a sparse matrix for each entry: a triplet, and both compressed forms.
const SPARSE_ENTRY_BYTES: u128 = 48;
/// The same for each row and each column, which have offsets in the compressed forms.
pub(crate) const SPARSE_SIDE_BYTES: u128 = 16;

const KIB: u128 = 1 << 10;
const MIB: u128 = 1 << 20;
const GIB: u128 = 1 << 30;
/// Finding the available memory reads several files, which takes longer than filling less than this.
const WORTH_ASKING: u128 = 4 * MIB;

/// The memory that reading one file may take.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget {
    bytes: u64,
    is_given: bool,
}

impl Default for Budget {
    fn default() -> Self {
        Self { bytes: 256 << 30, is_given: false }
    }
}

impl Budget {
    /// The limit that a user has set.
    pub fn given(bytes: u64) -> Self {
        Self { bytes, is_given: true }
    }

    pub fn users_limit(self) -> Option<u64> {
        self.is_given.then_some(self.bytes)
    }

    /// Passes if `bytes` are within the budget and the system would grant them.
    pub fn allow(self, file: &str, what: impl Display, bytes: u128) -> Result<(), Error> {
        let is_over_limit = bytes > u128::from(self.bytes);
        let reason = if is_over_limit && self.is_given {
            format!("the limit (--max-memory) is {}", size(self.bytes.into()))
        } else if let Some(available) = available_if_short_of(bytes) {
            format!("the system leaves only {}", size(available))
        } else if is_over_limit {
            format!("the default limit (--max-memory) is {}", size(self.bytes.into()))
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
        rows: usize,
        columns: usize,
        copies: u128,
    ) -> Result<(), Error> {
        let bytes = (rows as u128 * columns as u128).saturating_mul(8 * copies);
        self.allow(file, format_args!("holding {rows} × {columns} numbers"), bytes)
    }

    /// The same for a sparse matrix that is made from this many triplets.
    pub fn allow_sparse(
        self,
        file: &str,
        rows: usize,
        columns: usize,
        entries: usize,
    ) -> Result<(), Error> {
        let bytes =
            SPARSE_ENTRY_BYTES * entries as u128 + SPARSE_SIDE_BYTES * (rows + columns) as u128;
        self.allow(file, format_args!("a sparse {rows} × {columns} matrix"), bytes)
    }
}

/// Refuses the shape that a header claims, if it is empty or over the limit.
pub(crate) fn check_sides(rows: u64, columns: u64) -> Result<(), String> {
    if rows.min(columns) == 0 || rows.max(columns) > SIDE {
        return Err(format!("the matrix is {rows} × {columns}, but a side must be 1 to {SIDE}"));
    }
    Ok(())
}

pub(crate) fn too_wide(file: &str, columns: usize) -> Error {
    Error::new(file, format_args!("{columns} columns are over the limit of {COLUMNS}"))
}

/// What the RAM and the cgroups leave, if that is less than `bytes`. The system would grant more,
/// and then kill the process that used it.
fn available_if_short_of(bytes: u128) -> Option<u128> {
    if bytes < WORTH_ASKING {
        return None;
    }
    sketchmo::available_memory().map(u128::from).filter(|&available| available < bytes)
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
        ..MIB => format!("{:.1} KiB", bytes as f64 / KIB as f64),
        MIB..GIB => format!("{:.1} MiB", bytes as f64 / MIB as f64),
        GIB.. => format!("{:.1} GiB", bytes as f64 / GIB as f64),
    }
}
