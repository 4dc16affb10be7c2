//! Ports.

use std::ffi::c_void;
use std::ptr;

use tallyrc::tokens::{Port, Token};

use super::payload::{Payload, PayloadType, tally_payload_info};
use super::token::{borrow, tally_token, tally_token_release};
use crate::activations::{defer, tally_activation};
use crate::boxed::{boxed, free};
use crate::error::{Result, TALLY_ERROR_INVALID, fail, guard, shield, status, tally_status};
use crate::ffi::required;

/// An output and its template token. A call that takes it as `const` may run on several threads at
/// once; any other call needs the port to itself, and invalidates what was borrowed from it.
pub struct tally_port {
    port: Port<tally_token>,
    kind: PayloadType,
}

impl tally_port {
    fn sent(&mut self) -> &mut Payload {
        &mut self.port.get_mut().expect("an unshared token was just sent").0
    }

    /// Sends the template again, as a payload of `length` elements.
    fn resend(&mut self, length: usize) -> Result<()> {
        let Some(template) = self.port.template().filter(|token| token.0.length != length) else {
            self.port.resend();
            return Ok(());
        };
        if !Token::is_unique(template) {
            return Err(fail(TALLY_ERROR_INVALID, "a shared token cannot change its length"));
        }
        if !template.0.may_hold(length) {
            return Err(fail(TALLY_ERROR_INVALID, "the port's array is shorter than `length`"));
        }
        self.port.resend();
        self.sent().length = length;
        Ok(())
    }
}

/// Makes an absent port that feeds `destinations` inputs.
///
/// Result: to be passed to `tally_port_free`; null on failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_port_new(
    info: *const tally_payload_info,
    destinations: usize,
) -> *mut tally_port {
    guard(ptr::null_mut(), || {
        // SAFETY: the header's contract.
        let kind = unsafe { PayloadType::read(info) }?;
        boxed(tally_port { port: Port::new(destinations), kind }, "a port")
    })
}

/// Frees `port` (may be null) and releases its template token.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_port_free(port: *mut tally_port) {
    // SAFETY: the header's contract.
    shield(|| unsafe { free(port) });
}

/// Sends the `length` elements at `value`: in the template token if the port has its only count,
/// and otherwise in a new one. The token takes them over; on failure they are still the caller's and
/// the port is as it was. `value` comes from `malloc`, unless `destroy_payload` says otherwise, and
/// may be null if `length` is 0.
///
/// Passing the pointer that the template already holds frees nothing; `TALLY_ERROR_INVALID` if that
/// would change the length of a shared token. Elements that a new length adds or removes are the
/// caller's to make or destroy. To send any other token's payload, forward the token.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_port_set(
    port: *mut tally_port,
    value: *mut c_void,
    length: usize,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe {
        let this = required(port, "port")?.as_mut();
        this.kind.check(value, length)?;
        if this.port.template().is_some_and(|token| token.0.value == value) {
            return this.resend(length);
        }
        this.port.try_set(tally_token(Payload::empty(this.kind)))?;
        *this.sent() = Payload::adopt(this.kind, value, length);
        Ok(())
    })
}

/// Sends `length` zeroed elements, aligned as `malloc` aligns. Unless the type has a
/// `destroy_payload`, they come from the recycle bins, and an unshared array of the same length is
/// reused in place.
///
/// Result: the elements, to be filled in before the token is shared; borrowed from the port. Null
/// on failure, with the port as it was.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_port_new_array(port: *mut tally_port, length: usize) -> *mut c_void {
    // SAFETY: the header's contract, and `can_renew` is asked before `renew`.
    guard(ptr::null_mut(), || unsafe {
        let this = required(port, "port")?.as_mut();
        let kind = this.kind;
        let template = this.port.template();
        if template.is_some_and(|token| token.0.can_renew(&kind, length) && Token::is_unique(token))
        {
            this.port.resend();
            this.sent().renew(kind, length);
        } else {
            this.port.try_set(tally_token(Payload::zeroed(kind, length)?))?;
        }
        Ok(this.sent().value)
    })
}

/// Sends `token` (borrowed), which becomes the template and keeps its own callbacks. Copies nothing.
/// `TALLY_ERROR_INVALID` if its element size is not the port's.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_port_forward(
    port: *mut tally_port,
    token: *const tally_token,
) -> tally_status {
    status(|| {
        // SAFETY: the header's contract.
        let (this, token) = unsafe { (required(port, "port")?.as_mut(), borrow(token)?) };
        let (theirs, ours) = (token.0.kind.element_size(), this.kind.element_size());
        if theirs != ours {
            let message = format_args!("the token's element size is {theirs}, the port's {ours}");
            return Err(fail(TALLY_ERROR_INVALID, message));
        }
        this.port.forward(Token::clone(&token));
        Ok(())
    })
}

/// The token sent at this tag. Wait-free.
///
/// Result: borrowed from the port. Null, with no error, if the port is absent.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_port_token(port: *const tally_port) -> *const tally_token {
    guard(ptr::null(), || {
        // SAFETY: the header's contract.
        let this = unsafe { required(port, "port")?.as_ref() };
        Ok(this.port.token().map_or(ptr::null(), Token::as_ptr))
    })
}

/// A token for a mutable input, whose payload may be written until the token is shared. It is the
/// port's own when the port has one destination and the count is 1. Otherwise it is a copy, which
/// the activation `tag` releases when it ends.
///
/// Result: borrowed from the port or from `tag`. Null on failure, and with no error if the port is
/// absent.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_port_writable(
    port: *const tally_port,
    tag: *mut tally_activation,
) -> *const tally_token {
    unsafe extern "C" fn release(token: *mut c_void) {
        // SAFETY: the activation owned this count.
        unsafe { tally_token_release(token.cast()) };
    }
    // SAFETY: the header's contract; the copy's count goes to the activation or is given up here.
    guard(ptr::null(), || unsafe {
        let this = required(port, "port")?.as_ref();
        required(tag, "tag")?;
        let Some(token) = this.port.token() else { return Ok(ptr::null()) };
        if this.port.is_exclusive() {
            return Ok(Token::as_ptr(token));
        }
        let copy = Token::into_raw(Token::try_new(tally_token(token.0.try_clone()?))?);
        defer(tag, Some(release), copy.cast_mut().cast())
            .map_err(|failed| failed.outlasting(|| tally_token_release(copy)))?;
        Ok(copy)
    })
}

/// Makes the port absent. The template and its payload stay until the next send. Wait-free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_port_end_tag(port: *mut tally_port) -> tally_status {
    // SAFETY: the header's contract.
    status(|| required(port, "port").map(|mut this| unsafe { this.as_mut() }.port.end_tag()))
}
