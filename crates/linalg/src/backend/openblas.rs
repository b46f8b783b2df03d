//! Keeping OpenBLAS from starting threads inside rayon's.
#![allow(unsafe_code)]

use std::ffi::c_int;
use std::sync::Once;

/// What `openblas_get_parallel` returns in a build that uses OpenMP.
const OPENMP: c_int = 2;

unsafe extern "C" {
    fn openblas_set_num_threads(count: c_int);
    safe fn openblas_get_parallel() -> c_int;
}

/// Makes the calls from this thread run on this thread alone.
pub(super) fn use_one_thread() {
    static IN_PROCESS: Once = Once::new();
    thread_local! {
        static IN_THREAD: Once = const { Once::new() };
    }

    // SAFETY: the function takes any positive count, and no call of ours has begun.
    IN_PROCESS.call_once(|| unsafe { openblas_set_num_threads(1) });

    // An OpenMP build asks OpenMP at each call, and OpenMP keeps a count for each thread.
    IN_THREAD.with(|once| {
        once.call_once(|| {
            if openblas_get_parallel() == OPENMP {
                limit_openmp();
            }
        });
    });
}

/// Looks the function up at run time, because other builds of OpenBLAS bring no OpenMP to link to.
#[cfg(unix)]
fn limit_openmp() {
    type SetThreads = unsafe extern "C" fn(c_int);

    // SAFETY: the name ends in a zero. OpenMP gives a function of that name this signature, and a
    // null pointer becomes `None`.
    unsafe {
        let address = libc::dlsym(libc::RTLD_DEFAULT, c"omp_set_num_threads".as_ptr());
        if let Some(set) = std::mem::transmute::<*mut libc::c_void, Option<SetThreads>>(address) {
            set(1);
        }
    }
}

#[cfg(not(unix))]
fn limit_openmp() {}
