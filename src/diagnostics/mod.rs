//! The hooks of the `leak-report` feature, which are empty without it.

#![cfg_attr(
    not(feature = "leak-report"),
    allow(unused_variables, clippy::extra_unused_type_parameters)
)]

#[cfg(feature = "leak-report")]
pub mod leak_report;

use std::ptr::NonNull;

/// Records a new object of type `T`, made by the nearest caller that does not track its own.
#[inline(always)]
#[cfg_attr(feature = "leak-report", track_caller)]
pub(crate) fn born<T: ?Sized>(object: NonNull<u8>, bytes: usize) {
    born_named(object, std::any::type_name::<T>(), bytes);
}

/// As [`born`], for a type that is described at run time.
#[inline(always)]
#[cfg_attr(feature = "leak-report", track_caller)]
pub(crate) fn born_named(object: NonNull<u8>, type_name: &'static str, bytes: usize) {
    #[cfg(feature = "leak-report")]
    leak_report::record(object, type_name, std::panic::Location::caller(), bytes);
}

/// Forgets an object, before its address can be reused.
#[inline(always)]
pub(crate) fn died(object: NonNull<u8>) {
    #[cfg(feature = "leak-report")]
    leak_report::forget(object);
}
