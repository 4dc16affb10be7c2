//! Activations and scopes.

mod open;

use std::alloc::Layout;
use std::ffi::c_void;
use std::ptr::{self, NonNull};

use open::Open;
use tallyrc::raw::{self, Described};

use crate::error::{
    Failed, Result, TALLY_ERROR_NO_MEMORY, fail, guard, null, shield, status, tally_status,
};
use crate::ffi::{from_c, required, to_c};
use crate::objects::release;

/// An open activation or scope. Only the thread that it is on may use it: any other gets
/// `TALLY_ERROR_WRONG_THREAD`. The callbacks that its own end runs get `TALLY_ERROR_INVALID`.
pub struct tally_activation {
    _opaque: (),
}

/// A place on a clean-up list.
pub struct tally_entry {
    _opaque: (),
}

/// What `tally_defer` runs.
pub type tally_cleanup = Option<unsafe extern "C" fn(context: *mut c_void)>;

/// # Safety
/// `activation` is null or has not ended.
#[inline]
unsafe fn open(activation: *mut tally_activation, name: &str) -> Result<Open> {
    // SAFETY: the caller's promise.
    unsafe { Open::from_raw(required(activation, name)?.cast()) }
}

#[cold]
fn no_entry() -> Failed {
    fail(TALLY_ERROR_NO_MEMORY, "no memory for a clean-up entry")
}

/// Starts an activation on this thread. Activations may overlap in any order.
///
/// Result: to be passed to `tally_activation_leave`. Null with `TALLY_ERROR_NO_MEMORY` on failure.
#[unsafe(no_mangle)]
pub extern "C" fn tally_activation_enter() -> *mut tally_activation {
    guard(ptr::null_mut(), || Ok(Open::enter(None)?.into_raw().cast()))
}

/// Starts a scope: an activation with a list of its own that ends, at the latest, with `parent`.
///
/// Result: as for `tally_activation_enter`; null on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_scope_enter(parent: *mut tally_activation) -> *mut tally_activation {
    guard(ptr::null_mut(), || {
        // SAFETY: the header's contract.
        let parent = unsafe { open(parent, "parent") }?;
        Ok(Open::enter(Some(parent))?.into_raw().cast())
    })
}

/// Ends an activation or scope (null does nothing): first the scopes still open in it, then its own
/// list, newest entry first. If the thread is then in no activation, its parked counts are settled.
/// On success the handle, its scopes and its entries are invalid; on failure nothing has changed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_activation_leave(activation: *mut tally_activation) -> tally_status {
    status(|| {
        if !activation.is_null() {
            // SAFETY: the header's contract.
            unsafe { open(activation, "activation") }?.leave();
        }
        Ok(())
    })
}

/// Takes an activation, with its scopes, off this thread, as a fiber must before it moves to
/// another. Its lists stay as they are, and nothing ends it until it has been resumed. If the thread
/// is then in no activation, its parked counts are settled. A scope gives `TALLY_ERROR_INVALID`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_activation_suspend(
    activation: *mut tally_activation,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe { open(activation, "activation") }?.suspend())
}

/// Puts a suspended activation on this thread. Any other gives `TALLY_ERROR_INVALID`. The caller
/// must order this call after the suspension, as a scheduler's queue does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_activation_resume(
    activation: *mut tally_activation,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe { Open::resume(required(activation, "activation")?.cast()) })
}

/// Moves a count on `object` (consumed) to the clean-up list. A null object gives null and records
/// no error, so that `tally_hold(activation, tally_new(type))` needs one check.
///
/// Result: `object`, borrowed until the activation ends; null on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_hold(
    activation: *mut tally_activation,
    object: *const c_void,
) -> *mut c_void {
    // SAFETY: the header's contract.
    let entry = unsafe { tally_track(activation, object) };
    if entry.is_null() { ptr::null_mut() } else { object.cast_mut() }
}

/// As `tally_hold`, for an object that may leave the list early.
///
/// Result: its entry, valid until it is released or taken or the activation ends; null on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_track(
    activation: *mut tally_activation,
    object: *const c_void,
) -> *mut tally_entry {
    let Some(object) = from_c(object) else { return ptr::null_mut() };
    // SAFETY: the header's contract; the count goes to the list, or is given up here.
    guard(ptr::null_mut(), || unsafe {
        let entry = open(activation, "activation").and_then(|open| {
            open.activation().push_raw(object, Described::release).ok_or_else(no_entry)
        });
        Ok(entry
            .map_err(|failed| failed.outlasting(move || release(Some(object))))?
            .as_ptr()
            .cast())
    })
}

/// # Safety
/// As for `tally_entry_take`.
#[inline]
unsafe fn cancel(
    activation: *mut tally_activation,
    entry: *mut tally_entry,
) -> Result<NonNull<u8>> {
    let entry = required(entry, "entry")?.cast();
    // SAFETY: the caller's promise.
    Ok(unsafe { open(activation, "activation")?.activation().cancel_raw(entry) })
}

/// Takes `entry` off the list of `activation`, which must be the one that tracked it. Constant time.
///
/// Result: its object, owned; null on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_entry_take(
    activation: *mut tally_activation,
    entry: *mut tally_entry,
) -> *mut c_void {
    // SAFETY: the header's contract.
    guard(ptr::null_mut(), || Ok(to_c(Some(unsafe { cancel(activation, entry) }?))))
}

/// As `tally_entry_take`, and releases the object.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_entry_release(
    activation: *mut tally_activation,
    entry: *mut tally_entry,
) -> tally_status {
    // SAFETY: the header's contract; the list's count is ours.
    status(|| unsafe { cancel(activation, entry).map(|object| release(Some(object))) })
}

/// Has `cleanup(context)` called when the activation ends, in its turn on the list. On failure it
/// is never called.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_defer(
    activation: *mut tally_activation,
    cleanup: tally_cleanup,
    context: *mut c_void,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe { defer(activation, cleanup, context) })
}

/// # Safety
/// As for `tally_defer`.
#[inline]
pub(crate) unsafe fn defer(
    activation: *mut tally_activation,
    cleanup: tally_cleanup,
    context: *mut c_void,
) -> Result<()> {
    type Call = (unsafe extern "C" fn(*mut c_void), *mut c_void);
    const LAYOUT: Layout = Layout::new::<Call>();

    unsafe fn run(block: NonNull<u8>) {
        // SAFETY: the block holds the call that was asked for, and this is its one use.
        unsafe {
            let (cleanup, context) = block.cast::<Call>().read();
            raw::deallocate(block, LAYOUT);
            cleanup(context);
        }
    }
    // SAFETY: the caller's promise; the block fits a `Call`, and goes to the list or is freed.
    unsafe {
        let open = open(activation, "activation")?;
        let call: Call = (cleanup.ok_or_else(|| null("cleanup"))?, context);
        let block = raw::allocate(LAYOUT).ok_or_else(no_entry)?;
        block.cast().write(call);
        if open.activation().push_raw(block, run).is_none() {
            raw::deallocate(block, LAYOUT);
            return Err(no_entry());
        }
    }
    Ok(())
}

/// Gives up the counts that this thread has parked, which may destroy their objects. Call it before
/// blocking inside an activation.
#[unsafe(no_mangle)]
pub extern "C" fn tally_settle() {
    shield(tallyrc::settle);
}
