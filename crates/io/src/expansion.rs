//! The limit on what a compressed file may expand to.

use crate::error::Error;
use crate::limits::{Budget, size};

/// Without a limit on memory from the user, any file may expand to this many bytes,
const ALWAYS_ALLOWED: u64 = 512 << 20;
/// or to this many times its size. Real tables reach 5 to 100, and one byte repeated 1,000.
const LARGEST_RATIO: u64 = 400;

/// How large the content of one compressed file may be.
#[derive(Clone, Copy)]
pub(crate) struct Expansion {
    packed_bytes: u64,
    pub most_bytes: u64,
    is_users_limit: bool,
}

impl Expansion {
    pub fn new(packed_bytes: usize, budget: Budget) -> Self {
        let packed_bytes = packed_bytes as u64;
        let by_default = ALWAYS_ALLOWED.max(packed_bytes.saturating_mul(LARGEST_RATIO));
        let users_limit = budget.users_limit();
        Self {
            packed_bytes,
            most_bytes: users_limit.unwrap_or(by_default),
            is_users_limit: users_limit.is_some(),
        }
    }

    /// Passes if the content may be this large.
    pub fn allow(self, file: &str, bytes: u128) -> Result<(), Error> {
        if bytes <= self.most_bytes.into() {
            return Ok(());
        }

        let packed = size(self.packed_bytes.into());
        let most = size(self.most_bytes.into());
        let limit = if self.is_users_limit {
            "the limit (--max-memory)"
        } else {
            "the limit for that much; if the file is sound, allow more with --max-memory"
        };
        Err(Error::new(file, format_args!("{packed} of it expands to over {most}, {limit}")))
    }
}
