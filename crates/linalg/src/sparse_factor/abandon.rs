//! Waiting for work that cannot be interrupted, in a way that can.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use faer::Par;
use rayon::ThreadPoolBuilder;

use crate::{Poll, Stopped};

/// Work of fewer predicted seconds is done on the spot, and on one thread, which is faster for it.
const SHORT_SECONDS: f64 = 0.5;
/// The seconds for each entry that finding an order can take, as it does on a random graph.
pub(super) const ORDER_SECONDS_PER_ENTRY: f64 = 2e-6;
/// The time between two polls.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// The result of `work`. If that may take many `seconds`, it gets as many new threads as the caller has, and is
/// left to them if `poll` breaks.
pub(super) fn unless_stopped<T: Send + 'static>(
    seconds: f64,
    poll: &mut Poll<'_>,
    work: impl FnOnce(Par) -> T + Send + 'static,
) -> Result<T, Stopped> {
    if poll().is_break() {
        return Err(Stopped);
    }
    if seconds < SHORT_SECONDS {
        return Ok(work(Par::Seq));
    }

    // Without a handler a panic would abort the process. With it, the channel closes.
    let threads = rayon::current_num_threads();
    let pool = ThreadPoolBuilder::new().num_threads(threads).panic_handler(drop).build();
    let Ok(pool) = pool else { return Ok(work(Par::Seq)) };

    let parallelism = if threads > 1 { Par::rayon(threads) } else { Par::Seq };
    let (sender, receiver) = mpsc::channel();
    pool.spawn(move || drop(sender.send(work(parallelism))));
    loop {
        match receiver.recv_timeout(POLL_INTERVAL) {
            Ok(result) => return Ok(result),
            Err(RecvTimeoutError::Disconnected) => panic!("a sparse factorisation panicked"),
            Err(RecvTimeoutError::Timeout) if poll().is_break() => return Err(Stopped),
            Err(RecvTimeoutError::Timeout) => {}
        }
    }
}
