//! What counting needs to know about a kind of object.

use std::ptr::NonNull;

use crate::header::{Header, Mark, State};

/// How to find an object's header, destroy its value and free its block.
///
/// # Safety
/// The items describe the objects truthfully. `free` and `size` do not unwind and, if the object
/// has been in a slot, work on any thread.
pub(crate) unsafe trait Manage: Sized {
    /// From the object's address to its header.
    const HEADER_OFFSET: isize;
    /// Whether `destroy` does anything.
    const HAS_DESTRUCTOR: bool;
    /// The usual state of a new object.
    const NEW: State = State::NEW;
    /// Whether only our own code touches the objects, so that no destructor can look at its header.
    const CLOSED: bool = false;

    /// What to do with an object whose state [is traced](State::is_traced), if the kind has any.
    const TRACING: Option<Tracing> = None;

    unsafe fn destroy(object: NonNull<u8>);
    /// `state` tells the flags that the object was made with.
    unsafe fn free(object: NonNull<u8>, state: State);
    /// Frees a sole object, unless it leaves that to a call out of line. Returns whether it did.
    #[inline(always)]
    unsafe fn try_free(object: NonNull<u8>) -> bool {
        // SAFETY: the caller owns the block.
        unsafe { Self::free_sole(object) };
        true
    }
    /// Frees the block of an object that had a sole handle, and so the usual layout.
    #[inline(always)]
    unsafe fn free_sole(object: NonNull<u8>) {
        crate::diagnostics::died(object);
        // SAFETY: the caller owns the block.
        unsafe { Self::free(object, Self::NEW) };
    }
    /// The bytes that `free` will give back.
    unsafe fn size(object: NonNull<u8>) -> usize;
}

/// The events that the cycle collector must see, and that begin in the layers beneath it.
pub(crate) struct Tracing {
    /// Gives up a strong count.
    pub(crate) decrement: unsafe fn(NonNull<u8>, Mark),
    /// Notes that a count has left a slot.
    pub(crate) left_slot: unsafe fn(NonNull<u8>),
}

/// The address of the header. It reads nothing, so the object may be gone.
#[inline(always)]
pub(crate) fn header_at<M: Manage>(object: NonNull<u8>) -> NonNull<Header> {
    // SAFETY: the header is in the block that `object` is or was in, so it is not at zero.
    unsafe { NonNull::new_unchecked(object.as_ptr().wrapping_offset(M::HEADER_OFFSET).cast()) }
}

/// # Safety
/// The block is allocated whenever the result is used.
#[inline(always)]
pub(crate) unsafe fn header<'a, M: Manage>(object: NonNull<u8>) -> &'a Header {
    // SAFETY: the caller's promise.
    unsafe { header_at::<M>(object).as_ref() }
}
