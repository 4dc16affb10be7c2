//! The types that `langif.h` declares by hand, because cbindgen cannot express the table.

use std::ffi::{c_char, c_int, c_void};

use crate::error::{Result, TALLY_ERROR_OVERFLOW, fail};

pub type tagval_t = c_int;
pub type fieldref_t = u64;
pub type typeid_t = u32;
pub type datalangid_t = u32;

/// The part of a dispatcher that C sees.
#[repr(C)]
pub struct dispatcher_t {
    pub(crate) api: *const svp_api,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub union svp_value {
    pub(crate) tag: tagval_t,
    pub(crate) field: fieldref_t,
    pub(crate) object: *mut c_void,
}

macro_rules! table {
    ($($call:ident: $function:ty,)*) => {
        #[repr(C)]
        pub struct svp_api {
            $(pub(crate) $call: Option<$function>,)*
        }

        impl svp_api {
            /// This table, with the entries of `fallback` in place of null ones.
            pub(crate) fn or(&self, fallback: &Self) -> Self {
                Self { $($call: self.$call.or(fallback.$call),)* }
            }
        }
    };
}

type Cb = *mut dispatcher_t;

table! {
    out: unsafe extern "C" fn(Cb, ...) -> c_int,
    log: unsafe extern "C" fn(Cb, c_int, *const c_char, ...) -> c_int,
    access: unsafe extern "C" fn(Cb, fieldref_t, *mut *mut c_void) -> c_int,
    getmd: unsafe extern "C" fn(Cb, fieldref_t, *mut usize, *mut typeid_t, *mut usize) -> c_int,
    release: unsafe extern "C" fn(Cb, fieldref_t) -> c_int,
    copyref: unsafe extern "C" fn(Cb, fieldref_t) -> fieldref_t,
    clone: unsafe extern "C" fn(Cb, fieldref_t) -> fieldref_t,
    new_field: unsafe extern "C" fn(Cb, usize, typeid_t) -> fieldref_t,
    resize: unsafe extern "C" fn(Cb, fieldref_t, usize) -> c_int,
    wrap: unsafe extern "C" fn(Cb, typeid_t, *mut c_void) -> fieldref_t,
}

// In `variadic.c`.
unsafe extern "C" {
    pub(crate) fn tally_shim_svp_out(cb: Cb, ...) -> c_int;
    pub(crate) fn tally_shim_svp_log(cb: Cb, level: c_int, format: *const c_char, ...) -> c_int;
}

/// A tag as C holds it. Only a record that Rust serialized can have a wider one.
pub(crate) fn narrow(tag: i64) -> Result<tagval_t> {
    tagval_t::try_from(tag).map_err(|_| {
        fail(TALLY_ERROR_OVERFLOW, format_args!("the tag {tag} does not fit a `tagval_t`"))
    })
}

/// Stores an optional result.
///
/// # Safety
/// `place` is null or writable.
pub(crate) unsafe fn put<T>(place: *mut T, value: T) {
    if !place.is_null() {
        // SAFETY: the caller's promise.
        unsafe { place.write(value) };
    }
}
