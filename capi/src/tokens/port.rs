//! Ports.

use std::ffi::c_void;
use std::ptr;

use tallyrc::strategy::guarded;
use tallyrc::tokens::{Port, Token};

use super::payload::{Claim, Payload, PayloadType, tally_payload_info};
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

    /// The template's payload, if it is at `value`.
    fn holding(&self, value: *mut c_void) -> Option<&Payload> {
        self.port.template().map(|token| &token.0).filter(|payload| payload.value == value)
    }

    /// Takes the payload over only on success.
    ///
    /// # Safety
    /// As for [`Payload::adopt`].
    unsafe fn adopt(&mut self, value: *mut c_void, length: usize, claim: Claim) -> Result<()> {
        self.port.try_set(tally_token(Payload::empty(self.kind)))?;
        // SAFETY: the caller's promise.
        *self.sent() = unsafe { Payload::adopt(self.kind, value, length, claim) };
        Ok(())
    }

    /// Sends zeroed elements in the template's own array, if it can.
    fn renew(&mut self, length: usize) -> bool {
        let kind = self.kind;
        let fits = |token: &Token<tally_token>| {
            token.0.can_renew(&kind, length) && Token::is_unique(token)
        };
        let mut renewed = false;
        if self.port.template().is_some_and(fits) {
            // Where the old elements' destructors must wait, they keep their array.
            guarded(|must_wait| {
                if !must_wait {
                    self.port.resend();
                    // SAFETY: `can_renew` has agreed.
                    unsafe { self.sent().renew(kind, length) };
                    renewed = true;
                }
            });
        }
        renewed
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
/// Passing the pointer that the template already holds takes over nothing and frees nothing;
/// `TALLY_ERROR_INVALID` if that would change the length of a shared token. Elements that a new length
/// adds or removes are the caller's to make or destroy. To send any other token's payload, forward the
/// token. To hand over a count with each send, use `tally_port_set_counted`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_port_set(
    port: *mut tally_port,
    value: *mut c_void,
    length: usize,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe {
        let this = required(port, "port")?.as_mut();
        this.kind.check(value, length, Claim::Sole)?;
        match this.holding(value) {
            Some(_) => this.resend(length),
            None => this.adopt(value, length, Claim::Sole),
        }
    })
}

/// As `tally_port_set`, for a payload with a count of its own. Each call that succeeds takes over one
/// count, even on the pointer that the template already holds, and `destroy_payload` is called once to
/// give it back. Any number of tokens may hold the payload, so a mutable input always gets a copy.
///
/// `TALLY_ERROR_INVALID` if the port has no `destroy_payload`, or its template owns `value` without one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tally_port_set_counted(
    port: *mut tally_port,
    value: *mut c_void,
    length: usize,
) -> tally_status {
    // SAFETY: the header's contract.
    status(|| unsafe {
        let this = required(port, "port")?.as_mut();
        this.kind.check(value, length, Claim::Counted)?;
        if !value.is_null() && this.holding(value).is_some_and(|held| !held.kind.can_count()) {
            return Err(fail(
                TALLY_ERROR_INVALID,
                "the port's token owns `value`, and will free it",
            ));
        }
        this.adopt(value, length, Claim::Counted)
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
    // SAFETY: the header's contract.
    guard(ptr::null_mut(), || unsafe {
        let this = required(port, "port")?.as_mut();
        if !this.renew(length) {
            this.port.try_set(tally_token(Payload::zeroed(this.kind, length)?))?;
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
/// port's own when the port has one destination and the count is 1, unless the payload has a count of
/// its own. Otherwise it is a copy, which the activation `tag` releases when it ends;
/// `TALLY_ERROR_UNSUPPORTED` if the payload has a destructor and no copier.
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
        if token.0.claim == Claim::Sole && this.port.is_exclusive() {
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
