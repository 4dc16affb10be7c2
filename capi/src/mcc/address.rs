//! Objects as integers.

use std::ptr::{self, NonNull};

use crate::ffi::{Object, address_t};

/// A result that `tally_mcc.h` declares as `void`, unless it is asked for.
pub type tally_mcc_result = address_t;

#[inline(always)]
pub(super) fn object(address: address_t) -> Object {
    NonNull::new(ptr::with_exposed_provenance_mut(address))
}

#[inline(always)]
pub(super) fn address(object: Object) -> address_t {
    object.map_or(0, |object| object.expose_provenance().get())
}
