//! S-Net's language interface (`langif.h`, `datareg.h`) and its host calls (`tally_snet.h`), over
//! [`tallyrc::fields`].

mod boxes;
mod dispatcher;
mod errors;
mod invoke;
mod langif;
mod logging;
mod managers;
mod monitoring;
mod records;
mod registration;
mod runtime;
mod standard;
mod wire;

use std::mem::ManuallyDrop;
use std::ptr::NonNull;

/// Frees a handle's block and returns its value.
///
/// # Safety
/// `handle` came from [`boxed`](crate::boxed::boxed), and is not used again.
unsafe fn unbox<T>(handle: NonNull<T>) -> T {
    // SAFETY: the caller's promise; `ManuallyDrop<T>` has the layout of `T`.
    unsafe {
        let value = handle.read();
        crate::boxed::free(handle.cast::<ManuallyDrop<T>>().as_ptr());
        value
    }
}
