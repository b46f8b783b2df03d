//! The calls to the C library that no safe interface covers.
#![allow(unsafe_code)]

use std::ffi::c_int;

/// Whether this process ignores `signal`, as it does SIGHUP under `nohup`.
#[cfg(unix)]
pub fn is_ignored(signal: c_int) -> bool {
    // SAFETY: all zeros are a valid `sigaction`, and without a new action the call only fills it.
    unsafe {
        let mut current: libc::sigaction = std::mem::zeroed();
        let is_known = libc::sigaction(signal, std::ptr::null(), &mut current) == 0;
        is_known && current.sa_sigaction == libc::SIG_IGN
    }
}

#[cfg(not(unix))]
pub fn is_ignored(_: c_int) -> bool {
    false
}

/// Under `ulimit -v`, has all threads allocate from one arena. glibc would reserve 64 MiB for each.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub fn save_address_space() {
    let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
    // SAFETY: the first call only fills `limit`, and the second takes any two numbers.
    unsafe {
        libc::getrlimit(libc::RLIMIT_AS, &mut limit);
        if limit.rlim_cur != libc::RLIM_INFINITY {
            libc::mallopt(libc::M_ARENA_MAX, 1);
        }
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub fn save_address_space() {}
