//! Handles, and the strategies that C describes by callbacks.

use std::ffi::c_void;
use std::ptr::{self, NonNull};

/// A nullable one-word variable. Pass it only to one strategy, and let only that strategy write it.
/// A counted or weak handle may be copied, assigned and released by several threads at once; they read
/// the object through a counted copy. With the other strategies, a write needs the handle to itself.
/// Handles are borrowed by the functions here.
#[repr(C)]
pub struct tally_handle {
    /// The object, borrowed from the handle, or null. A weak handle's may be dead: upgrade it first.
    pub object: *mut c_void,
}

/// Describes a runtime with counts of its own, such as COM or GObject. A sized struct.
///
/// Where releases nest so deeply that the stack runs short, `release` is called after its handle has
/// gone, and before an enclosing release returns. `context` must last until then.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct tally_foreign_info {
    /// `sizeof(tally_foreign_info)`.
    pub struct_size: usize,
    /// Passed to each callback.
    pub context: *mut c_void,
    /// Makes an object with one reference, or returns null. May be null.
    pub create:
        Option<unsafe extern "C" fn(r#type: *const c_void, context: *mut c_void) -> *mut c_void>,
    /// Adds a reference to an object, which is never null.
    pub add_ref: Option<unsafe extern "C" fn(object: *mut c_void, context: *mut c_void)>,
    /// Gives up a reference to an object, which is never null.
    pub release: Option<unsafe extern "C" fn(object: *mut c_void, context: *mut c_void)>,
}

/// Describes a strategy of your own. A sized struct. Each callback may be null.
///
/// Where releases nest so deeply that the stack runs short, a handle's old object first goes to a handle
/// of the library's: by Init and Assign if there is an `assign`, and otherwise by moving the word. That
/// handle is released before an enclosing release returns. `context` must last until then.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct tally_strategy_info {
    /// `sizeof(tally_strategy_info)`.
    pub struct_size: usize,
    /// Passed to each callback.
    pub context: *mut c_void,
    /// New: makes an object in a handle that has been through Init. Returns false, with the handle
    /// still null, if it could not.
    pub create: Option<
        unsafe extern "C" fn(
            dest: *mut tally_handle,
            r#type: *const c_void,
            context: *mut c_void,
        ) -> bool,
    >,
    /// Init: prepares a new handle, which has just been set to null.
    pub init: Option<unsafe extern "C" fn(dest: *mut tally_handle, context: *mut c_void)>,
    /// Copy: fills an uninitialised handle, also from a null source. The default copies the word.
    pub copy: Option<
        unsafe extern "C" fn(
            dest: *mut tally_handle,
            source: *const tally_handle,
            context: *mut c_void,
        ),
    >,
    /// Assign: as Copy, over a handle whose old object it releases; never called with one handle
    /// twice. The default copies to a temporary, swaps the words and releases the temporary, so a
    /// strategy that tracks handles by address needs its own.
    pub assign: Option<
        unsafe extern "C" fn(
            dest: *mut tally_handle,
            source: *const tally_handle,
            context: *mut c_void,
        ),
    >,
    /// Release: gives up the object, if any, and leaves null. The default only stores null.
    pub release: Option<unsafe extern "C" fn(handle: *mut tally_handle, context: *mut c_void)>,
}

/// A handle that is valid for the call. The unsafe functions that take one require that, and that it
/// belongs to their strategy unless it is an uninitialised destination.
pub(super) type Handle = NonNull<tally_handle>;

impl tally_strategy_info {
    /// # Safety
    /// See [`Handle`].
    pub(super) unsafe fn init(&self, dest: Handle) {
        // SAFETY: the caller's promise, and the callback's contract.
        unsafe {
            dest.write(tally_handle { object: ptr::null_mut() });
            if let Some(init) = self.init {
                init(dest.as_ptr(), self.context);
            }
        }
    }
}

/// Runs a foreign callback on `object` unless that is null, and returns the object.
///
/// # Safety
/// The callback may be run on the object.
pub(super) unsafe fn call(
    callback: Option<unsafe extern "C" fn(*mut c_void, *mut c_void)>,
    object: *mut c_void,
    info: &tally_foreign_info,
) -> *mut c_void {
    if let Some(callback) = callback.filter(|_| !object.is_null()) {
        // SAFETY: the caller's promise.
        unsafe { callback(object, info.context) };
    }
    object
}
