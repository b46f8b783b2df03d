//! How much more memory this process can take, by the RAM, its cgroups and its `ulimit`s.

mod cgroup;
mod ulimit;

use std::fs;
use std::path::Path;

use sketchmo_linalg::Team;
use sysinfo::{MemoryRefreshKind, System};

use crate::Error;

pub use self::ulimit::threads_that_fit;

/// A limit that no option can raise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Limit {
    Ram,
    Cgroup,
    AddressSpace,
    Data,
}

impl Limit {
    const ALL: [Self; 4] = [Self::Ram, Self::Cgroup, Self::AddressSpace, Self::Data];

    pub fn name(self) -> &'static str {
        match self {
            Self::Ram => "the machine's RAM",
            Self::Cgroup => "the cgroup of this job or container",
            Self::AddressSpace => "ulimit -v",
            Self::Data => "ulimit -d",
        }
    }
}

/// What one limit leaves of the memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Room {
    pub bytes: u64,
    pub limit: Limit,
}

/// Whether free swap counts as RAM.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Swap {
    Avoided,
    Allowed,
}

/// The bytes that this process can still take: the least that the RAM with its swap, the process's
/// cgroups and its `ulimit -v` and `-d` leave. It is `None` where none of them is known.
pub fn available_memory() -> Option<u64> {
    tightest(Swap::Allowed, 1).map(|room| room.bytes)
}

/// The least room that any process of `team` has, once the threads of the current pool have their
/// buffers. Collective.
///
/// # Errors
///
/// If a `ulimit` has no room for those buffers.
pub(crate) fn room(swap: Swap, team: &dyn Team) -> Result<Option<Room>, Error> {
    ulimit::make_thread_buffers()?;
    if team.size() == 1 {
        return Ok(tightest(swap, 1));
    }

    let hosts = gather(team, host_number());
    let neighbours = hosts.iter().filter(|&&host| host == hosts[team.rank()]).count();
    let own = tightest(swap, neighbours as u64);

    let bytes = gather(team, own.map_or(f64::INFINITY, |room| room.bytes as f64));
    let limits = gather(team, own.map_or(0.0, |room| f64::from(room.limit as u8)));
    let known = bytes.iter().zip(limits).filter(|(bytes, _)| bytes.is_finite());
    let rooms = known
        .map(|(&bytes, limit)| Room { bytes: bytes as u64, limit: Limit::ALL[limit as usize] });
    Ok(rooms.min_by_key(|room| room.bytes))
}

/// `sharers` processes, this one among them, divide the RAM and the cgroups between them.
fn tightest(swap: Swap, sharers: u64) -> Option<Room> {
    let ram = ram(swap).map(|bytes| Room { bytes: bytes / sharers, limit: Limit::Ram });
    let cgroup = cgroup::room().map(|bytes| Room { bytes: bytes / sharers, limit: Limit::Cgroup });
    [ram, cgroup, ulimit::room()].into_iter().flatten().min_by_key(|room| room.bytes)
}

fn ram(swap: Swap) -> Option<u64> {
    let mut system = System::new();
    system.refresh_memory_specifics(MemoryRefreshKind::everything());
    if system.total_memory() == 0 {
        return None;
    }

    // macOS compresses and swaps on demand, so what it calls available is far less than it grants.
    if cfg!(target_vendor = "apple") {
        return Some(system.total_memory());
    }
    let swap = if swap == Swap::Allowed { system.free_swap() } else { 0 };
    Some(system.available_memory() + swap)
}

/// Every process's `value`, by rank. Collective.
fn gather(team: &dyn Team, value: f64) -> Vec<f64> {
    let mut values = vec![0.0; team.size()];
    values[team.rank()] = value;
    team.sum(&mut values);
    values
}

/// A number that the processes of one machine share, and those of another almost surely do not.
fn host_number() -> f64 {
    let name = System::host_name().unwrap_or_default();
    let mix = |hash: u32, byte| hash.wrapping_mul(0x0100_0193) ^ u32::from(byte);
    name.bytes().fold(0, mix).into()
}

/// A file in which Linux describes the process or the machine. Elsewhere it is empty.
fn read(path: impl AsRef<Path>) -> String {
    fs::read_to_string(path).unwrap_or_default()
}

/// The number that follows `label` at the start of a line, unless a word such as "unlimited" does.
fn number_after(text: &str, label: &str) -> Option<u64> {
    let rest = text.lines().find_map(|line| line.strip_prefix(label))?;
    rest.split_whitespace().next()?.parse().ok()
}
