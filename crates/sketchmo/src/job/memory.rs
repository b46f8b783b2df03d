//! The limit on memory: the caller's or the default, and never more than the system leaves.

use sketchmo_linalg::{Solo, Team};

use crate::machine::{self, Room, Swap};
use crate::{Error, Options};

/// The memory for factors and stored matrices when no limit is given.
const DEFAULT_BYTES: u64 = 4 << 30;
/// The share of the system's room that they may take. The rest is for scratch and the allocator.
const SHARE_OF_ROOM: f64 = 0.75;
/// That share is rounded down to this many binary digits, so that the choice of method does not
/// follow every change in what other processes use.
const ROOM_DIGITS: u32 = 3;

/// The bytes that factors and stored matrices may take.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Memory {
    pub bytes: u64,
    /// How much more than `bytes` the system would grant to a caller who raised the limit.
    beyond: Option<Room>,
}

/// What a solve needs whatever its method.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Needs {
    /// Bytes that have been allocated already.
    pub held: u64,
    /// Bytes that are still to be allocated.
    pub coming: u64,
    /// The default for factors and stored matrices, where that is more than the usual one.
    pub default: u64,
}

impl Memory {
    /// What is left once the data and the iterates have taken `coming` more bytes.
    ///
    /// # Errors
    ///
    /// If those alone are over the limit, or more than the system leaves.
    pub fn spare(options: &Options, coming: u64) -> Result<Self, Error> {
        Self::beside(Needs { coming, ..Needs::default() }, options, &Solo)
    }

    /// What is left beside `needs`. It is the same on every process of `team`. Collective.
    ///
    /// # Errors
    ///
    /// Those of [`spare`](Self::spare).
    pub fn beside(needs: Needs, options: &Options, team: &dyn Team) -> Result<Self, Error> {
        let swap = if options.max_memory.is_some() { Swap::Allowed } else { Swap::Avoided };
        Self::within(machine::room(swap, team)?, needs, options.max_memory)
    }

    fn within(room: Option<Room>, needs: Needs, limit: Option<u64>) -> Result<Self, Error> {
        const WHAT: &str = "this problem";
        let needed = needs.held.saturating_add(needs.coming);
        if let Some(Room { bytes, limit }) = room.filter(|room| room.bytes < needs.coming) {
            return Err(Error::out_of_memory(WHAT, needed, needs.held + bytes, limit.name()));
        }

        let allowed = match limit {
            None => DEFAULT_BYTES.max(needs.default),
            Some(limit) if needed <= limit => limit - needed,
            Some(limit) => return Err(Error::Memory { what: WHAT.to_string(), needed, limit }),
        };
        let Some(room) = room else { return Ok(Self { bytes: allowed, beyond: None }) };

        // A caller's limit that the system can meet is taken at its word.
        let left = room.bytes - needs.coming;
        let share = round_down((SHARE_OF_ROOM * left as f64) as u64);
        let granted = if limit.is_some() && allowed <= left { left } else { share };
        let bytes = allowed.min(granted);
        Ok(Self { bytes, beyond: Some(Room { bytes: granted - bytes, ..room }) })
    }

    /// Whether it is the system, and not the caller or the default, that sets the limit.
    pub fn is_scarce(self) -> bool {
        self.beyond.is_some_and(|room| room.bytes == 0)
    }

    /// Refuses arrays of `bytes` that do not fit, and names the limit that stands in their way.
    pub fn afford(self, what: impl ToString, bytes: f64) -> Result<(), Error> {
        let needed = bytes as u64;
        if needed <= self.bytes {
            return Ok(());
        }

        let what = what.to_string();
        Err(match self.beyond {
            Some(Room { bytes, limit }) if needed - self.bytes > bytes => {
                Error::out_of_memory(what, needed, self.bytes + bytes, limit.name())
            }
            _ => Error::Memory { what, needed, limit: self.bytes },
        })
    }
}

fn round_down(bytes: u64) -> u64 {
    let dropped_digits = (u64::BITS - bytes.leading_zeros()).saturating_sub(ROOM_DIGITS);
    bytes >> dropped_digits << dropped_digits
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::machine::Limit;

    const MIB: u64 = 1 << 20;
    const NEEDS: Needs = Needs { held: 500 * MIB, coming: 100 * MIB, default: 0 };

    fn in_cgroup(room: u64, limit: Option<u64>) -> Result<Memory, Error> {
        Memory::within(Some(Room { bytes: room * MIB, limit: Limit::Cgroup }), NEEDS, limit)
    }

    #[test]
    fn the_budget_is_the_least_of_the_default_the_limit_and_three_quarters_of_the_room() {
        let budget = |room, limit| in_cgroup(room, limit).unwrap().bytes / MIB;
        assert_eq!(budget(64_000, None), 4096);
        assert_eq!(budget(64_000, Some(1000 * MIB)), 400);
        assert_eq!(budget(100 + 256, None), 192);
        assert_eq!(budget(100 + 256, Some(1000 * MIB)), 192);
        assert_eq!(budget(100 + 256, Some(850 * MIB)), 250);
        assert_eq!(budget(100 + 270, None), 192);
    }

    #[test]
    fn a_refusal_blames_the_system_only_if_a_higher_limit_would_not_help() {
        let memory = in_cgroup(100 + 8192, None).unwrap();
        let refusal = |mib: u64| memory.afford("it", (mib * MIB) as f64).unwrap_err();
        assert!(!refusal(5000).is_out_of_memory());
        assert!(refusal(7000).is_out_of_memory());
        assert!(refusal(7000).to_string().contains("cgroup"));
        assert!(in_cgroup(99, None).unwrap_err().is_out_of_memory());
    }
}
