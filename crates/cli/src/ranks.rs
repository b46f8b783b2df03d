//! The processes that run the command together. Only this file knows whether the build has MPI.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::process::ExitCode;

use sketchmo::Snapshot;
use sketchmo::linalg::{Solo, Team};

use crate::failure::{Failure, Status};
use crate::launcher;
use crate::report::Account;

pub use self::build::{Launch, describe, team};

/// Fails on every rank unless all have read the same checkpoint, or all have found none. They would
/// otherwise be at different steps, and wait for each other for ever.
pub fn require_same_checkpoint(checkpoint: Option<&Snapshot>) -> Result<(), Failure> {
    let team = team();
    if team.size() == 1 {
        return Ok(());
    }

    // Each rank fills in its own place, so the sum shows every rank the digests of all.
    let mut digests = vec![NO_CHECKPOINT; team.size()];
    digests[team.rank()] = checkpoint.map_or(NO_CHECKPOINT, digest);
    team.sum(&mut digests);

    let Some(other) = digests.iter().position(|&digest| digest != digests[0]) else {
        return Ok(());
    };
    let problem = match digests.iter().position(|&digest| digest == NO_CHECKPOINT) {
        Some(rank) => format!("rank {rank} finds no checkpoint, but another rank has one"),
        None => format!("ranks 0 and {other} have different checkpoints"),
    };
    Err(Failure::Input(format!(
        "{problem}; put --checkpoint on a file system that all ranks share, or copy rank 0's to \
         the others"
    )))
}

const NO_CHECKPOINT: f64 = 0.0;

/// A hash of a checkpoint's arrays, as a positive whole number.
fn digest(checkpoint: &Snapshot) -> f64 {
    let mut hasher = DefaultHasher::new();
    for (name, values) in checkpoint.iter() {
        name.hash(&mut hasher);
        values.iter().for_each(|value| value.to_bits().hash(&mut hasher));
    }
    1.0 + f64::from(hasher.finish() as u32)
}

/// Refuses to be one of several copies that would each do the whole job and write its files.
fn require_one_task(cure: &str) -> Result<(), Failure> {
    if launcher::started_several_tasks() { Err(Failure::Usage(cure.to_owned())) } else { Ok(()) }
}

#[cfg(feature = "mpi")]
mod build {
    use std::sync::{Arc, OnceLock};

    use sketchmo_mpi::{Session, Traffic, World};

    use super::*;

    /// The exit status of a Rust program that panics.
    const PANIC_STATUS: u8 = 101;

    static WORLD: OnceLock<Arc<World>> = OnceLock::new();

    /// Holds MPI open, if a launcher started this process.
    pub struct Launch {
        session: Option<Session>,
    }

    impl Launch {
        pub fn join() -> Result<Self, Failure> {
            let session = Session::join()?;
            if let Some(session) = &session {
                let world = WORLD.get_or_init(|| session.world());
                // Unwinding would leave the other ranks waiting for this one.
                let report = std::panic::take_hook();
                std::panic::set_hook(Box::new(move |panic| {
                    world.abort(PANIC_STATUS, || report(panic))
                }));
            }

            if team().size() == 1 {
                require_one_task(
                    "the launcher started several tasks that MPI does not join; use mpirun or \
 srun --mpi=pmix, or start one process",
                )?;
            }
            Ok(Self { session })
        }

        /// Ends all ranks, of which one calls `report`.
        pub fn fail(self, status: Status, report: impl FnOnce() -> ExitCode) -> ExitCode {
            match self.session.as_ref().map(Session::world).filter(|world| world.size() > 1) {
                Some(world) => world.abort(status as u8, || _ = report()),
                None => report(),
            }
        }
    }

    pub fn team() -> &'static dyn Team {
        WORLD.get().map_or(&Solo, |world| &**world)
    }

    /// Adds the number of ranks and the first one's traffic.
    pub fn describe(account: &mut Account) {
        let Some(world) = WORLD.get() else { return };
        let ranks = world.size();
        let Traffic { collectives, bytes, .. } = world.traffic();
        let megabytes = bytes as f64 / 1e6;
        let sent = format!("{collectives} collectives and {megabytes:.1} MB");
        account.line("ranks", format_args!("{ranks}, with {sent} from rank 0"));

        account.key("ranks", ranks);
        account.key("collectives", collectives);
        account.key("bytes_sent", bytes);
    }
}

#[cfg(not(feature = "mpi"))]
mod build {
    use super::*;

    pub struct Launch;

    impl Launch {
        pub fn join() -> Result<Self, Failure> {
            require_one_task(
                "this build has no MPI; install it with --features mpi, or start one process",
            )?;
            Ok(Self)
        }

        pub fn fail(self, _: Status, report: impl FnOnce() -> ExitCode) -> ExitCode {
            report()
        }
    }

    pub fn team() -> &'static dyn Team {
        &Solo
    }

    pub fn describe(_: &mut Account) {}
}
