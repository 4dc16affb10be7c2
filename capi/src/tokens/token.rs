//! Tokens.

use std::ffi::c_void;
use std::mem::ManuallyDrop;
use std::ptr;

use tallyrc::tokens::Token;

use super::payload::{Payload, PayloadType};
use crate::error::{Result, guard, shield};
use crate::ffi::required;

/// A counted payload: an array of elements, or a single one. Any thread may read it. Only the
/// results of `tally_port_new_array` and `tally_port_writable` may be written.
pub struct tally_token(pub(super) Payload);

/// Describes payloads. A sized struct. Give callbacks for elements or for whole payloads, not both;
/// each may be null. They run on any thread, and must not use the port or queue that runs them.
/// A payload that owns anything needs both of its pair, or a mutable input's byte copy would share that.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct tally_payload_info {
    /// `sizeof(tally_payload_info)`.
    pub struct_size: usize,
    /// The bytes in one element; not 0.
    pub element_size: usize,
    /// Releases what one element owns. The library frees the storage afterwards.
    pub destroy_element: Option<unsafe extern "C" fn(element: *mut c_void, context: *mut c_void)>,
    /// Copies one element to uninitialised memory, and returns false if it could not. The default
    /// copies bytes.
    pub copy_element: Option<
        unsafe extern "C" fn(
            dest: *mut c_void,
            source: *const c_void,
            context: *mut c_void,
        ) -> bool,
    >,
    /// Destroys a whole payload, storage and all. The default is `free`. With this set, the
    /// payloads that the library makes come from `malloc` and not from the recycle bins.
    pub destroy_payload:
        Option<unsafe extern "C" fn(value: *mut c_void, length: usize, context: *mut c_void)>,
    /// Returns a copy of a whole payload, fit for `destroy_payload` or its default, or null if it
    /// could not. The default copies bytes.
    pub copy_payload: Option<
        unsafe extern "C" fn(
            value: *const c_void,
            length: usize,
            context: *mut c_void,
        ) -> *mut c_void,
    >,
    /// Passed to each callback, for as long as a token has this description.
    pub context: *mut c_void,
}

/// The caller's token, with no count of its own.
///
/// # Safety
/// `token` is null, or has a count while the result is used.
pub(super) unsafe fn borrow(token: *const tally_token) -> Result<ManuallyDrop<Token<tally_token>>> {
    let token = required(token, "token")?;
    // SAFETY: the caller's promise; tokens reach C only through `as_ptr` and `into_raw`.
    Ok(ManuallyDrop::new(unsafe { Token::from_raw(token.as_ptr()) }))
}

/// The caller's token with a new count, or `None` for null.
///
/// # Safety
/// As for [`borrow`].
pub(super) unsafe fn share(token: *const tally_token) -> Option<Token<tally_token>> {
    // SAFETY: the caller's promise.
    (!token.is_null()).then(|| unsafe { borrow(token) }.ok())?.map(|token| Token::clone(&token))
}

/// Makes a token that belongs to no port, say to schedule it. It takes over `length` elements at
/// `value`, as `tally_port_set` does; on failure they are still the caller's.
///
/// Result: owned; null on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_token_new(
    info: *const tally_payload_info,
    value: *mut c_void,
    length: usize,
) -> *const tally_token {
    // SAFETY: the header's contract.
    guard(ptr::null(), || unsafe {
        let kind = PayloadType::read(info)?;
        kind.check(value, length)?;
        let mut token = Token::try_new(tally_token(Payload::empty(kind)))?;
        Token::get_mut(&mut token).expect("it is new").0 = Payload::adopt(kind, value, length);
        Ok(Token::into_raw(token))
    })
}

/// The payload of `token` (borrowed), or null for null. Wait-free.
///
/// Result: borrowed from the token.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_token_value(token: *const tally_token) -> *mut c_void {
    // SAFETY: the header's contract.
    unsafe { token.as_ref() }.map_or(ptr::null_mut(), |token| token.0.value)
}

/// The number of elements in `token` (borrowed), or 0 for null. Wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_token_length(token: *const tally_token) -> usize {
    // SAFETY: the header's contract.
    unsafe { token.as_ref() }.map_or(0, |token| token.0.length)
}

/// The count of `token` (borrowed), or 0 for null; for tests and debugging.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_token_count(token: *const tally_token) -> usize {
    if token.is_null() {
        return 0;
    }
    // SAFETY: the header's contract.
    guard(0, || Ok(Token::strong_count(&*unsafe { borrow(token) }?)))
}

/// Adds a count to `token` (borrowed, may be null), so that no port reuses it. Lock-free.
///
/// Result: `token`, owned.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_token_retain(token: *const tally_token) -> *const tally_token {
    // SAFETY: the header's contract.
    guard(ptr::null(), || Ok(unsafe { share(token) }.map_or(ptr::null(), Token::into_raw)))
}

/// Gives up a count on `token` (consumed, may be null). The last one destroys the payload.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_token_release(token: *const tally_token) {
    if !token.is_null() {
        // SAFETY: the header's contract.
        shield(|| drop(unsafe { Token::from_raw(token) }));
    }
}
