//! Turning a library's panic on a damaged file into an error.
//!
//! The libraries check much, but trust some of a file's counts and offsets.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use crate::error::Error;

thread_local! {
    static IS_SHIELDED: Cell<bool> = const { Cell::new(false) };
}

/// Runs `read`. If that panics on this thread, nothing is printed and `file` is called damaged.
pub(super) fn shielded<T>(file: &str, read: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
    silence_shielded_panics();

    let was_shielded = IS_SHIELDED.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(read));
    IS_SHIELDED.set(was_shielded);

    outcome.unwrap_or_else(|_| Err(Error::new(file, "the file is damaged; copy or write it again")))
}

/// Any other panic goes to the hook that was there before.
fn silence_shielded_panics() {
    static INSTALLED: Once = Once::new();
    INSTALLED.call_once(|| {
        let earlier = panic::take_hook();
        panic::set_hook(Box::new(move |details| {
            if !IS_SHIELDED.get() {
                earlier(details);
            }
        }));
    });
}
