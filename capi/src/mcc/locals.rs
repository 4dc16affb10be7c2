//! The barriers on local variables.

use std::alloc::Layout;
use std::ptr::NonNull;

use tallyrc::raw::{self, Described};

use super::address::{object, tally_mcc_result};
use crate::error::{Result, TALLY_ERROR_OVERFLOW, fail, guard, null, shield};
use crate::ffi::{address_t, required};
use crate::objects::{release, retain};

// The helpers below require what the header does of the functions that call them.

/// The start of `count` locals. They are not borrowed as a slice, since a finalizer may write them.
#[inline(always)]
fn frame(locals: *const address_t, count: usize) -> Result<NonNull<address_t>> {
    if Layout::array::<address_t>(count).is_err() {
        return Err(fail(TALLY_ERROR_OVERFLOW, "there cannot be that many `locals`"));
    }
    if count == 0 { Ok(NonNull::dangling()) } else { required(locals, "locals") }
}

/// Nulls a local before it releases the object, whose finalizer may look at the local.
#[inline(always)]
unsafe fn clear(local: *mut address_t) {
    match NonNull::new(local) {
        // SAFETY: the caller's promise.
        Some(local) => unsafe { release(object(local.replace(0))) },
        None => _ = null("local"),
    }
}

/// Adds a count to `obj` (borrowed). Result: `obj`, which has that count.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_IncRef_NaiveRCFast(obj: address_t) -> tally_mcc_result {
    // SAFETY: the header's contract.
    shield(|| _ = unsafe { retain(object(obj)) });
    obj
}

/// Gives up a count on `obj` (consumed). Result: `obj`, with no count, so it may be dead.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_DecRef_NaiveRCFast(obj: address_t) -> tally_mcc_result {
    // SAFETY: the header's contract.
    shield(|| unsafe { release(object(obj)) });
    obj
}

/// Sets `*local` to 0 and releases what it held (consumed). No other thread may use `local`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_ClearLocalStackRef(local: *mut address_t) {
    // SAFETY: the header's contract.
    shield(|| unsafe { clear(local) });
}

/// Adds a count to `inc` (borrowed), then gives up one on `dec` (consumed).
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_IncDecRef_NaiveRCFast(inc: address_t, dec: address_t) {
    // SAFETY: the header's contract.
    shield(|| unsafe {
        retain(object(inc));
        release(object(dec));
    });
}

/// Adds a count to `inc` (borrowed), then clears `local` as `MCC_ClearLocalStackRef` does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_IncDecRefReset(inc: address_t, local: *mut address_t) {
    // SAFETY: the header's contract.
    shield(|| unsafe {
        retain(object(inc));
        clear(local);
    });
}

/// Clears `first`, then `second`, as `MCC_ClearLocalStackRef` does. They may be the same local.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_DecRefResetPair(first: *mut address_t, second: *mut address_t) {
    // SAFETY: the header's contract.
    shield(|| unsafe {
        clear(first);
        clear(second);
    });
}

/// Makes `obj` (borrowed) live for ever.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_SetObjectPermanent(obj: address_t) {
    // SAFETY: the header's contract.
    shield(|| _ = object(obj).map(|obj| unsafe { raw::make_permanent::<Described>(obj) }));
}

/// Sets `count` locals to 0, whatever they held.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_InitializeLocalStackRef(locals: *mut address_t, count: usize) {
    // SAFETY: the header's contract.
    guard((), || frame(locals, count).map(|first| unsafe { first.write_bytes(0, count) }));
}

/// Releases what `count` locals hold (consumed), first to last. It does not write them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_CleanupLocalStackRef(locals: *const address_t, count: usize) {
    // SAFETY: the header's contract.
    unsafe { MCC_CleanupLocalStackRefSkip(locals, count, count) };
}

/// As `MCC_CleanupLocalStackRef`, apart from the local at index `skip`, if there is one: the
/// function's result, whose count stays the caller's.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_CleanupLocalStackRefSkip(
    locals: *const address_t,
    count: usize,
    skip: usize,
) {
    guard((), || {
        let first = frame(locals, count)?;
        for index in (0..count).filter(|&index| index != skip) {
            // SAFETY: the header's contract.
            unsafe { release(object(first.add(index).read())) };
        }
        Ok(())
    });
}

/// The same as `MCC_CleanupLocalStackRef`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_CleanupLocalStackRef_NaiveRCFast(
    locals: *const address_t,
    count: usize,
) {
    // SAFETY: the header's contract.
    unsafe { MCC_CleanupLocalStackRef(locals, count) };
}

/// The same as `MCC_CleanupLocalStackRefSkip`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_CleanupLocalStackRefSkip_NaiveRCFast(
    locals: *const address_t,
    count: usize,
    skip: usize,
) {
    // SAFETY: the header's contract.
    unsafe { MCC_CleanupLocalStackRefSkip(locals, count, skip) };
}
