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
