//! Slots.

use std::ffi::c_void;
use std::ptr;

use crate::error::{guard, status, tally_status};
use crate::exchange::Field;
use crate::ffi::{from_c, to_c};
use crate::objects::{release, retain};

/// A reference that threads may replace while others read it. All zeroes is an empty slot.
#[repr(C)]
pub struct tally_slot {
    /// Null, or an object on which the slot owns a count. Read it directly only while no thread can
    /// write the slot.
    pub object: *mut c_void,
}

/// As `tally_slot`, with a weak count.
#[repr(C)]
pub struct tally_weak_slot {
    /// Null, or an object that may be dead.
    pub object: *mut c_void,
}

/// Reads a slot.
///
/// Result: owned; null if the slot is empty, or on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_slot_load(slot: *const tally_slot) -> *mut c_void {
    // SAFETY: the header's contract; a load needs no holder.
    guard(ptr::null_mut(), || Ok(to_c(unsafe { Field::new(None, slot, "slot") }?.load())))
}

/// Puts `value` (borrowed, may be null) in a slot, and releases the old value.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_slot_store(
    holder: *mut c_void,
    slot: *mut tally_slot,
    value: *const c_void,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe { Field::new(from_c(holder), slot, "slot").map(|it| it.write(from_c(value))) })
}

/// As `tally_slot_store`, but `value` is consumed, which saves a retain and a release.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_slot_give(
    holder: *mut c_void,
    slot: *mut tally_slot,
    value: *const c_void,
) -> tally_status {
    let value = from_c(value);
    // SAFETY: the header's contract.
    status(|| unsafe {
        let field = Field::new(from_c(holder), slot, "slot");
        field.map_err(|failed| failed.outlasting(move || release(value)))?.store(value);
        Ok(())
    })
}

/// Puts `value` (borrowed, may be null) in a slot.
///
/// Result: the old value, owned; null if the slot was empty, or on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_slot_exchange(
    holder: *mut c_void,
    slot: *mut tally_slot,
    value: *const c_void,
) -> *mut c_void {
    // SAFETY: the header's contract.
    guard(ptr::null_mut(), || unsafe {
        Ok(to_c(Field::new(from_c(holder), slot, "slot")?.exchange(retain(from_c(value)))))
    })
}

/// As `tally_slot_store`, if the slot holds `expected`. Both `expected` and `value` are borrowed and
/// may be null. Keeping `expected` alive is what stops its address from being reused.
///
/// Result: whether the slot was written. It never fails spuriously.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_slot_compare_exchange(
    holder: *mut c_void,
    slot: *mut tally_slot,
    expected: *const c_void,
    value: *const c_void,
) -> bool {
    // SAFETY: the header's contract.
    guard(false, || unsafe {
        let field = Field::new(from_c(holder), slot, "slot")?;
        Ok(field.compare_exchange(from_c(expected), from_c(value)))
    })
}

/// Reads a weak slot.
///
/// Result: an object, owned; null if the slot is empty or its object is dead, or on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_weak_slot_load(slot: *const tally_weak_slot) -> *mut c_void {
    // SAFETY: the header's contract; a load needs no holder.
    guard(ptr::null_mut(), || Ok(to_c(unsafe { Field::new(None, slot, "slot") }?.upgrade())))
}

/// Points a weak slot at the object `value` (borrowed, may be null), and gives up the old weak count.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_weak_slot_store(
    holder: *mut c_void,
    slot: *mut tally_weak_slot,
    value: *const c_void,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe {
        Field::new(from_c(holder), slot, "slot").map(|field| field.write_weak(from_c(value)))
    })
}
