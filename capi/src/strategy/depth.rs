//! Callbacks that release, under the guard that bounds the depth of destruction.

use std::alloc::Layout;
use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::ptr::NonNull;

use tallyrc::raw;
use tallyrc::strategy::{guarded, later};

use super::callbacks::{Handle, call, tally_foreign_info, tally_handle, tally_strategy_info};
use crate::boxed::free;
use crate::ffi::from_c;

/// Gives up a foreign reference under the depth guard.
///
/// # Safety
/// `object` is null, or the caller owns a reference to it in the runtime that `info` describes.
pub(super) unsafe fn release_foreign(info: tally_foreign_info, object: *mut c_void) {
    // SAFETY: the caller's promise. The reference keeps the object while the call waits.
    let release = move || _ = unsafe { call(info.release, object, &info) };
    if !object.is_null() {
        guarded(|must_wait| if must_wait { later(release) } else { release() });
    }
}

/// Runs `write`, a callback that releases the object in `handle`, under the depth guard.
///
/// # Safety
/// The caller has `handle` to itself, and it belongs to the strategy that `info` describes.
pub(super) unsafe fn overwrite(info: &tally_strategy_info, handle: Handle, write: impl FnOnce()) {
    // The strategy itself may be freed while a release waits.
    let info = *info;
    guarded(|must_wait| {
        // SAFETY: the caller's promise.
        let spare = if must_wait { unsafe { set_aside(&info, handle) } } else { None };
        write();
        if let Some(spare) = spare {
            // SAFETY: the spare handle is ours, and of this strategy.
            later(move || unsafe {
                match (info.release, info.assign) {
                    (Some(release), _) => release(spare.as_ptr(), info.context),
                    (None, Some(assign)) => {
                        let mut null = MaybeUninit::<tally_handle>::uninit();
                        let null = NonNull::from(&mut null).cast();
                        info.init(null);
                        assign(spare.as_ptr(), null.as_ptr(), info.context);
                    }
                    (None, None) => (),
                }
                free(spare.as_ptr());
            });
        }
    });
}

/// A boxed handle that keeps the object of `handle`, whose release then destroys nothing. `None` if
/// there is no object, or no memory.
///
/// # Safety
/// As for [`overwrite`].
unsafe fn set_aside(info: &tally_strategy_info, handle: Handle) -> Option<Handle> {
    // SAFETY: the caller's promise, and the callbacks' contracts. The block is new and fits a handle.
    unsafe {
        from_c(handle.read().object)?;
        let spare = raw::allocate(Layout::new::<tally_handle>())?.cast();
        info.init(spare);
        match info.assign {
            // The strategy may track its handles by address.
            Some(assign) => assign(spare.as_ptr(), handle.as_ptr(), info.context),
            None => handle.swap(spare),
        }
        Some(spare)
    }
}
