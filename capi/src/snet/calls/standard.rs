//! The standard dispatcher table. `langif.h` documents its entries.

use std::ffi::{CStr, c_char, c_int, c_void};

use tallyrc::fields::{Arg, Context, Error, FieldRef, Metadata, TypeId};

use super::dispatcher::Dispatcher;
use super::room::with_array;
use crate::error::{Failed, guard, status, tally_status};
use crate::ffi::{array, export_shim, required};
use crate::snet::abi::langif::{
    dispatcher_t, fieldref_t, put, svp_api, svp_value, tally_shim_svp_log, tally_shim_svp_out,
    typeid_t,
};
use crate::snet::abi::logging::level_from_c;
use crate::text::Lossy;

export_shim!(svp_standard_vout => tally_shim_svp_vout);
export_shim!(svp_standard_vout_variant => tally_shim_svp_vout_variant);
export_shim!(svp_standard_vlog => tally_shim_svp_vlog);

pub(crate) static STANDARD: svp_api = svp_api {
    out: Some(tally_shim_svp_out),
    log: Some(tally_shim_svp_log),
    access: Some(access),
    getmd: Some(getmd),
    release: Some(release),
    copyref: Some(copyref),
    clone: Some(clone),
    new_field: Some(new_field),
    resize: Some(resize),
    wrap: Some(wrap),
};

/// The table that boxes get by default. An override calls its entries for the standard behaviour.
///
/// Result: static, never null.
#[unsafe(no_mangle)]
pub extern "C" fn svp_standard_api() -> *const svp_api {
    &STANDARD
}

/// The standard `out`, with one element of `values` for each output of the signature, after the
/// variant's number, as a tag, if there are several. Floating references among them are consumed
/// and kept ones borrowed, as for `svp_out`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_standard_out_array(
    cb: *mut dispatcher_t,
    values: *const svp_value,
    count: usize,
) -> tally_status {
    // SAFETY: the header's contract: each value has the member that its place in the signature names.
    status(|| unsafe {
        Dispatcher::call(cb, "out", |cb| {
            let (number, values) = match array(values, count, "values")? {
                [first, rest @ ..] if cb.has_variants() => (first.tag, rest),
                values => (c_int::from(!cb.has_variants()), values),
            };
            let (variant, kinds) = cb.variant(number)?;
            if values.len() != kinds.count_bytes() {
                return Err(Failed::from(Error::SignatureMismatch).into());
            }
            let args = values.iter().zip(kinds.to_bytes()).map(|(value, kind)| match kind {
                b't' => Arg::Tag(value.tag.into()),
                _ => Arg::Field(FieldRef::from_bits(value.field)),
            });
            Ok(with_array(args, |args| cb.cx.out_variant(variant, args))?)
        })
    })
}

/// The standard `log`, for a `message` (borrowed) that is not a format.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_standard_log_text(
    cb: *mut dispatcher_t,
    level: c_int,
    message: *const c_char,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe {
        Dispatcher::call(cb, "log", |cb| {
            let message = Lossy(CStr::from_ptr(required(message, "message")?.as_ptr()));
            cb.cx.log(level_from_c(level), format_args!("{message}"));
            Ok(())
        })
    })
}

/// Runs the entry called `name`, which takes a reference. Any failure gives `fallback`.
///
/// # Safety
/// As for [`Dispatcher::call`].
unsafe fn on_field<T>(
    (cb, name): (*mut dispatcher_t, &str),
    field: fieldref_t,
    fallback: T,
    call: impl FnOnce(&Context<'_>, FieldRef) -> Result<T, Error>,
) -> T {
    // SAFETY: the caller's promise.
    guard(fallback, || unsafe {
        Dispatcher::call(cb, name, |cb| Ok(call(cb.cx, FieldRef::from_bits(field))?))
    })
}

/// Gives the results of `getmd`.
///
/// # Safety
/// Each pointer is null or writable.
pub(crate) unsafe fn describe(
    metadata: Metadata,
    size: *mut usize,
    ty: *mut typeid_t,
    realsize: *mut usize,
) -> c_int {
    // SAFETY: the caller's promise.
    unsafe {
        put(size, metadata.size);
        put(ty, metadata.type_id.0);
        put(realsize, metadata.realsize);
    }
    metadata.writable.into()
}

unsafe extern "C" fn access(
    cb: *mut dispatcher_t,
    field: fieldref_t,
    data: *mut *mut c_void,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        on_field((cb, "access"), field, -1, |cx, field| {
            let access = cx.access(field)?;
            put(data, access.data.as_ptr().cast());
            Ok(access.writable.into())
        })
    }
}

unsafe extern "C" fn getmd(
    cb: *mut dispatcher_t,
    field: fieldref_t,
    size: *mut usize,
    ty: *mut typeid_t,
    realsize: *mut usize,
) -> c_int {
    // SAFETY: the header's contract.
    unsafe {
        on_field((cb, "getmd"), field, -1, |cx, field| {
            Ok(describe(cx.getmd(field)?, size, ty, realsize))
        })
    }
}

unsafe extern "C" fn release(cb: *mut dispatcher_t, field: fieldref_t) -> c_int {
    // SAFETY: the header's contract.
    unsafe { on_field((cb, "release"), field, -1, |cx, field| cx.release(field).map(|()| 0)) }
}

unsafe extern "C" fn copyref(cb: *mut dispatcher_t, field: fieldref_t) -> fieldref_t {
    // SAFETY: the header's contract.
    unsafe { on_field((cb, "copyref"), field, 0, |cx, field| Ok(cx.copyref(field)?.to_bits())) }
}

unsafe extern "C" fn clone(cb: *mut dispatcher_t, field: fieldref_t) -> fieldref_t {
    // SAFETY: the header's contract.
    unsafe { on_field((cb, "clone"), field, 0, |cx, field| Ok(cx.clone_field(field)?.to_bits())) }
}

unsafe extern "C" fn new_field(cb: *mut dispatcher_t, size: usize, ty: typeid_t) -> fieldref_t {
    // SAFETY: the header's contract.
    guard(0, || unsafe {
        Dispatcher::call(cb, "new", |cb| Ok(cb.cx.new_field(size, TypeId(ty))?.to_bits()))
    })
}

unsafe extern "C" fn resize(cb: *mut dispatcher_t, field: fieldref_t, size: usize) -> c_int {
    let call = |cx: &Context<'_>, field| match cx.resize(field, size) {
        Err(error @ Error::ReadOnly) => {
            let _recorded = Failed::from(error);
            Ok(1)
        }
        outcome => outcome.map(|()| 0),
    };
    // SAFETY: the header's contract.
    unsafe { on_field((cb, "resize"), field, -1, call) }
}

unsafe extern "C" fn wrap(cb: *mut dispatcher_t, ty: typeid_t, data: *mut c_void) -> fieldref_t {
    // SAFETY: the header's contract.
    guard(0, || unsafe {
        Dispatcher::call(cb, "wrap", |cb| {
            Ok(cb.cx.wrap(TypeId(ty), required(data, "data")?.cast())?.to_bits())
        })
    })
}
