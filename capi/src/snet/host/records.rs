//! Records as the host builds and reads them.

use std::ffi::{c_int, c_void};
use std::ptr;

use tallyrc::fields::{Field, FieldRef, Record, TypeId, Value};

use super::runtime::{runtime_of, svp_runtime};
use crate::boxed::{boxed, free};
use crate::error::{
    Failed, Result, TALLY_ERROR_INVALID, fail, guard, shield, status, tally_status,
};
use crate::ffi::{array, required};
use crate::snet::abi::errors::SVP_ERROR_MISMATCH;
use crate::snet::abi::langif::{
    datalangid_t, dispatcher_t, fieldref_t, narrow, put, tagval_t, typeid_t,
};
use crate::snet::calls::dispatcher::Dispatcher;
use crate::snet::calls::standard::describe;

/// Tags and fields, in the order of a signature. It owns one reference to each of its fields.
/// Any thread may use it, and several may read it at once.
pub struct svp_record(pub(super) Record);

/// # Safety
/// `record` is null or valid for `'a`.
pub(super) unsafe fn values<'a>(record: *const svp_record) -> Result<&'a Record> {
    // SAFETY: the caller's promise.
    Ok(&unsafe { required(record, "record")?.as_ref() }.0)
}

/// # Safety
/// As for [`values`].
unsafe fn value<'a>(record: *const svp_record, index: usize) -> Result<&'a Value> {
    // SAFETY: the caller's promise.
    unsafe { values(record) }?.get(index).ok_or_else(|| {
        fail(TALLY_ERROR_INVALID, format_args!("the record has no value at index {index}"))
    })
}

/// # Safety
/// As for [`values`].
unsafe fn field<'a>(record: *const svp_record, index: usize) -> Result<&'a Field> {
    // SAFETY: the caller's promise.
    (unsafe { value(record, index) }?.field())
        .map_err(|_| fail(SVP_ERROR_MISMATCH, format_args!("value {index} is a tag")))
}

/// Appends what `make` returns, which may come from the same record.
///
/// # Safety
/// `record` is null or valid, and no other thread uses it.
unsafe fn append(record: *mut svp_record, make: impl FnOnce() -> Result<Value>) -> tally_status {
    status(|| {
        let (mut record, value) = (required(record, "record")?, make()?);
        // SAFETY: the caller's promise.
        Ok(unsafe { record.as_mut() }.0.push(value)?)
    })
}

/// Makes a record with no values.
///
/// Result: owned, for `svp_box_run` or `svp_record_free`; null on failure.
#[unsafe(no_mangle)]
pub extern "C" fn svp_record_new() -> *mut svp_record {
    guard(ptr::null_mut(), || boxed(svp_record(Record::new()), "a record"))
}

/// Makes a record that shares the fields of `record` (borrowed).
///
/// Result: owned; null on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_record_copy(record: *const svp_record) -> *mut svp_record {
    guard(ptr::null_mut(), || {
        let mut copy = Record::new();
        // SAFETY: the header's contract.
        unsafe { values(record) }?.iter().try_for_each(|value| copy.push(value.clone()))?;
        boxed(svp_record(copy), "a record")
    })
}

/// Frees `record` (consumed; may be null) and releases its fields.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_record_free(record: *mut svp_record) {
    // SAFETY: the header's contract.
    shield(|| unsafe { free(record) });
}

/// Appends a tag to `record` (borrowed).
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_record_add_tag(
    record: *mut svp_record,
    tag: tagval_t,
) -> tally_status {
    // SAFETY: the header's contract.
    unsafe { append(record, || Ok(Value::Tag(tag.into()))) }
}

/// Appends to `record` (borrowed) a new field of a `BYTES_*` type, with a copy of `size` `bytes`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_record_add_bytes(
    record: *mut svp_record,
    runtime: *const svp_runtime,
    bytes: *const c_void,
    size: usize,
    thetype: typeid_t,
) -> tally_status {
    // SAFETY: the header's contract.
    unsafe {
        append(record, || {
            let bytes = array(bytes.cast(), size, "bytes")?;
            Ok(runtime_of(runtime)?.new_bytes(bytes, TypeId(thetype))?.into())
        })
    }
}

/// Appends to `record` (borrowed) the field of `reference` (consumed, floating or kept, unless
/// `record` or `cb` is refused).
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_record_add_field(
    record: *mut svp_record,
    cb: *mut dispatcher_t,
    reference: fieldref_t,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe {
        Dispatcher::call(cb, "record_add_field", |cb| {
            let mut record = required(record, "record")?;
            let field = cb.cx.take(FieldRef::from_bits(reference))?;
            Ok(record.as_mut().0.push(field).map_err(Failed::from)?)
        })
    })
}

/// Appends to `record` the value at `index` of `source`, sharing it if it is a field. Both are
/// borrowed, and they may be the same.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_record_add_from(
    record: *mut svp_record,
    source: *const svp_record,
    index: usize,
) -> tally_status {
    // SAFETY: the header's contract.
    unsafe { append(record, || Ok(value(required(source, "source")?.as_ptr(), index)?.clone())) }
}

/// The number of values in `record` (borrowed); 0 on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_record_length(record: *const svp_record) -> usize {
    // SAFETY: the header's contract.
    guard(0, || Ok(unsafe { values(record) }?.len()))
}

/// Stores the tag at `index` of `record` (borrowed), unless `tag` is null. A field there gives
/// `SVP_ERROR_MISMATCH`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_record_tag(
    record: *const svp_record,
    index: usize,
    tag: *mut tagval_t,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe {
        let wide = (value(record, index)?.tag())
            .map_err(|_| fail(SVP_ERROR_MISMATCH, format_args!("value {index} is a field")))?;
        put(tag, narrow(wide)?);
        Ok(())
    })
}

/// As `svp_access`, for the field at `index` of `record` (borrowed). The data is borrowed from the
/// record, and a result of 1 allows writing only while no other thread uses the record.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_record_access(
    record: *const svp_record,
    index: usize,
    data: *mut *mut c_void,
) -> c_int {
    // SAFETY: the header's contract.
    guard(-1, || unsafe {
        let field = field(record, index)?;
        put(data, field.data().as_ptr().cast());
        Ok(field.is_writable().into())
    })
}

/// As `svp_getmd`, for the field at `index` of `record` (borrowed). The type is the id in the
/// language that `svp_record_getlang` gives: with several languages, check both.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_record_getmd(
    record: *const svp_record,
    index: usize,
    size: *mut usize,
    thetype: *mut typeid_t,
    realsize: *mut usize,
) -> c_int {
    // SAFETY: the header's contract.
    guard(-1, || unsafe { Ok(describe(field(record, index)?.metadata(), size, thetype, realsize)) })
}

/// The language of the type of the field at `index` of `record` (borrowed), in the runtime that made
/// the field: `SVP_COMMON_LANGUAGE` for bytes.
///
/// Result: the language's id; `SVP_NO_LANGUAGE` on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_record_getlang(
    record: *const svp_record,
    index: usize,
) -> datalangid_t {
    // SAFETY: the header's contract.
    guard(datalangid_t::MAX, || Ok(unsafe { field(record, index) }?.metadata().language.0))
}

/// Makes another reference to the field at `index` of `record` (borrowed).
///
/// Result: floating in `cb`; 0 on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_record_field(
    record: *const svp_record,
    index: usize,
    cb: *mut dispatcher_t,
) -> fieldref_t {
    // SAFETY: the header's contract.
    guard(0, || unsafe {
        Dispatcher::call(cb, "record_field", |cb| {
            Ok(cb.cx.adopt(field(record, index)?.clone())?.to_bits())
        })
    })
}
