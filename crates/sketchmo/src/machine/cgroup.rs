//! The memory that Linux's control groups leave, in versions 1 and 2.
//!
//! A container has its limit at the root of what it sees. Slurm and systemd set theirs on a group
//! some levels above the process, so every group from the process's own to the root counts.

use std::path::{Path, PathBuf};

use super::{number_after, read};

/// Version 1 writes "no limit" as a number above this.
const UNLIMITED: u64 = 1 << 62;

/// What one version calls things.
struct Version {
    /// The hierarchy's folder in /sys/fs/cgroup.
    folder: &'static str,
    /// Each is a limit. Above `memory.high` a process is not killed, but all but stopped.
    limits: &'static [&'static str],
    usage: &'static str,
    /// The lines of `memory.stat` that count cached files, which give way to the process.
    cache: [&'static str; 2],
}

const VERSION_1: Version = Version {
    folder: "memory",
    limits: &["memory.limit_in_bytes"],
    usage: "memory.usage_in_bytes",
    cache: ["total_inactive_file ", "total_active_file "],
};
const VERSION_2: Version = Version {
    folder: "",
    limits: &["memory.max", "memory.high"],
    usage: "memory.current",
    cache: ["inactive_file ", "active_file "],
};

/// The least bytes that any group of this process leaves, if one has a limit.
pub(super) fn room() -> Option<u64> {
    room_under(Path::new("/sys/fs/cgroup"), &read("/proc/self/cgroup"))
}

/// `membership` has a line `number:controllers:path` for each hierarchy.
fn room_under(root: &Path, membership: &str) -> Option<u64> {
    let rooms = membership.lines().filter_map(|line| {
        let (_, line) = line.split_once(':')?;
        let (controllers, path) = line.split_once(':')?;
        let version = match controllers {
            "" => &VERSION_2,
            _ if controllers.split(',').any(|name| name == "memory") => &VERSION_1,
            _ => return None,
        };

        let top = root.join(version.folder);
        let groups = Path::new(path.trim_start_matches('/')).ancestors();
        groups.filter_map(|group| version.room_in(top.join(group))).min()
    });
    rooms.min()
}

impl Version {
    fn room_in(&self, group: PathBuf) -> Option<u64> {
        let number = |file: &str| read(group.join(file)).trim().parse::<u64>().ok();
        let limits = self.limits.iter().filter_map(|file| number(file));
        let limit = limits.min().filter(|&limit| limit < UNLIMITED)?;

        let statistics = read(group.join("memory.stat"));
        let cache: u64 = self.cache.iter().filter_map(|line| number_after(&statistics, line)).sum();
        let used = number(self.usage).unwrap_or(0).saturating_sub(cache);
        Some(limit.saturating_sub(used))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn room_among(files: &[(&str, &str)], membership: &str) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        for (name, content) in files {
            let path = root.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, content).unwrap();
        }
        room_under(root.path(), membership)
    }

    #[test]
    fn a_limit_above_the_process_counts_and_cached_files_do_not() {
        let files = [
            ("job/memory.max", "1000\n"),
            ("job/memory.current", "700\n"),
            ("job/memory.stat", "anon 200\ninactive_file 400\nactive_file 100\n"),
            ("job/step/memory.max", "max\n"),
            ("job/step/task/memory.high", "900\n"),
        ];
        assert_eq!(room_among(&files, "0::/job/step/task\n"), Some(800));
        assert_eq!(room_among(&files[3..], "0::/job/step/task\n"), Some(900));
        assert_eq!(room_among(&files, "0::/other\n"), None);
    }

    #[test]
    fn a_container_of_version_1_has_its_limit_at_the_root() {
        let membership = "5:cpu:/docker/1f\n4:memory:/docker/1f\n0::/\n";
        let limited =
            [("memory/memory.limit_in_bytes", "500\n"), ("memory/memory.usage_in_bytes", "120\n")];
        let unlimited = [("memory/memory.limit_in_bytes", "9223372036854771712\n")];
        assert_eq!(room_among(&limited, membership), Some(380));
        assert_eq!(room_among(&unlimited, membership), None);
    }
}
