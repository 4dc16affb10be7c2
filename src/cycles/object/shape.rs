//! What a pass can do with an object whose type it does not know.

use std::ops::ControlFlow;
use std::ptr::{self, NonNull};

use super::state::Snapshot;
use super::trace::Tracer;
use super::words::Object;

type Action = unsafe fn(NonNull<u8>);

/// The functions of one type of object. Only `free` never unwinds.
#[repr(C)]
pub(crate) struct Shape {
    /// Shows the edges of a value that cannot be destroyed meanwhile.
    pub(crate) trace: unsafe fn(NonNull<u8>, &mut Tracer<'_>) -> ControlFlow<()>,
    /// Runs the finalizer of a live object that has one.
    pub(crate) finalize: Action,
    /// Gives up a strong count.
    pub(crate) decrement: Action,
    /// Does [`Duty::Destroy`](super::state::Duty::Destroy).
    pub(crate) die: Action,
    /// Destroys the value of a dead object, and nothing more.
    pub(crate) destroy: Action,
    /// Does [`Duty::Free`](super::state::Duty::Free).
    pub(crate) free: Action,
}

impl Shape {
    /// Writes the state and the link of a new object of this shape.
    ///
    /// # Safety
    /// The block is the caller's, and has room for them.
    #[inline(always)]
    pub(crate) unsafe fn initialise(&'static self, address: NonNull<u8>, state: Snapshot) {
        // SAFETY: the caller's promise.
        unsafe { Object::initialise(address, state, ptr::from_ref(self).cast()) };
    }

    /// # Safety
    /// The caller has just claimed the object, or has the duty to free it.
    #[inline(always)]
    pub(crate) unsafe fn of(object: Object) -> &'static Self {
        // SAFETY: no pass has the link, so it is as `initialise` or `put_back` left it.
        unsafe { &*object.link().shape().cast() }
    }

    /// Restores the link, before a pass releases the object.
    #[inline(always)]
    pub(crate) fn put_back(&'static self, object: Object) {
        object.link().set_shape(ptr::from_ref(self).cast());
    }

    /// # Safety
    /// The caller has the duty to free the object.
    #[inline]
    pub(crate) unsafe fn free(object: Object) {
        // SAFETY: the caller's promise.
        unsafe { (Self::of(object).free)(object.address()) };
    }
}
