//! Objects of variable size, and copy on write.

use std::ffi::{c_char, c_void};
use std::ptr::{self, NonNull};

use tallyrc::raw::{ArrayError, Described, Descriptor};

use crate::error::{
    Failed, TALLY_ERROR_INVALID, TALLY_ERROR_NO_MEMORY, TALLY_ERROR_OVERFLOW, fail, guard,
};
use crate::ffi::required;
use crate::objects::{label, with};
use crate::types::tally_type;

#[cold]
#[inline(never)]
fn refused(descriptor: &Descriptor, length: usize, error: ArrayError) -> Failed {
    let status = match error {
        ArrayError::Alloc(error) if error.is_overflow() => TALLY_ERROR_OVERFLOW,
        ArrayError::Alloc(_) => TALLY_ERROR_NO_MEMORY,
        _ => TALLY_ERROR_INVALID,
    };
    fail(status, format_args!("`{}` of length {length}: {error}", descriptor.name()))
}

/// # Safety
/// As for [`label`].
unsafe fn made_at(object: NonNull<u8>, site: *const c_char) -> *mut c_void {
    // SAFETY: the caller's promise.
    unsafe { label(Some(object), site) };
    object.as_ptr().cast()
}

/// Makes an object of an array type with `length` elements, zeroed and with a count of 1.
///
/// Result: owned. Null on failure, with `TALLY_ERROR_NULL`, `TALLY_ERROR_INVALID` (the type has no
/// elements), `TALLY_ERROR_OVERFLOW` or `TALLY_ERROR_NO_MEMORY`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_new_array(r#type: *const tally_type, length: usize) -> *mut c_void {
    // SAFETY: the header's contract.
    unsafe { tally_new_array_at(r#type, length, ptr::null()) }
}

/// As `tally_new_array`, naming the allocation site for the leak report. `site` may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_new_array_at(
    r#type: *const tally_type,
    length: usize,
    site: *const c_char,
) -> *mut c_void {
    // SAFETY: the header's contract, and a `tally_type` is a leaked descriptor.
    guard(ptr::null_mut(), || unsafe {
        let descriptor = required(r#type, "type")?.cast::<Descriptor>().as_ref();
        let array = descriptor.instantiate_array(length);
        Ok(made_at(array.map_err(|error| refused(descriptor, length, error))?, site))
    })
}

/// The number of elements in `object` (borrowed): 0 for null, or if it is not an array. Wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_length(object: *const c_void) -> usize {
    // SAFETY: the header's contract.
    with(object, |object| unsafe { Described::length(object) })
}

/// # Safety
/// As the header says of `tally_make_unique`.
#[inline(always)]
unsafe fn change(object: *const c_void, length: Option<usize>, site: *const c_char) -> *mut c_void {
    // SAFETY: the caller's promise. On failure the object is as it was.
    guard(ptr::null_mut(), || unsafe {
        let old = required(object, "object")?.cast();
        let mut new = old;
        let result = match length {
            Some(length) => Described::resize(&mut new, length),
            None => Described::make_unique(&mut new),
        };
        result.map_err(|error| {
            refused(Described::descriptor(old), length.unwrap_or(Described::length(old)), error)
        })?;
        Ok(if new == old { new.as_ptr().cast() } else { made_at(new, site) })
    })
}

/// Copy on write, for an array or any other object. If the caller's count is the only way to reach
/// `object`, that is the result. If others hold it, it is copied: the bytes as they are, and the
/// fields with new counts. If only weak references share it, it is moved, and they see it as dead.
/// Fields that pointed at `object` itself point at the result. Meanwhile other threads may write
/// its fields as slots, but no other bytes.
///
/// As with `realloc`, `object` is consumed only on success, and is otherwise unchanged.
///
/// Result: owned, and unique unless it is a permanent empty array. Null on failure, with
/// `TALLY_ERROR_NULL`, `TALLY_ERROR_NO_MEMORY` or `TALLY_ERROR_INVALID` (a copy is needed, and the
/// type has a finalizer).
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_make_unique(object: *const c_void) -> *mut c_void {
    // SAFETY: the header's contract.
    unsafe { change(object, None, c"tally_make_unique".as_ptr()) }
}

/// As `tally_make_unique`, and the result has `length` elements. New ones are zeroed, and the fields
/// of those that go are released; a finalizer that this runs must not use the array.
///
/// A unique array stays in place if its block has room. Otherwise its bytes move, with no finalizer
/// and no counting, to one with room for twice as many, so that growing by one takes amortized
/// constant time. It also moves rather than leave a large block mostly empty.
///
/// It can also fail with `TALLY_ERROR_OVERFLOW`, or `TALLY_ERROR_INVALID` if `object` is no array.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_resize(object: *const c_void, length: usize) -> *mut c_void {
    // SAFETY: the header's contract.
    unsafe { change(object, Some(length), c"tally_resize".as_ptr()) }
}
