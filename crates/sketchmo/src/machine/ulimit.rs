//! The memory that `ulimit -v` and `ulimit -d` leave.
//!
//! They count memory that is reserved and never touched, of which each thread has much: at its first
//! matrix product, faer reserves twice the machine's last-level cache, and aborts if it cannot.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fs;

use sketchmo_linalg::{Faer, Routines};

use super::{Limit, Room, number_after, read};
use crate::{Error, Matrix};

/// What the allocator reserves for a thread that is to have an arena of its own, and its stack.
const ARENA_AND_STACK: u64 = 66 << 20;
/// The last-level cache to assume where the system tells of none.
const ASSUMED_CACHE: u64 = 32 << 20;
/// Bytes that must be left beside the threads' buffers, for all that is too small to be counted.
const SMALL_ARRAYS: u64 = 4 << 20;
/// A product of matrices of this order is past those that faer makes without its buffer.
const LARGE_PRODUCT: usize = 64;

thread_local! {
    static HAS_BUFFER: Cell<bool> = const { Cell::new(false) };
}

/// The number of threads to start, if one for each core would reserve more than half of what
/// `ulimit -v` or `ulimit -d` leaves. It is at least 1.
pub fn threads_that_fit() -> Option<usize> {
    let most = (room()?.bytes / 2 / (buffer_bytes() + ARENA_AND_STACK)) as usize;
    let cores = std::thread::available_parallelism().ok()?.get();
    (most < cores).then_some(most.max(1))
}

/// What the tighter of the two limits leaves, if one is set.
pub(super) fn room() -> Option<Room> {
    let limits = read("/proc/self/limits");
    let room_under = |limit, name, usage| {
        let most = number_after(&limits, name)?;
        let used_kib = number_after(&read("/proc/self/status"), usage)?;
        Some(Room { bytes: most.saturating_sub(used_kib << 10), limit })
    };

    let address_space = room_under(Limit::AddressSpace, "Max address space", "VmSize:");
    let data = room_under(Limit::Data, "Max data size", "VmData:");
    address_space.into_iter().chain(data).min_by_key(|room| room.bytes)
}

/// Under a limit, has each thread of the current pool reserve its buffer now, so that what is left
/// can be measured.
///
/// # Errors
///
/// If there is no room for them.
pub(super) fn make_thread_buffers() -> Result<(), Error> {
    if room().is_none() {
        return Ok(());
    }

    let lacking =
        rayon::broadcast(|_| !HAS_BUFFER.get()).into_iter().filter(|&lacks| lacks).count();
    let Some(room) = room().filter(|_| lacking > 0) else { return Ok(()) };
    let needed = lacking as u64 * buffer_bytes() + SMALL_ARRAYS;
    if needed > room.bytes {
        let what = match lacking {
            1 => "a thread's buffer for matrix products".to_string(),
            _ => format!("running {lacking} threads"),
        };
        return Err(Error::out_of_memory(what, needed, room.bytes, room.limit.name()));
    }

    rayon::broadcast(|_| {
        let zeros = Matrix::<f64>::zeros(LARGE_PRODUCT, LARGE_PRODUCT);
        Faer.add_product(zeros.clone().view_mut(), 1.0, zeros.view(), zeros.view());
        HAS_BUFFER.set(true);
    });
    Ok(())
}

fn buffer_bytes() -> u64 {
    let processors = fs::read_dir("/sys/devices/system/cpu").into_iter().flatten().flatten();

    // Each cache is listed by every processor that shares it.
    let mut caches = BTreeMap::new();
    for processor in processors {
        let cache = processor.path().join("cache/index3");
        if let Ok(kib) = read(cache.join("size")).trim().trim_end_matches('K').parse::<u64>() {
            caches.insert(read(cache.join("shared_cpu_list")), kib << 10);
        }
    }
    2 * if caches.is_empty() { ASSUMED_CACHE } else { caches.values().sum() }
}
