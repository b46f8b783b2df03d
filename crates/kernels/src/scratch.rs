//! Scratch that a thread keeps between calls, so that a warmed-up step allocates nothing.

use std::cell::Cell;
use std::thread::LocalKey;

/// The type of a thread-local that holds scratch.
pub(crate) type Kept<T> = Cell<Option<Box<T>>>;

/// Lends this thread's scratch. It is taken out meanwhile, because rayon or a custom kernel may
/// start another call on the same thread.
pub(crate) fn with_kept<T: Default, R>(
    key: &'static LocalKey<Kept<T>>,
    body: impl FnOnce(&mut T) -> R,
) -> R {
    let mut scratch = key.take().unwrap_or_default();
    let result = body(&mut scratch);
    key.set(Some(scratch));
    result
}
