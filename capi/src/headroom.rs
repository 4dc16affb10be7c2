//! Failing cleanly in set-up calls, whose Rust collections would abort if memory ran out.
//!
//! Such a call first asks the system allocator for more than it can need, and gives that back. It
//! then aborts only if another thread or a callback takes the memory in between.

use std::ffi::{CStr, c_char};
use std::hint::black_box;

use crate::error::{Result, TALLY_ERROR_NO_MEMORY, fail};

/// Covers the allocations whose size does not depend on the arguments.
const FIXED: usize = 16 << 10;

/// Checks that `bytes`, and the fixed part, can be allocated for the thing called `name`.
pub(crate) fn ensure(bytes: usize, name: &str) -> Result<()> {
    let mut probe = Vec::<u8>::new();
    (probe.try_reserve_exact(bytes.saturating_add(FIXED)))
        .map_err(|_| fail(TALLY_ERROR_NO_MEMORY, format_args!("no memory for {name}")))?;
    // Or the compiler would remove the allocation.
    black_box(&mut probe);
    Ok(())
}

/// The length of a string, or 0 for null.
///
/// # Safety
/// `string` is null or terminated.
pub(crate) unsafe fn length(string: *const c_char) -> usize {
    // SAFETY: the caller's promise.
    if string.is_null() { 0 } else { unsafe { CStr::from_ptr(string) }.count_bytes() }
}

/// The most that one entry of a list takes, with the copies of its name, while the list grows.
///
/// # Safety
/// As for [`length`].
pub(crate) unsafe fn named_entry(name: *const c_char) -> usize {
    // SAFETY: the caller's promise. A byte that is not UTF-8 becomes three.
    unsafe { length(name) }.saturating_mul(16).saturating_add(512)
}
