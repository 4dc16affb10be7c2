//! What is behind a `dispatcher_t`, and what box code, overrides and sinks may ask of it.

use std::cell::UnsafeCell;
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::ptr;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use tallyrc::fields::{Context, Error, FieldRef, Level, Runtime};

use crate::error::{
    Failed, Result, TALLY_ERROR_INVALID, TALLY_ERROR_WRONG_THREAD, fail, guard, status,
    tally_last_error_message, tally_status,
};
use crate::ffi::required;
use crate::snet::abi::errors::{SVP_ERROR_MISMATCH, SVP_ERROR_UNKNOWN_TYPE};
use crate::snet::abi::langif::{datalangid_t, dispatcher_t, fieldref_t, put, svp_api, typeid_t};
use crate::text::Lossy;

/// What a dispatcher knows of its box.
pub(crate) struct Surroundings<'a> {
    pub(crate) runtime: &'a Runtime,
    pub(crate) api: &'a svp_api,
    /// The kinds of value in each output variant; none outside a box.
    pub(crate) variants: &'a [CString],
    pub(crate) box_data: *mut c_void,
    pub(crate) run_context: *mut c_void,
}

/// One activation. It lives on the stack of the call that runs the box.
#[repr(C)]
pub(crate) struct Dispatcher<'a, 'cx> {
    /// C may change its table pointer.
    head: UnsafeCell<dispatcher_t>,
    /// Other threads read it only to be refused, and a thread finds itself there only if it stored
    /// that, so it orders nothing.
    thread: AtomicUsize,
    name: &'a str,
    pub(crate) cx: &'a Context<'cx>,
    pub(crate) surroundings: &'a Surroundings<'a>,
}

/// The `thread` of a suspended box.
const NO_THREAD: usize = 0;

fn this_thread() -> usize {
    // SAFETY: `pthread_self` has no preconditions.
    unsafe { libc::pthread_self() as usize }
}

/// Why a call with a dispatcher failed.
pub(crate) enum Failure {
    /// An error from a method of [`Context`], which has logged it.
    Logged(Error),
    Unlogged(Failed),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Logged(error)
    }
}

impl From<Failed> for Failure {
    fn from(failed: Failed) -> Self {
        Self::Unlogged(failed)
    }
}

impl<'a, 'cx> Dispatcher<'a, 'cx> {
    /// Lends `body` a dispatcher for `cx`.
    #[inline(always)]
    pub(crate) fn lend(
        cx: &'a Context<'cx>,
        surroundings: &'a Surroundings<'a>,
        body: impl FnOnce(*mut dispatcher_t) -> c_int,
    ) -> c_int {
        let (head, thread) = (dispatcher_t { api: surroundings.api }.into(), this_thread().into());
        let this = Self { head, thread, name: cx.name(), cx, surroundings };
        let code = body((&raw const this).cast_mut().cast());
        if this.thread.load(Relaxed) == NO_THREAD {
            // The host forgot, and the box has to end somewhere.
            cx.set_suspended(false);
        }
        code
    }

    /// Runs the body of the function called `name`, and logs its failure. A context is not `Sync`,
    /// so other threads are refused.
    ///
    /// # Safety
    /// `cb` is null, or is on loan from [`lend`](Self::lend) for `'a`.
    #[inline(always)]
    pub(crate) unsafe fn call<T>(
        cb: *const dispatcher_t,
        name: &str,
        body: impl FnOnce(&Self) -> std::result::Result<T, Failure>,
    ) -> Result<T> {
        // SAFETY: the caller's promise.
        let this = unsafe { required(cb, "cb")?.cast::<Self>().as_ref() };
        let outcome = if this.thread.load(Relaxed) == this_thread() {
            body(this)
        } else {
            Err(fail(TALLY_ERROR_WRONG_THREAD, "the box is suspended or on another thread").into())
        };
        outcome.map_err(|failure| this.record(name, failure))
    }

    #[cold]
    #[inline(never)]
    fn record(&self, call: &str, failure: Failure) -> Failed {
        match failure {
            Failure::Logged(error) => error.into(),
            Failure::Unlogged(failed) => failed.outlasting(|| {
                // SAFETY: it is a C string, which the logger has copied before it runs C code.
                let cause = Lossy(unsafe { CStr::from_ptr(tally_last_error_message()) });
                let line = format_args!("{call}: {cause}");
                self.surroundings.runtime.log(Level::ERROR, self.name, line);
            }),
        }
    }

    /// Whether `out` takes the number of a variant.
    pub(crate) fn has_variants(&self) -> bool {
        self.surroundings.variants.len() > 1
    }

    /// The index, and the kinds of value, of the variant that C calls `number`.
    pub(crate) fn variant(&self, number: c_int) -> Result<(usize, &'a CStr)> {
        let index = (number as usize).wrapping_sub(1);
        let kinds = self.surroundings.variants.get(index).map(CString::as_c_str);
        let kinds = kinds.or((index == 0).then_some(c"")).ok_or_else(|| {
            fail(SVP_ERROR_MISMATCH, format_args!("the signature has no variant {number}"))
        })?;
        Ok((index, kinds))
    }
}

/// The `data` that the running box was registered with.
///
/// Result: borrowed; null outside a box.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_box_data(cb: *const dispatcher_t) -> *mut c_void {
    // SAFETY: the header's contract.
    guard(ptr::null_mut(), || unsafe {
        Dispatcher::call(cb, "box_data", |cb| Ok(cb.surroundings.box_data))
    })
}

/// The `context` of the `svp_box_run`, or its like, or of the `svp_with_dispatcher` that made `cb`.
///
/// Result: borrowed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_run_context(cb: *const dispatcher_t) -> *mut c_void {
    // SAFETY: the header's contract.
    guard(ptr::null_mut(), || unsafe {
        Dispatcher::call(cb, "run_context", |cb| Ok(cb.surroundings.run_context))
    })
}

/// What `out` takes, with a `t` for each tag and an `f` for each field. For a box with several
/// variants it is "v": the number of a variant, and then what `svp_variant_kinds` says.
///
/// Result: borrowed until the box returns; null on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_output_kinds(cb: *const dispatcher_t) -> *const c_char {
    // SAFETY: the header's contract.
    guard(ptr::null(), || unsafe {
        Dispatcher::call(cb, "out", |cb| {
            Ok(if cb.has_variants() { c"v" } else { cb.variant(1)?.1 }.as_ptr())
        })
    })
}

/// The values of one output `variant`, counted from 1, with a `t` for each tag and an `f` for each
/// field. A number that the signature lacks gives `SVP_ERROR_MISMATCH`.
///
/// Result: borrowed until the box returns; null on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_variant_kinds(
    cb: *const dispatcher_t,
    variant: c_int,
) -> *const c_char {
    // SAFETY: the header's contract.
    guard(ptr::null(), || unsafe {
        Dispatcher::call(cb, "out", |cb| Ok(cb.variant(variant)?.1.as_ptr()))
    })
}

/// The language of the type of `field` (borrowed): `SVP_COMMON_LANGUAGE` for bytes. Unless `thetype`
/// is null it gets the type's id in that language, also where `svp_getmd` hides it. A type of another
/// runtime gives `SVP_ERROR_UNKNOWN_TYPE`.
///
/// Result: the language's id; `SVP_NO_LANGUAGE` on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_getlang(
    cb: *mut dispatcher_t,
    field: fieldref_t,
    thetype: *mut typeid_t,
) -> datalangid_t {
    // SAFETY: the header's contract.
    guard(datalangid_t::MAX, || unsafe {
        Dispatcher::call(cb, "getlang", |cb| {
            let field = cb.cx.share(FieldRef::from_bits(field))?;
            if !cb.surroundings.runtime.knows(&field) {
                drop(field);
                return Err(fail(SVP_ERROR_UNKNOWN_TYPE, "the type is another runtime's").into());
            }
            put(thetype, field.type_id().0);
            Ok(field.metadata().language.0)
        })
    })
}

/// Takes a box off this thread, as a fiber must before it moves to another, and should before it
/// waits. Call it in a sink, an override or the box, but not in a data language's callback or the
/// logger, and for each box and activation on the fiber. Its references stay as they are, but until
/// `svp_resume` every call with `cb` gives `TALLY_ERROR_WRONG_THREAD`. If the thread is then in no
/// activation, its parked counts are settled.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_suspend(cb: *mut dispatcher_t) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe {
        Dispatcher::call(cb, "suspend", |cb| {
            cb.thread.store(NO_THREAD, Relaxed);
            cb.cx.set_suspended(true);
            Ok(())
        })
    })
}

/// Puts a suspended box on this thread, which must be the one that now runs its fiber. Any other box
/// gives `TALLY_ERROR_INVALID`. The caller must order this call after the suspension, as a
/// scheduler's queue does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_resume(cb: *mut dispatcher_t) -> tally_status {
    status(|| {
        // SAFETY: the header's contract.
        let this = unsafe { required(cb, "cb")?.cast::<Dispatcher<'_, '_>>().as_ref() };
        if this.thread.load(Relaxed) != NO_THREAD {
            let failed = fail(TALLY_ERROR_INVALID, "the box is not suspended");
            return Err(this.record("resume", failed.into()));
        }
        this.thread.store(this_thread(), Relaxed);
        this.cx.set_suspended(false);
        Ok(())
    })
}
