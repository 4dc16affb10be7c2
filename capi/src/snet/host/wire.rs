//! Serialization of records and fields.

use std::ffi::{c_int, c_void};
use std::ptr;

use tallyrc::fields::{Error, FieldRef};

use super::records::{svp_record, values};
use super::runtime::{runtime_of, svp_runtime};
use crate::boxed::boxed;
use crate::error::{Failed, Result, guard, null, status, tally_status};
use crate::ffi::array;
use crate::snet::abi::errors::outcome;
use crate::snet::abi::langif::{dispatcher_t, fieldref_t};
use crate::snet::calls::dispatcher::Dispatcher;

/// Receives a whole message (borrowed), once. Anything but 0 gives `SVP_ERROR_REFUSED`.
pub type svp_writer =
    Option<unsafe extern "C" fn(bytes: *const c_void, size: usize, context: *mut c_void) -> c_int>;

/// Passes `writer` the message that `encode` makes.
///
/// # Safety
/// `writer` accepts `context`.
unsafe fn send(
    writer: svp_writer,
    context: *mut c_void,
    encode: impl FnOnce(&mut Vec<u8>) -> Result<()>,
) -> Result<()> {
    let (writer, mut message) = (writer.ok_or_else(|| null("writer"))?, Vec::new());
    encode(&mut message)?;
    // SAFETY: the caller's promise.
    let code = unsafe { writer(message.as_ptr().cast(), message.len(), context) };
    Ok(outcome(code, Error::OutputRefused)?)
}

/// Passes `record` (borrowed) to `writer`, in a form that any machine can read. A type whose
/// language has no serializer gives `TALLY_ERROR_UNSUPPORTED`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_serialize_record(
    runtime: *const svp_runtime,
    record: *const svp_record,
    writer: svp_writer,
    context: *mut c_void,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe {
        send(writer, context, |message| {
            Ok(runtime_of(runtime)?.serialize(values(record)?, message)?)
        })
    })
}

/// Rebuilds a record from exactly one message of `svp_serialize_record`. The `bytes` (borrowed)
/// need not be trusted: lengths are checked before anything is allocated, and a message that needs
/// more than `svp_reg_deserialize_limit` gives `TALLY_ERROR_OVERFLOW`.
///
/// Result: owned; null on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_deserialize_record(
    runtime: *const svp_runtime,
    bytes: *const c_void,
    size: usize,
) -> *mut svp_record {
    guard(ptr::null_mut(), || {
        // SAFETY: the header's contract.
        let (runtime, bytes) =
            unsafe { (runtime_of(runtime)?, array(bytes.cast(), size, "bytes")?) };
        boxed(svp_record(runtime.deserialize(bytes)?), "a record")
    })
}

/// As `svp_serialize_record`, for the field of `reference` (borrowed, floating or kept).
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_serialize_field(
    cb: *mut dispatcher_t,
    reference: fieldref_t,
    writer: svp_writer,
    context: *mut c_void,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe {
        Dispatcher::call(cb, "serialize_field", |cb| {
            let (runtime, field) =
                (cb.surroundings.runtime, cb.cx.share(FieldRef::from_bits(reference))?);
            // The field goes before the writer runs, which may want to change it.
            Ok(send(writer, context, move |message| Ok(runtime.serialize_field(&field, message)?))?)
        })
    })
}

/// As `svp_deserialize_record`, for a message of `svp_serialize_field`.
///
/// Result: floating in `cb`; 0 on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_deserialize_field(
    cb: *mut dispatcher_t,
    bytes: *const c_void,
    size: usize,
) -> fieldref_t {
    // SAFETY: the header's contract.
    guard(0, || unsafe {
        Dispatcher::call(cb, "deserialize_field", |cb| {
            let field =
                cb.surroundings.runtime.deserialize_field(array(bytes.cast(), size, "bytes")?);
            Ok(cb.cx.adopt(field.map_err(Failed::from)?)?.to_bits())
        })
    })
}
