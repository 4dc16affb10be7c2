//! Counting the live fields of a runtime.

use std::ffi::{c_char, c_void};

use tallyrc::fields::{Live, Usage};

use super::runtime::{room_in, svp_runtime};
use crate::error::{Result, null, status, tally_status};
use crate::snet::abi::langif::{datalangid_t, put, typeid_t};
use crate::text::Text;

/// The live fields of one type, or those that one box made. Later versions may add members.
#[repr(C)]
pub struct svp_usage_line {
    /// The size of this struct in the library.
    pub struct_size: usize,
    /// The name of the type or the box.
    pub name: *const c_char,
    /// The type's language; `SVP_NO_LANGUAGE` for a box.
    pub language: datalangid_t,
    /// The type's id; 0 for a box.
    pub thetype: typeid_t,
    /// How many there are, however many references each has.
    pub fields: usize,
    /// The bytes of their data.
    pub bytes: usize,
}

/// Receives one `line`, which is valid, with its name, during the call.
pub type svp_usage_visitor =
    Option<unsafe extern "C" fn(line: *const svp_usage_line, context: *mut c_void)>;

/// # Safety
/// `runtime` is null or valid.
unsafe fn usage(runtime: *const svp_runtime) -> Result<Usage> {
    // SAFETY: the caller's promise.
    Ok(unsafe { room_in(runtime, 0, "a usage report") }?.inner.usage())
}

/// Passes `visit` the lines that `select` takes from a report.
///
/// # Safety
/// `runtime` is null or valid, and `visit` accepts `context`.
unsafe fn report<I: Iterator<Item = (String, datalangid_t, typeid_t, Live)>>(
    runtime: *const svp_runtime,
    visit: svp_usage_visitor,
    context: *mut c_void,
    select: impl FnOnce(Usage) -> I,
) -> tally_status {
    // SAFETY: the caller's promise.
    status(|| unsafe {
        let visit = visit.ok_or_else(|| null("visit"))?;
        for (name, language, thetype, Live { fields, bytes, .. }) in select(usage(runtime)?) {
            let text = Text::new(name);
            let (struct_size, name) = (size_of::<svp_usage_line>(), text.as_ptr());
            visit(&svp_usage_line { struct_size, name, language, thetype, fields, bytes }, context);
        }
        Ok(())
    })
}

/// Stores the number of live fields and the bytes of their data, where those pointers are not
/// null. The figures are exact while no field is being made or freed. This takes a lock, but
/// never delays a box.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_usage(
    runtime: *const svp_runtime,
    fields: *mut usize,
    bytes: *mut usize,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe {
        let total = usage(runtime)?.total;
        put(fields, total.fields);
        put(bytes, total.bytes);
        Ok(())
    })
}

/// As `svp_usage`, for each type, by language and then id. No lock is held during `visit`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_usage_by_type(
    runtime: *const svp_runtime,
    visit: svp_usage_visitor,
    context: *mut c_void,
) -> tally_status {
    // SAFETY: the header's contract.
    unsafe {
        report(runtime, visit, context, |usage| {
            usage.by_type.into_iter().map(|ty| (ty.name, ty.language.0, ty.type_id.0, ty.live))
        })
    }
}

/// As `svp_usage_by_type`, by who made the fields, wherever they are now: "host", and then each box
/// in the order of registration.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn svp_usage_by_box(
    runtime: *const svp_runtime,
    visit: svp_usage_visitor,
    context: *mut c_void,
) -> tally_status {
    // SAFETY: the header's contract.
    unsafe {
        report(runtime, visit, context, |usage| {
            usage.by_box.into_iter().map(|maker| (maker.name, datalangid_t::MAX, 0, maker.live))
        })
    }
}
