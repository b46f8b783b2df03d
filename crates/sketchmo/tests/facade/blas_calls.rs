//! Proves that the `blas` backend reaches the system's library, and that `faer` does not.
//!
//! The linker prefers the two routines defined here to those of the shared library. They count the
//! call and pass it on.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::ffi::{CStr, c_char, c_int, c_void};

use sketchmo::{Family, KernelRidge, MethodName, Options};
use sketchmo_testing::random;

thread_local! {
    static CALLS: Cell<[u64; 2]> = const { Cell::new([0; 2]) };
}

unsafe extern "C" {
    fn dlsym(handle: *mut c_void, name: *const c_char) -> *mut c_void;
    safe fn openblas_get_num_threads() -> c_int;
}

/// The shared library's routine of this name.
fn original(name: &CStr) -> usize {
    const RTLD_NEXT: isize = -1;
    // SAFETY: the handle is one that dlsym defines, and the name ends in a zero.
    let address = unsafe { dlsym(RTLD_NEXT as *mut c_void, name.as_ptr()) };
    assert!(!address.is_null(), "no shared library has {name:?}");
    address as usize
}

macro_rules! counted {
    ($slot:literal, $symbol:literal, $name:ident($($argument:ident: $type:ty),*)) => {
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name($($argument: $type),*) {
            type Routine = unsafe extern "C" fn($($type),*);
            static ADDRESS: std::sync::LazyLock<usize> = std::sync::LazyLock::new(|| original($symbol));
            let mut calls = CALLS.get();
            calls[$slot] += 1;
            CALLS.set(calls);
            // SAFETY: the original has this signature, and the caller met its conditions.
            unsafe { std::mem::transmute::<usize, Routine>(*ADDRESS)($($argument),*) }
        }
    };
}

counted!(0, c"dpotrf_", dpotrf_(
    triangle: *const c_char, n: *const c_int, a: *mut f64, lda: *const c_int, info: *mut c_int
));
counted!(1, c"cblas_dtrsm", cblas_dtrsm(
    order: c_int, side: c_int, triangle: c_int, transposed: c_int, unit: c_int, m: c_int, n: c_int,
    alpha: f64, a: *const f64, lda: c_int, b: *mut f64, ldb: c_int
));

#[test]
fn the_blas_backend_calls_lapack_and_cblas_for_every_block_and_faer_never_does() {
    let calls = |backend: &str| {
        let options = Options::new().method(MethodName::Cd).block_size(8).max_iterations(5);
        let estimator = KernelRidge::new(Family::Rbf).options(options.backend(backend.to_string()));
        rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap().install(|| {
            estimator.fit(&random(50, 3, 1), &random(50, 1, 2)).unwrap();
            CALLS.get()
        })
    };
    // A block takes one factorisation and two triangular solves.
    assert_eq!(calls("blas"), [5, 10]);
    assert_eq!(calls("faer"), [0, 0]);
    assert_eq!(openblas_get_num_threads(), 1);
}
