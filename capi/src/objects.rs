//! Making and counting objects.

use std::ffi::{c_char, c_void};
use std::ptr::{self, NonNull};

use tallyrc::raw::{self, Described, Descriptor};

use crate::error::{Failed, TALLY_ERROR_NO_MEMORY, fail, guard, shield};
use crate::ffi::{Object, from_c, required, to_c};
use crate::types::tally_type;

/// # Safety
/// `object` is null, or has a strong count throughout the call.
#[inline(always)]
pub(crate) unsafe fn retain(object: Object) -> Object {
    // SAFETY: the caller's promise.
    object.inspect(|&object| unsafe { raw::increment::<Described>(object) })
}

/// # Safety
/// `object` is null, or the caller owns a strong count on it.
#[inline(always)]
pub(crate) unsafe fn release(object: Object) {
    if let Some(object) = object {
        // SAFETY: the caller's promise.
        unsafe { Described::release(object) };
    }
}

/// Applies `f` to an object that is not null. Null gives the default value.
#[inline(always)]
pub(crate) fn with<T: Default, P>(object: *const P, f: impl FnOnce(NonNull<u8>) -> T) -> T {
    guard(T::default(), || Ok(from_c(object).map(f).unwrap_or_default()))
}

#[cold]
#[inline(never)]
fn no_memory(descriptor: &Descriptor) -> Failed {
    let (name, size) = (descriptor.name(), descriptor.size());
    fail(TALLY_ERROR_NO_MEMORY, format_args!("no memory for a `{name}` of {size} bytes"))
}

/// Lists a new object in the leak report under `site`. A type's one empty array is not listed.
///
/// # Safety
/// `object` is null or the caller owns a count on it, and `site` is null or a string.
#[cfg(feature = "leak-report")]
pub(crate) unsafe fn label(object: Object, site: *const c_char) {
    // SAFETY: the caller's promise.
    unsafe {
        if let Some(object) = object.filter(|&object| raw::is_unique::<Described>(object)) {
            let site = crate::ffi::text(site).unwrap_or("an unknown site".into());
            tallyrc::leak_report::label(object, Described::descriptor(object).name(), &site);
        }
    }
}

#[cfg(not(feature = "leak-report"))]
pub(crate) unsafe fn label(_: Object, _: *const c_char) {}

/// Makes an object, zeroed and with a count of 1.
///
/// Result: owned. Null on failure, with `TALLY_ERROR_NULL` or `TALLY_ERROR_NO_MEMORY`.
/// cbindgen:prefix=TALLY_DIRECT_
#[unsafe(no_mangle)]
#[inline(never)] // With one copy of its body, the allocator is inlined into it.
pub unsafe extern "C" fn tally_new(r#type: *const tally_type) -> *mut c_void {
    // SAFETY: the header's contract, and a `tally_type` is a leaked descriptor.
    guard(ptr::null_mut(), || unsafe {
        let descriptor = required(r#type, "type")?.cast::<Descriptor>().as_ref();
        let object = Some(descriptor.instantiate().map_err(|_| no_memory(descriptor))?);
        label(object, ptr::null());
        Ok(to_c(object))
    })
}

/// As `tally_new`, naming the allocation site for the leak report. `site` may be null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_new_at(
    r#type: *const tally_type,
    site: *const c_char,
) -> *mut c_void {
    // SAFETY: the header's contract.
    unsafe {
        let object = tally_new(r#type);
        shield(|| label(from_c(object), site));
        object
    }
}

/// The type of `object` (borrowed), or null for null. Wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_type_of(object: *const c_void) -> *const tally_type {
    // SAFETY: the header's contract.
    with(object, |object| ptr::from_ref(unsafe { Described::descriptor(object) }).cast())
}

/// Adds a count to `object` (borrowed, may be null). Lock-free. An object whose count reaches 2^29
/// becomes permanent.
///
/// Result: `object`, owned.
/// cbindgen:prefix=TALLY_DIRECT_
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_retain(object: *const c_void) -> *mut c_void {
    // SAFETY: the header's contract.
    guard(ptr::null_mut(), || Ok(to_c(unsafe { retain(from_c(object)) })))
}

/// Gives up a count on `object` (consumed, may be null). The last one runs the finalizer, releases
/// the fields and frees the object, on a bounded amount of stack however deep the structure is.
/// cbindgen:prefix=TALLY_DIRECT_
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_release(object: *const c_void) {
    // SAFETY: the header's contract.
    shield(|| unsafe { release(from_c(object)) });
}

/// Adds a count to `object` (may be null) unless its last one has gone. The caller must have a weak
/// reference to it or a count throughout the call: a bare address is not enough.
///
/// Result: whether the caller now owns a count.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_try_retain(object: *const c_void) -> bool {
    // SAFETY: the header's contract.
    with(object, |object| unsafe { raw::try_increment::<Described>(object) })
}

/// Whether the caller's count is the only way to reach `object` (borrowed, and the caller must own
/// a count), so that it may be changed in place. False for null, for a permanent object and while
/// there is a weak reference.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_is_unique(object: *const c_void) -> bool {
    // SAFETY: the header's contract.
    with(object, |object| unsafe { raw::is_unique::<Described>(object) })
}

/// The count of `object` (borrowed, or kept by a weak reference), for tests and debugging: 0 for
/// null or a dead object, `SIZE_MAX` for a permanent one. It includes what other threads have parked.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_strong_count(object: *const c_void) -> usize {
    // SAFETY: the header's contract.
    with(object, |object| unsafe { raw::strong_count::<Described>(object) })
}

/// The number of weak references and weak fields that point to `object`, as `tally_strong_count`.
/// It means nothing for a permanent object.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_weak_count(object: *const c_void) -> usize {
    // SAFETY: the header's contract.
    with(object, |object| unsafe { raw::weak_count::<Described>(object) })
}

/// Makes `object` (borrowed, may be null) live for ever. Counting it then writes no memory.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_make_permanent(object: *const c_void) {
    // SAFETY: the header's contract.
    with(object, |object| unsafe { raw::make_permanent::<Described>(object) });
}

/// Marks `object` (borrowed, may be null) as hot, which contention in an activation also does.
/// Activations then park its counts on their thread, so that retains, releases and slot loads write
/// no shared memory. If several threads use it, it may outlive its last release until each has left
/// its outermost activation or called `tally_settle`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_mark_hot(object: *const c_void) {
    // SAFETY: the header's contract.
    with(object, |object| unsafe { raw::mark_hot::<Described>(object) });
}
