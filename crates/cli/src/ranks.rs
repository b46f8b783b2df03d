//! The processes that run the command together. Only this file knows whether the build has MPI.

use std::process::ExitCode;

use sketchmo::linalg::{Solo, Team};

use crate::failure::{Failure, Status};
use crate::report::Account;

pub use self::build::{Launch, describe, team};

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

    /// The variables in which launchers give the number of processes.
    const SIZE_VARIABLES: [&str; 2] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE"];

    pub struct Launch;

    impl Launch {
        /// Refuses to be one of several copies that would each do the whole job and write its files.
        pub fn join() -> Result<Self, Failure> {
            let several = |name| std::env::var(name).is_ok_and(|size| size != "1");
            if SIZE_VARIABLES.into_iter().any(several) {
                let cure =
                    "this build has no MPI; install it with --features mpi, or start one process";
                return Err(Failure::Usage(cure.to_owned()));
            }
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
