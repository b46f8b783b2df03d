//! Asking the system for large pages, where it gives them only on request.

/// Advises that the untouched `values` will all be used. A large matrix then takes 500 times fewer
/// page faults, which otherwise cost as much as filling it.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
pub(crate) fn prefer_large<T>(values: &mut [T]) {
    const LARGE_PAGE: usize = 2 << 20;
    let start = values.as_mut_ptr().cast::<u8>();
    let skipped = start.align_offset(LARGE_PAGE);
    let length = size_of_val(values).saturating_sub(skipped) / LARGE_PAGE * LARGE_PAGE;
    if length > 0 {
        // SAFETY: the range lies inside `values`, and this advice changes no contents. If it is
        // refused, the pages merely stay small.
        unsafe { libc::madvise(start.add(skipped).cast(), length, libc::MADV_HUGEPAGE) };
    }
}

/// Other systems need no advice, or take none.
#[cfg(not(target_os = "linux"))]
pub(crate) fn prefer_large<T>(_: &mut [T]) {}
