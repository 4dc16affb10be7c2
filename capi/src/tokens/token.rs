//! Tokens.

use std::ffi::c_void;
use std::mem::ManuallyDrop;
use std::ptr;

use tallyrc::tokens::Token;

use super::payload::{Claim, Payload, PayloadType, tally_payload_info};
use crate::error::{Result, guard, shield};
use crate::ffi::required;

/// A counted payload: an array of elements, or a single one. Any thread may read it. Only the
/// results of `tally_port_new_array` and `tally_port_writable` may be written.
pub struct tally_token(pub(super) Payload);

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

/// # Safety
/// As for [`tally_token_new`].
unsafe fn adopt(
    info: *const tally_payload_info,
    value: *mut c_void,
    length: usize,
    claim: Claim,
) -> Result<*const tally_token> {
    // SAFETY: the caller's promise.
    let kind = unsafe { PayloadType::read(info) }?;
    kind.check(value, length, claim)?;
    let mut token = Token::try_new(tally_token(Payload::empty(kind)))?;
    // SAFETY: the arguments are checked, and the caller gives the payload up.
    let payload = unsafe { Payload::adopt(kind, value, length, claim) };
    Token::get_mut(&mut token).expect("it is new").0 = payload;
    Ok(Token::into_raw(token))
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
    guard(ptr::null(), || unsafe { adopt(info, value, length, Claim::Sole) })
}

/// As `tally_token_new`, for a payload with a count of its own: see `tally_port_set_counted`.
///
/// Result: owned; null on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_token_new_counted(
    info: *const tally_payload_info,
    value: *mut c_void,
    length: usize,
) -> *const tally_token {
    // SAFETY: the header's contract.
    guard(ptr::null(), || unsafe { adopt(info, value, length, Claim::Counted) })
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
