//! The team of all MPI ranks.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, TryLockError};
use std::time::{Duration, Instant};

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
/// A rank that fails waits this many seconds, times ln(1 + rank), for a lower one to speak first.
const SPEAKING_DELAY: f64 = 4.0;
/// How long a rank that fails waits for another of its threads to come out of MPI.
const ABORT_PATIENCE: Duration = Duration::from_secs(2);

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
    ///
    /// # Errors
    ///
    /// If MPI was started before, or lets only the main thread call it.
    pub fn join() -> Result<Option<Self>, Error> {
        if !LAUNCHERS.iter().any(|name| std::env::var_os(name).is_some()) {
            return Ok(None);
        }

        let (universe, threading) = mpi::initialize_with_threading(Threading::Serialized)
            .ok_or(Error::invalid("MPI", "running already", "started only once"))?;
        Error::require(
            threading >= Threading::Serialized,
            "MPI's thread support",
            format!("{threading:?}"),
            "at least MPI_THREAD_SERIALIZED",
        )?;

        let world = World {
            rank: universe.world().rank() as usize,
            size: universe.world().size() as usize,
            traffic: Mutex::default(),
        };
        Ok(Some(Self { world: Arc::new(world), _universe: universe }))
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
        std::thread::sleep(Duration::from_secs_f64(SPEAKING_DELAY * (self.rank as f64).ln_1p()));
        report();

        // A call that is under way may never return, and MPI allows no second one beside it. The
        // launcher also ends the job when a rank exits without having finalised MPI.
        match lock_within(&self.traffic, ABORT_PATIENCE) {
            Some(_inside) => SimpleCommunicator::world().abort(status.into()),
            None => std::process::exit(status.into()),
        }
    }

    fn lock(&self) -> MutexGuard<'_, Traffic> {
        self.traffic.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes the lock for one sum or exchange, to which this rank gives `values` numbers.
    fn enter(&self, values: usize) -> MutexGuard<'_, Traffic> {
        let mut traffic = self.lock();
        traffic.collectives += 1;
        traffic.bytes += (size_of::<f64>() * values) as u64;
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

        let _inside = self.enter(values.len());
        let world = SimpleCommunicator::world();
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
        // A rank's message to itself never goes through MPI.
        let own = std::mem::take(&mut outgoing[self.rank]);
        let sent = outgoing.concat();
        let _inside = self.enter(sent.len());
        let world = SimpleCommunicator::world();

        // First the lengths, so that each rank can make room for what it will receive.
        let sent_lengths: Vec<i64> = outgoing.iter().map(|message| message.len() as i64).collect();
        let mut received_lengths = vec![0_i64; self.size];
        world.all_to_all_into(&sent_lengths[..], &mut received_lengths[..]);

        // Then the messages.
        let sending = self.layout(&sent_lengths);
        let receiving = self.layout(&received_lengths);
        let mut received = vec![0.0; receiving.total()];
        world.all_to_all_varcount_into(
            &Partition::new(&sent[..], &sending.lengths[..], &sending.starts[..]),
            &mut PartitionMut::new(
                &mut received[..],
                &receiving.lengths[..],
                &receiving.starts[..],
            ),
        );

        let mut incoming = receiving.split(&received);
        incoming[self.rank] = own;
        incoming
    }
}

impl World {
    /// Lays messages end to end. Ends every rank if MPI could not count their numbers.
    fn layout(&self, lengths: &[i64]) -> Layout {
        if lengths.iter().sum::<i64>() > i32::MAX.into() {
            self.abort(1, || {
                eprintln!("error: an exchange exceeds MPI's 16 GiB; use a smaller batch")
            });
        }

        let mut layout = Layout::default();
        let mut start = 0;
        for &length in lengths {
            layout.starts.push(start);
            layout.lengths.push(length as i32);
            start += length as i32;
        }
        layout
    }
}

/// Where the message of each rank lies in one buffer.
#[derive(Default)]
struct Layout {
    starts: Vec<i32>,
    lengths: Vec<i32>,
}

impl Layout {
    fn total(&self) -> usize {
        self.lengths.iter().map(|&length| length as usize).sum()
    }

    fn split(&self, buffer: &[f64]) -> Vec<Vec<f64>> {
        let places = self.starts.iter().zip(&self.lengths);
        places
            .map(|(&start, &length)| buffer[start as usize..][..length as usize].to_vec())
            .collect()
    }
}

/// Takes a lock, unless it is held for longer than `patience`, perhaps by this very thread.
fn lock_within<T>(mutex: &Mutex<T>, patience: Duration) -> Option<MutexGuard<'_, T>> {
    let start = Instant::now();
    loop {
        match mutex.try_lock() {
            Ok(guard) => return Some(guard),
            Err(TryLockError::Poisoned(poisoned)) => return Some(poisoned.into_inner()),
            Err(TryLockError::WouldBlock) if start.elapsed() >= patience => return None,
            Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(1)),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    const IS_CHILD: &str = "SKETCHMO_ABORT_CHILD";

    /// MPI is never started here, so a call of `MPI_Abort` would end with MPI's own complaint.
    #[test]
    fn an_abort_makes_no_call_beside_one_that_is_under_way() {
        if std::env::var_os(IS_CHILD).is_some() {
            let world = World { rank: 0, size: 2, traffic: Mutex::default() };
            let _inside = world.enter(1);
            std::thread::scope(|scope| scope.spawn(|| world.abort(7, || {})).join()).unwrap();
        }

        let mut child = Command::new(std::env::current_exe().unwrap());
        let output = child.arg("an_abort_makes_no_call").env(IS_CHILD, "1").output().unwrap();
        assert_eq!(output.status.code(), Some(7));
        assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    }
}
