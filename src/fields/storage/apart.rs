//! Keeping thread-locals out of the functions that a box or a sink is inlined into.

/// Calls `work` in a function of its own.
///
/// A box may come back from `out` on another thread, and a compiler may keep a thread-local's
/// address across a call. So the calls of a box use thread-locals only out of line. Unlike a plain
/// `#[inline(never)]` function, this is compiled with its caller, unless this crate uses the same
/// closure; in an executable a thread-local then takes one instruction and no saved registers.
#[inline(never)]
pub(crate) fn apart<A, B, R>(first: A, second: B, work: impl FnOnce(A, B) -> R) -> R {
    work(first, second)
}
