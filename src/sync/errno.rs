//! Leaving the caller's `errno` as it was. On Windows, that is `GetLastError`.

/// Runs `work`, which calls the system or an allocator, and puts `errno` back afterwards. Even a
/// call that succeeds may change it. Users' code does not belong in `work`: its changes must show.
#[inline]
pub(crate) fn keeping_errno<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(any(unix, windows))]
    let before = errno::errno();
    let result = work();
    #[cfg(any(unix, windows))]
    errno::set_errno(before);
    result
}
