//! Ctrl-C, SIGTERM and a closed terminal: a run stops at its next iteration, and anything else at
//! once.

use std::ffi::c_int;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

use crate::console::Console;
use crate::failure::Status;
use crate::system;

const STOPPING_SIGNALS: &[c_int] = &[
    SIGINT,
    SIGTERM,
    #[cfg(unix)]
    signal_hook::consts::SIGHUP,
];

/// A second signal within this time counts as the first: `timeout` and job schedulers send two.
const GRACE: Duration = Duration::from_secs(1);
/// The time between looks for a first signal.
const POLL_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Clone)]
pub struct Signals {
    received: Arc<AtomicBool>,
    /// Whether a signal ends the process at once.
    exits: Arc<AtomicBool>,
}

impl Signals {
    /// From now on a signal ends the process with status 130. One that the process was started to
    /// ignore, by `nohup` or as a shell's background job, stays ignored.
    pub fn install() -> Self {
        let signals = Self { received: Arc::default(), exits: Arc::new(true.into()) };

        // If a handler is refused, the signal ends the process as it does by default.
        for &signal in STOPPING_SIGNALS.iter().filter(|&&signal| !system::is_ignored(signal)) {
            let _ = flag::register_conditional_shutdown(
                signal,
                Status::Interrupted as i32,
                signals.exits.clone(),
            );
            let _ = flag::register(signal, signals.received.clone());
        }

        // With a handler, a write past the limit on file size fails rather than kills.
        #[cfg(unix)]
        let _ = flag::register(signal_hook::consts::SIGXFSZ, Arc::default());
        signals
    }

    /// From now on a signal is only recorded. Another, after `GRACE`, ends the process.
    pub fn defer(&self, console: Console) {
        let deferred_already = !self.exits.swap(false, SeqCst);
        if deferred_already {
            return;
        }

        let signals = self.clone();
        let _ = thread::Builder::new().spawn(move || {
            while !signals.received() {
                thread::sleep(POLL_INTERVAL);
            }
            thread::sleep(GRACE);
            signals.exits.store(true, SeqCst);
            console.tell("stopping after this step; interrupt again to quit at once");
        });
    }

    pub fn received(&self) -> bool {
        self.received.load(SeqCst)
    }
}
