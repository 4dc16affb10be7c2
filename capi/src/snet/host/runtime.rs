//! Setting up a runtime, and the host's own dispatcher.

use std::alloc::Layout;
use std::ffi::{c_char, c_int, c_void};
use std::ptr;
use std::sync::atomic::{AtomicUsize, Ordering};

use tallyrc::fields::{Error, LanguageId, Runtime};
use tallyrc::raw;

use super::handles::unbox;
use crate::boxed::{allocate, boxed, free};
use crate::error::{Result, guard, null, shield, status, tally_status};
use crate::ffi::required;
use crate::headroom;
use crate::snet::abi::errors::outcome;
use crate::snet::abi::langif::{datalangid_t, dispatcher_t};
use crate::snet::abi::logging::to_stderr;
use crate::snet::calls::dispatcher::{Dispatcher, Surroundings};
use crate::snet::calls::standard::STANDARD;
use crate::snet::languages::{SharedContext, regctx_t};
use crate::text::Text;

/// A set of data languages and types. Any number of threads may use it at once.
pub struct svp_runtime {
    pub(super) inner: Runtime,
    /// As in `regctx_t`, with the boxes too.
    pub(super) footprint: AtomicUsize,
}

/// Receives one line. `source` names the box, type or language that it is about. Both strings are
/// borrowed and in UTF-8, and neither is a format. Several threads may call it at once.
pub type svp_logger = Option<
    unsafe extern "C" fn(
        level: c_int,
        source: *const c_char,
        message: *const c_char,
        context: *mut c_void,
    ),
>;

/// # Safety
/// `runtime` is null or valid for `'a`.
pub(super) unsafe fn runtime_of<'a>(runtime: *const svp_runtime) -> Result<&'a Runtime> {
    // SAFETY: the caller's promise.
    Ok(&unsafe { required(runtime, "runtime")?.as_ref() }.inner)
}

/// The runtime, if there is memory for a copy of its lists and for `more` bytes of `what`.
///
/// # Safety
/// As for [`runtime_of`].
pub(super) unsafe fn room_in<'a>(
    runtime: *const svp_runtime,
    more: usize,
    what: &str,
) -> Result<&'a svp_runtime> {
    // SAFETY: the caller's promise.
    let this = unsafe { required(runtime, "runtime")?.as_ref() };
    headroom::ensure(this.footprint.load(Ordering::Relaxed).saturating_add(more), what)?;
    Ok(this)
}

/// Begins a runtime. Pass the result to each language's start-up code, one thread at a time.
///
/// Result: owned, for `svp_runtime_start` or `svp_reg_free`; null on failure.
#[unsafe(no_mangle)]
pub extern "C" fn svp_reg_new() -> *mut regctx_t {
    guard(ptr::null_mut(), || {
        headroom::ensure(0, "a registration context")?;
        let mut builder = Runtime::builder();
        builder.set_logger(to_stderr);
        boxed(regctx_t { builder, contexts: Vec::new(), footprint: 0 }, "a registration context")
    })
}

/// Abandons `reg` (consumed; may be null) without calling any `init` or `cleanup`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_reg_free(reg: *mut regctx_t) {
    // SAFETY: the header's contract.
    shield(|| unsafe { free(reg) });
}

/// Sends every line to `logger`. Without one, those from `SVP_LOG_WARN` up go to standard error.
/// `context` is borrowed until the runtime, its boxes and its EMA and LMA fields are gone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_reg_logger(
    reg: *mut regctx_t,
    logger: svp_logger,
    context: *mut c_void,
) -> tally_status {
    status(|| {
        // SAFETY: the header's contract.
        let reg = unsafe { required(reg, "reg")?.as_mut() };
        let logger = logger.ok_or_else(|| null("logger"))?;
        headroom::ensure(0, "a logger")?;
        let shared = SharedContext::default();
        shared.set(context);
        reg.builder.set_logger(move |level, source, message| {
            let (source, message) = (Text::new(source), Text::new(message));
            // SAFETY: the header's contract.
            unsafe { logger(level.0, source.as_ptr(), message.as_ptr(), shared.get()) };
        });
        Ok(())
    })
}

/// Sets how many bytes one call may allocate when deserializing. The default is 1 GiB.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_reg_deserialize_limit(
    reg: *mut regctx_t,
    bytes: usize,
) -> tally_status {
    status(|| {
        // SAFETY: the header's contract.
        unsafe { required(reg, "reg")?.as_mut() }.builder.set_deserialize_limit(bytes);
        Ok(())
    })
}

/// Ends `reg` (consumed) and calls each language's `init`, in the order of registration. One that
/// fails is logged and disables only its language: see `svp_language_status`.
///
/// Result: owned, for `svp_runtime_free`; null on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_runtime_start(reg: *mut regctx_t) -> *mut svp_runtime {
    guard(ptr::null_mut(), || {
        // SAFETY: the header's contract.
        let reg = unsafe { unbox(required(reg, "reg")?) };
        headroom::ensure(reg.footprint, "a runtime")?;
        // `start` also takes one block from the recycle bins, of a size in this range.
        for size in (96..=160).step_by(8) {
            let layout = Layout::from_size_align(size, 8).expect("it is small");
            // SAFETY: the block is new.
            unsafe { raw::deallocate(allocate(layout, "a runtime")?, layout) };
        }
        let (inner, footprint) = (reg.builder.start(), reg.footprint.into());
        boxed(svp_runtime { inner, footprint }, "a runtime")
    })
}

/// Gives up `runtime` (consumed; may be null). Its boxes and fields stay usable, and each
/// language's `cleanup` waits for them. It may take a lock.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_runtime_free(runtime: *mut svp_runtime) {
    // SAFETY: the header's contract.
    shield(|| unsafe { free(runtime) });
}

/// `TALLY_OK`, `SVP_ERROR_UNKNOWN_LANGUAGE` or `SVP_ERROR_INIT_FAILED`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_language_status(
    runtime: *const svp_runtime,
    language: datalangid_t,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| Ok(unsafe { runtime_of(runtime) }?.language_status(LanguageId(language))?))
}

/// Lends `body` a dispatcher in `language`, so that the host can make every call of a box but
/// `svp_out`. What still floats when it returns is released. If it returns anything but 0, the
/// result is `SVP_ERROR_BOX_FAILED`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_with_dispatcher(
    runtime: *const svp_runtime,
    language: datalangid_t,
    body: Option<unsafe extern "C" fn(cb: *mut dispatcher_t, context: *mut c_void) -> c_int>,
    context: *mut c_void,
) -> tally_status {
    status(|| {
        // SAFETY: the header's contract.
        let runtime = unsafe { runtime_of(runtime) }?;
        let body = body.ok_or_else(|| null("body"))?;
        let surroundings = Surroundings {
            runtime,
            api: &STANDARD,
            variants: &[],
            box_data: ptr::null_mut(),
            run_context: context,
        };
        Ok(runtime.with_context(LanguageId(language), |cx| {
            // SAFETY: the header's contract.
            let code = Dispatcher::lend(cx, &surroundings, |cb| unsafe { body(cb, context) });
            outcome(code, Error::BoxFailed)
        })?)
    })
}
