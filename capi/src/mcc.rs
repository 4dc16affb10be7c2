//! OpenArkCompiler's barriers, as forms of Increment, Exchange and Decrement.
//!
//! Plain and volatile forms are the same code: racing plain forms must stay memory-safe, and that
//! already takes the atomic exchange.

use std::ptr::{self, NonNull};

use tallyrc::raw::{self, Described};

use crate::error::{Result, TALLY_ERROR_INVALID, fail, guard, null, shield};
use crate::exchange::Field;
use crate::ffi::{Object, address_t};
use crate::objects::{release, retain};

#[inline(always)]
fn object(address: address_t) -> Object {
    NonNull::new(ptr::with_exposed_provenance_mut(address))
}

// The helpers below require what the header does of the functions that call them.

#[inline(always)]
unsafe fn static_field(field: *mut address_t) -> Result<Field> {
    // SAFETY: the caller's promise.
    unsafe { Field::new(None, field, "field") }
}

#[inline(always)]
unsafe fn field_of(obj: address_t, field: *mut address_t) -> Result<Field> {
    let holder = object(obj).ok_or_else(|| null("obj"))?;
    // SAFETY: the caller's promise.
    unsafe { Field::new(Some(holder), field, "field") }
}

#[inline(always)]
fn address(object: Object) -> address_t {
    object.map_or(0, |object| object.expose_provenance().get())
}

/// What a write does to the count of the new value, and of the old.
#[derive(Clone, Copy)]
enum Form {
    NoInc,
    NoDec,
    NoRC,
    Both,
    Weak,
}

#[inline(always)]
unsafe fn write(field: Result<Field>, value: address_t, form: Form) {
    let value = object(value);
    // SAFETY: the caller's promise. Where the old value is discarded, its count is the caller's.
    unsafe {
        match (field, form) {
            (Ok(field), Form::NoInc) => field.store(value),
            (Ok(field), Form::NoDec) => _ = field.exchange(retain(value)),
            (Ok(field), Form::NoRC) => _ = field.exchange(value),
            (Ok(field), Form::Both) => field.write(value),
            (Ok(field), Form::Weak) => field.write_weak(value),
            (Err(failed), Form::NoInc | Form::NoRC) => {
                _ = failed.outlasting(move || release(value))
            }
            (Err(_), _) => (),
        }
    }
}

/// Nulls a local before it releases the object, whose finalizer may look at the local.
#[inline(always)]
unsafe fn clear(local: *mut address_t) {
    match NonNull::new(local) {
        // SAFETY: the caller's promise.
        Some(local) => unsafe { release(object(local.replace(0))) },
        None => _ = null("local"),
    }
}

/// Adds a count to `obj` (borrowed).
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_IncRef_NaiveRCFast(obj: address_t) {
    // SAFETY: the header's contract.
    shield(|| _ = unsafe { retain(object(obj)) });
}

/// Gives up a count on `obj` (consumed).
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_DecRef_NaiveRCFast(obj: address_t) {
    // SAFETY: the header's contract.
    shield(|| unsafe { release(object(obj)) });
}

/// Sets `*local` to 0 and releases what it held (consumed). No other thread may use `local`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_ClearLocalStackRef(local: *mut address_t) {
    // SAFETY: the header's contract.
    shield(|| unsafe { clear(local) });
}

/// Adds a count to `inc` (borrowed), then gives up one on `dec` (consumed).
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_IncDecRef_NaiveRCFast(inc: address_t, dec: address_t) {
    // SAFETY: the header's contract.
    shield(|| unsafe {
        retain(object(inc));
        release(object(dec));
    });
}

/// Adds a count to `inc` (borrowed), then clears `local` as `MCC_ClearLocalStackRef` does.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_IncDecRefReset(inc: address_t, local: *mut address_t) {
    // SAFETY: the header's contract.
    shield(|| unsafe {
        retain(object(inc));
        clear(local);
    });
}

/// Clears `first`, then `second`, as `MCC_ClearLocalStackRef` does. They may be the same local.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_DecRefResetPair(first: *mut address_t, second: *mut address_t) {
    // SAFETY: the header's contract.
    shield(|| unsafe {
        clear(first);
        clear(second);
    });
}

/// Makes `obj` (borrowed) live for ever.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_SetObjectPermanent(obj: address_t) {
    // SAFETY: the header's contract.
    shield(|| _ = object(obj).map(|obj| unsafe { raw::make_permanent::<Described>(obj) }));
}

/// Reads a volatile static field. Result: owned.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_LoadVolatileStaticField(field: *mut address_t) -> address_t {
    // SAFETY: the header's contract.
    guard(0, || Ok(address(unsafe { static_field(field) }?.load())))
}

/// Reads a static field. Result: owned.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_LoadRefStatic(field: *mut address_t) -> address_t {
    // SAFETY: the header's contract.
    guard(0, || Ok(address(unsafe { static_field(field) }?.load())))
}

/// Reads a volatile weak field. Result: owned; 0 once the object is dead.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_LoadVolatileWeakField(
    obj: address_t,
    field: *mut address_t,
) -> address_t {
    // SAFETY: the header's contract.
    guard(0, || Ok(address(unsafe { field_of(obj, field) }?.upgrade())))
}

/// Reads a weak field or the referent. Result: owned; 0 once the object is dead.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_LoadWeakField(obj: address_t, field: *mut address_t) -> address_t {
    // SAFETY: the header's contract.
    guard(0, || Ok(address(unsafe { field_of(obj, field) }?.upgrade())))
}

/// Reads a field. Result: owned.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_LoadRefField_NaiveRCFast(
    obj: address_t,
    field: *mut address_t,
) -> address_t {
    // SAFETY: the header's contract.
    guard(0, || Ok(address(unsafe { field_of(obj, field) }?.load())))
}

/// Reads a volatile field. Result: owned.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_LoadVolatileField(obj: address_t, field: *mut address_t) -> address_t {
    // SAFETY: the header's contract.
    guard(0, || Ok(address(unsafe { field_of(obj, field) }?.load())))
}

/// Points the referent of `obj` at `value` (borrowed), as `MCC_WriteWeakField` does. It fails with
/// `TALLY_ERROR_INVALID` if the type of `obj` has no referent.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_WriteReferent(obj: address_t, value: address_t) {
    // SAFETY: the header's contract, and the type's offsets were checked when it was registered.
    guard((), || unsafe {
        let holder = object(obj).ok_or_else(|| null("obj"))?;
        let descriptor = Described::descriptor(holder);
        let offset = descriptor.referent_offset().ok_or_else(|| {
            fail(TALLY_ERROR_INVALID, format_args!("type `{}` has no referent", descriptor.name()))
        })?;
        Field::new(Some(holder), holder.add(offset).as_ptr(), "referent")?
            .write_weak(object(value));
        Ok(())
    });
}

/// Writes `value` (consumed) to a volatile static field. The old count is released.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_WriteVolatileStaticFieldNoInc(
    field: *mut address_t,
    value: address_t,
) {
    // SAFETY: the header's contract.
    shield(|| unsafe { write(static_field(field), value, Form::NoInc) });
}

/// Writes `value` (borrowed) to a volatile static field. The old count becomes the caller's.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_WriteVolatileStaticFieldNoDec(
    field: *mut address_t,
    value: address_t,
) {
    // SAFETY: the header's contract.
    shield(|| unsafe { write(static_field(field), value, Form::NoDec) });
}

/// Writes `value` (consumed) to a volatile static field. The old count becomes the caller's.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_WriteVolatileStaticFieldNoRC(field: *mut address_t, value: address_t) {
    // SAFETY: the header's contract.
    shield(|| unsafe { write(static_field(field), value, Form::NoRC) });
}

/// Writes `value` (borrowed) to a volatile static field. The old count is released.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_WriteVolatileStaticField(field: *mut address_t, value: address_t) {
    // SAFETY: the header's contract.
    shield(|| unsafe { write(static_field(field), value, Form::Both) });
}

/// Writes `value` (consumed) to a static field. The old count is released.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_WriteRefFieldStaticNoInc(field: *mut address_t, value: address_t) {
    // SAFETY: the header's contract.
    shield(|| unsafe { write(static_field(field), value, Form::NoInc) });
}

/// Writes `value` (borrowed) to a static field. The old count becomes the caller's.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_WriteRefFieldStaticNoDec(field: *mut address_t, value: address_t) {
    // SAFETY: the header's contract.
    shield(|| unsafe { write(static_field(field), value, Form::NoDec) });
}

/// Writes `value` (consumed) to a static field. The old count becomes the caller's.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_WriteRefFieldStaticNoRC(field: *mut address_t, value: address_t) {
    // SAFETY: the header's contract.
    shield(|| unsafe { write(static_field(field), value, Form::NoRC) });
}

/// Writes `value` (borrowed) to a static field. The old count is released.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_WriteRefFieldStatic(field: *mut address_t, value: address_t) {
    // SAFETY: the header's contract.
    shield(|| unsafe { write(static_field(field), value, Form::Both) });
}

/// Writes `value` (consumed) to a volatile field. The old count is released.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_WriteVolatileFieldNoInc(
    obj: address_t,
    field: *mut address_t,
    value: address_t,
) {
    // SAFETY: the header's contract.
    shield(|| unsafe { write(field_of(obj, field), value, Form::NoInc) });
}

/// Writes `value` (borrowed) to a volatile field. The old count becomes the caller's.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_WriteVolatileFieldNoDec(
    obj: address_t,
    field: *mut address_t,
    value: address_t,
) {
    // SAFETY: the header's contract.
    shield(|| unsafe { write(field_of(obj, field), value, Form::NoDec) });
}

/// Writes `value` (consumed) to a volatile field. The old count becomes the caller's.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_WriteVolatileFieldNoRC(
    obj: address_t,
    field: *mut address_t,
    value: address_t,
) {
    // SAFETY: the header's contract.
    shield(|| unsafe { write(field_of(obj, field), value, Form::NoRC) });
}

/// Writes `value` (borrowed) to a volatile field. The old count is released.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_WriteVolatileField(
    obj: address_t,
    field: *mut address_t,
    value: address_t,
) {
    // SAFETY: the header's contract.
    shield(|| unsafe { write(field_of(obj, field), value, Form::Both) });
}

/// Writes `value` (consumed) to a field. The old count is released.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_WriteRefFieldNoInc(
    obj: address_t,
    field: *mut address_t,
    value: address_t,
) {
    // SAFETY: the header's contract.
    shield(|| unsafe { write(field_of(obj, field), value, Form::NoInc) });
}

/// Writes `value` (borrowed) to a field. The old count becomes the caller's.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_WriteRefFieldNoDec(
    obj: address_t,
    field: *mut address_t,
    value: address_t,
) {
    // SAFETY: the header's contract.
    shield(|| unsafe { write(field_of(obj, field), value, Form::NoDec) });
}

/// Writes `value` (consumed) to a field. The old count becomes the caller's.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_WriteRefFieldNoRC(
    obj: address_t,
    field: *mut address_t,
    value: address_t,
) {
    // SAFETY: the header's contract.
    shield(|| unsafe { write(field_of(obj, field), value, Form::NoRC) });
}

/// Writes `value` (borrowed) to a field. The old count is released.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_WriteRefField(
    obj: address_t,
    field: *mut address_t,
    value: address_t,
) {
    // SAFETY: the header's contract.
    shield(|| unsafe { write(field_of(obj, field), value, Form::Both) });
}

/// Points a volatile weak field at `value` (borrowed). Only weak counts change.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_WriteVolatileWeakField(
    obj: address_t,
    field: *mut address_t,
    value: address_t,
) {
    // SAFETY: the header's contract.
    shield(|| unsafe { write(field_of(obj, field), value, Form::Weak) });
}

/// Points a weak field at `value` (borrowed). Only weak counts change.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_WriteWeakField(
    obj: address_t,
    field: *mut address_t,
    value: address_t,
) {
    // SAFETY: the header's contract.
    shield(|| unsafe { write(field_of(obj, field), value, Form::Weak) });
}
