//! Weak references.

use std::ffi::c_void;

use tallyrc::raw::{self, Described};

use crate::ffi::to_c;
use crate::objects::with;

/// A weak reference: it keeps an object's memory, but not the object. Its address is the object's.
pub struct tally_weak {
    _opaque: (),
}

/// Makes a weak reference to `object` (borrowed, may be null). It allocates nothing.
///
/// Result: owned; null only for null.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_weak_new(object: *const c_void) -> *mut tally_weak {
    with(object, |object| {
        // SAFETY: the header's contract.
        unsafe { raw::increment_weak::<Described>(object) };
        object.as_ptr().cast()
    })
}

/// Copies `weak` (borrowed, may be null), whether or not its object is alive.
///
/// Result: `weak`, owned.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_weak_retain(weak: *const tally_weak) -> *mut tally_weak {
    // SAFETY: a weak count is enough to add another.
    unsafe { tally_weak_new(weak.cast()) }
}

/// Gives up `weak` (consumed, may be null).
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_weak_release(weak: *const tally_weak) {
    // SAFETY: the header's contract.
    with(weak, |object| unsafe { raw::decrement_weak::<Described>(object) });
}

/// The object behind `weak` (borrowed, may be null).
///
/// Result: owned; null once the object's last count has gone.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_weak_upgrade(weak: *const tally_weak) -> *mut c_void {
    // SAFETY: the header's contract.
    with(weak, |object| to_c(unsafe { raw::try_increment::<Described>(object) }.then_some(object)))
}
