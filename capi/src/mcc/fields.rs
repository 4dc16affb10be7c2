//! The barriers on fields.
//!
//! Plain and volatile forms are the same code: racing plain forms must stay memory-safe, and that
//! already takes the atomic exchange.

use tallyrc::raw::Described;

use super::address::{address, object};
use crate::error::{Result, TALLY_ERROR_INVALID, fail, guard, null, shield};
use crate::exchange::Field;
use crate::ffi::{Object, address_t};
use crate::objects::{release, retain};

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
            (Ok(field), Form::Weak) => field.write_weak(value),
            (Ok(field), _) if field.is_referent() => write_referent(field, value, form),
            (Ok(field), Form::NoInc) => field.store(value),
            (Ok(field), Form::NoDec) => _ = field.exchange(retain(value)),
            (Ok(field), Form::NoRC) => _ = field.exchange(value),
            (Ok(field), Form::Both) => field.write(value),
            (Err(failed), Form::NoInc | Form::NoRC) => {
                _ = failed.outlasting(move || release(value))
            }
            (Err(_), _) => (),
        }
    }
}

/// The compiler writes a referent with whichever strong barrier it would use for any field. The
/// field takes a weak count even so, and the caller's counts change as that form promises.
#[cold]
#[inline(never)]
unsafe fn write_referent(field: Field, value: Object, form: Form) {
    // SAFETY: the caller's promise.
    unsafe {
        if matches!(form, Form::NoDec | Form::NoRC) {
            let _the_callers = field.upgrade();
        }
        field.write_weak(value);
        if matches!(form, Form::NoInc | Form::NoRC) {
            release(value);
        }
    }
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

/// Reads the referent, which `field` must be. Result: owned; 0 once the object is dead.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_LoadReferentField(obj: address_t, field: *mut address_t) -> address_t {
    // SAFETY: the header's contract.
    unsafe { MCC_LoadWeakField(obj, field) }
}

/// Reads a field. Result: owned.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_LoadRefField_NaiveRCFast(
    obj: address_t,
    field: *mut address_t,
) -> address_t {
    // SAFETY: the header's contract.
    guard(0, || Ok(address(unsafe { field_of(obj, field) }?.load_or_upgrade())))
}

/// Reads a volatile field. Result: owned.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn MCC_LoadVolatileField(obj: address_t, field: *mut address_t) -> address_t {
    // SAFETY: the header's contract.
    guard(0, || Ok(address(unsafe { field_of(obj, field) }?.load_or_upgrade())))
}

/// Points the referent of `obj` at `value` (borrowed), as `MCC_WriteWeakField` does. It fails with
/// `TALLY_ERROR_INVALID` if the type of `obj` has no referent.
///
/// It may follow another write of `value` to the referent, as it does in compiled code. If that one
/// took the last count, `value` may be dead, provided that no other write comes between the two.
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
