//! The team of all MPI ranks.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use mpi::Threading;
use mpi::collective::SystemOperation;
use mpi::datatype::{Partition, PartitionMut};
use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Root};
use sketchmo_linalg::{Error, Team};

/// Variables that Open MPI, MPICH and Slurm's PMIx set for the processes that they launch.
const LAUNCHERS: [&str; 3] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK"];
/// MPI counts in 32 bits, so longer sums go in pieces.
const PIECE: usize = 1 << 27;

/// MPI, from its start until this is dropped. Keep it on the main thread.
pub struct Session {
    world: Arc<World>,
    _universe: Universe,
}

/// All ranks, as a [`Team`].
#[derive(Debug)]
pub struct World {
    rank: usize,
    size: usize,
    /// Held during each call, since MPI allows one thread in at a time.
    traffic: Mutex<Traffic>,
}

/// What one rank has communicated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// Sums and exchanges. Each is two MPI collectives.
    pub collectives: u64,
    /// The bytes that it put into them for other ranks.
    pub bytes: u64,
}

impl Session {
    /// Starts MPI if a launcher started this process.
    pub fn join() -> Result<Option<Self>, Error> {
        if !LAUNCHERS.iter().any(|name| std::env::var_os(name).is_some()) {
            return Ok(None);
        }
        let (universe, threading) = mpi::initialize_with_threading(Threading::Serialized)
            .ok_or(Error::invalid("MPI", "running already", "started only once"))?;
        let (enough, level) = (threading >= Threading::Serialized, format!("{threading:?}"));
        Error::require(enough, "MPI's thread support", level, "at least MPI_THREAD_SERIALIZED")?;
        let (rank, size) = (universe.world().rank() as usize, universe.world().size() as usize);
        Ok(Some(Self {
            world: Arc::new(World { rank, size, traffic: Mutex::default() }),
            _universe: universe,
        }))
    }

    /// The team. It must not communicate once the session has been dropped.
    pub fn world(&self) -> Arc<World> {
        Arc::clone(&self.world)
    }
}

impl World {
    /// What this rank has communicated so far.
    pub fn traffic(&self) -> Traffic {
        *self.lock()
    }

    /// Ends every rank with `status`, after calling `report` on just one of those that failed.
    ///
    /// The others may be waiting in any collective, so the ranks cannot agree on a speaker. Instead
    /// each waits a time that grows with its number, and the first to speak ends the rest.
    pub fn abort(&self, status: u8, report: impl FnOnce()) -> ! {
        std::thread::sleep(Duration::from_secs_f64(4.0 * (self.rank as f64).ln_1p()));
        report();
        SimpleCommunicator::world().abort(status.into())
    }

    fn lock(&self) -> MutexGuard<'_, Traffic> {
        self.traffic.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn enter(&self, values: usize) -> MutexGuard<'_, Traffic> {
        let mut traffic = self.lock();
        traffic.collectives += 1;
        traffic.bytes += 8 * values as u64;
        traffic
    }
}

impl Team for World {
    fn rank(&self) -> usize {
        self.rank
    }

    fn size(&self) -> usize {
        self.size
    }

    fn sum(&self, values: &mut [f64]) {
        if self.size == 1 || values.is_empty() {
            return;
        }
        let (_inside, world) = (self.enter(values.len()), SimpleCommunicator::world());
        let root = world.process_at_rank(0);
        // Not MPI_Allreduce, which may round differently on each rank.
        for piece in values.chunks_mut(PIECE) {
            if self.rank == 0 {
                root.reduce_into_root(&piece.to_vec()[..], piece, SystemOperation::sum());
            } else {
                root.reduce_into(&*piece, SystemOperation::sum());
            }
            root.broadcast_into(piece);
        }
    }

    fn exchange(&self, mut outgoing: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
        let own = std::mem::take(&mut outgoing[self.rank]);
        let (sent, world) = (outgoing.concat(), SimpleCommunicator::world());
        let _inside = self.enter(sent.len());
        let counts: Vec<i64> = outgoing.iter().map(|message| message.len() as i64).collect();
        let mut expected = vec![0i64; self.size];
        world.all_to_all_into(&counts[..], &mut expected[..]);
        let ((counts, starts), (expected, places)) = (self.layout(&counts), self.layout(&expected));
        let mut received = vec![0.0; expected.iter().map(|&count| count as usize).sum()];
        world.all_to_all_varcount_into(
            &Partition::new(&sent[..], counts, starts),
            &mut PartitionMut::new(&mut received[..], &expected[..], &places[..]),
        );
        let message =
            |(&at, &count): (&i32, &i32)| received[at as usize..][..count as usize].to_vec();
        let mut incoming: Vec<Vec<f64>> = places.iter().zip(&expected).map(message).collect();
        incoming[self.rank] = own;
        incoming
    }
}

impl World {
    /// The lengths and starts of messages laid end to end.
    fn layout(&self, counts: &[i64]) -> (Vec<i32>, Vec<i32>) {
        if counts.iter().sum::<i64>() > i32::MAX.into() {
            self.abort(1, || {
                eprintln!("error: an exchange exceeds MPI's 16 GiB; use a smaller batch")
            });
        }
        let starts = counts
            .iter()
            .scan(0, |next, &count| Some(std::mem::replace(next, *next + count) as i32));
        (counts.iter().map(|&count| count as i32).collect(), starts.collect())
    }
}
