//! Intrusive counting, for runtimes with an object layout or allocator of their own.
//!
//! Embed a [`Header`] in your struct and describe it with a [`Kind`]. Increment, Exchange and
//! Decrement then work on it as they do on a [`Ref`](crate::Ref), which is built on the same code:
//! with hot objects, weak counts, lock-free slots and destruction of any depth.
//!
//! ```
//! use std::ptr::NonNull;
//! use tallyrc::raw::{self, Header, Kind, RawSlot};
//!
//! struct Pair {
//!     value: u32,
//!     header: Header,
//!     rest: RawSlot<Pair>,
//! }
//!
//! // SAFETY: pairs are boxed, borrow nothing, and have their header at this offset.
//! unsafe impl Kind for Pair {
//!     const HEADER_OFFSET: isize = std::mem::offset_of!(Pair, header) as isize;
//!
//!     unsafe fn destroy(pair: NonNull<u8>) {
//!         // Borrow only the field: weak counts may still use the header.
//!         if let Some(rest) = unsafe { (*pair.cast::<Pair>().as_ptr()).rest.take_alone() } {
//!             unsafe { raw::decrement::<Pair>(rest) };
//!         }
//!     }
//!
//!     unsafe fn deallocate(pair: NonNull<u8>) {
//!         drop(unsafe { Box::from_raw(pair.cast::<Pair>().as_ptr()) });
//!     }
//!
//!     unsafe fn size(_: NonNull<u8>) -> usize {
//!         size_of::<Pair>()
//!     }
//! }
//!
//! let new = |value| {
//!     let pair = Box::new(Pair { value, header: Header::new(), rest: RawSlot::empty() });
//!     NonNull::from(Box::leak(pair))
//! };
//! unsafe {
//!     let first = new(1);
//!     first.as_ref().rest.store(Some(new(2).cast()));
//!     let second = first.as_ref().rest.load().unwrap();
//!     raw::decrement::<Pair>(first.cast());
//!     assert_eq!(second.cast::<Pair>().as_ref().value, 2);
//!     assert!(raw::is_unique::<Pair>(second));
//!     raw::decrement::<Pair>(second);
//! }
//! ```

mod described;
mod kind;
mod slot;

pub use described::{ArrayError, Described, Descriptor, DescriptorBuilder, DescriptorError};
pub use kind::{
    Kind, decrement, decrement_weak, increment, increment_weak, is_unique, make_permanent,
    mark_hot, strong_count, try_increment, weak_count,
};
pub use slot::{RawSlot, RawWeakSlot};

pub use crate::bins::{allocate, deallocate};
pub use crate::header::Header;
