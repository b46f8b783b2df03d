//! The limit on memory.

use crate::{Error, Options};

/// The memory for factors and stored matrices when no limit is given.
const DEFAULT_BYTES: u64 = 4 << 30;

/// The bytes that factors and stored matrices may take.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Memory {
    pub bytes: u64,
}

impl Memory {
    /// What `options` leave once the data and the iterates have taken `base`.
    ///
    /// # Errors
    ///
    /// If `base` alone is over the limit.
    pub fn spare(options: &Options, base: u64) -> Result<Self, Error> {
        let Some(limit) = options.max_memory else { return Ok(Self { bytes: DEFAULT_BYTES }) };
        let refusal = Error::Memory { what: "this problem".to_string(), needed: base, limit };
        limit.checked_sub(base).map(|bytes| Self { bytes }).ok_or(refusal)
    }

    /// Refuses arrays of `bytes` that do not fit, under the limit or in the address space.
    pub fn afford(self, what: impl ToString, bytes: f64) -> Result<(), Error> {
        let needed = bytes as u64;
        let refuse = |limit| Err(Error::Memory { what: what.to_string(), needed, limit });
        if needed > self.bytes {
            return refuse(self.bytes);
        }

        // Reserving touches no page, so it is free, and it fails where an allocation would abort.
        let fits = |bytes: u64| Vec::<u8>::new().try_reserve_exact(bytes as usize).is_ok();
        let mut halves = std::iter::successors(Some(needed), |bytes| Some(bytes / 2));
        match halves.find(|&bytes| fits(bytes)) {
            Some(available) if available < needed => refuse(available),
            _ => Ok(()),
        }
    }
}
