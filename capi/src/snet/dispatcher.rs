//! What is behind a `dispatcher_t`, and what box code and overrides may ask of it.

use std::ffi::{CStr, c_char, c_void};
use std::ptr;

use tallyrc::fields::{Context, Runtime};

use super::langif::{dispatcher_t, svp_api};
use crate::error::{Result, TALLY_ERROR_WRONG_THREAD, fail, guard};
use crate::ffi::required;

/// What a dispatcher knows of its box.
#[derive(Clone, Copy)]
pub(super) struct Surroundings<'a> {
    pub(super) runtime: &'a Runtime,
    pub(super) api: &'a svp_api,
    pub(super) output_kinds: &'a CStr,
    pub(super) box_data: *mut c_void,
    pub(super) run_context: *mut c_void,
}

/// One activation. It lives on the stack of the call that runs the box.
#[repr(C)]
pub(super) struct Dispatcher<'a, 'cx> {
    head: dispatcher_t,
    thread: libc::pthread_t,
    pub(super) cx: &'a Context<'cx>,
    pub(super) surroundings: Surroundings<'a>,
}

fn this_thread() -> libc::pthread_t {
    // SAFETY: `pthread_self` has no preconditions.
    unsafe { libc::pthread_self() }
}

impl<'a, 'cx> Dispatcher<'a, 'cx> {
    /// Lends `body` a dispatcher for `cx`. C may change its table pointer.
    pub(super) fn lend<R>(
        cx: &'a Context<'cx>,
        surroundings: Surroundings<'a>,
        body: impl FnOnce(*mut dispatcher_t) -> R,
    ) -> R {
        let head = dispatcher_t { api: surroundings.api };
        let mut this = Self { head, thread: this_thread(), cx, surroundings };
        body((&raw mut this).cast())
    }

    /// A copy of what `cb` points to. A context is not `Sync`, so other threads are refused.
    ///
    /// # Safety
    /// `cb` is null, or is on loan from [`lend`](Self::lend) for `'a`.
    pub(super) unsafe fn of(cb: *const dispatcher_t) -> Result<Self> {
        // SAFETY: the caller's promise.
        let this = unsafe { required(cb, "cb")?.cast::<Self>().read() };
        if this.thread != this_thread() {
            return Err(fail(TALLY_ERROR_WRONG_THREAD, "the dispatcher belongs to another thread"));
        }
        Ok(this)
    }
}

/// The `data` that the running box was registered with.
///
/// Result: borrowed; null outside a box.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_box_data(cb: *const dispatcher_t) -> *mut c_void {
    // SAFETY: the header's contract.
    guard(ptr::null_mut(), || Ok(unsafe { Dispatcher::of(cb) }?.surroundings.box_data))
}

/// The `context` of the `svp_box_run`, `svp_box_run_with` or `svp_with_dispatcher` that made `cb`.
///
/// Result: borrowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_run_context(cb: *const dispatcher_t) -> *mut c_void {
    // SAFETY: the header's contract.
    guard(ptr::null_mut(), || Ok(unsafe { Dispatcher::of(cb) }?.surroundings.run_context))
}

/// What `out` takes, with a `t` for each tag and an `f` for each field.
///
/// Result: borrowed until the box returns; null on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_output_kinds(cb: *const dispatcher_t) -> *const c_char {
    // SAFETY: the header's contract.
    guard(ptr::null(), || Ok(unsafe { Dispatcher::of(cb) }?.surroundings.output_kinds.as_ptr()))
}
