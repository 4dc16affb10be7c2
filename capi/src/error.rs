//! Error values, the thread's last error, and the guard that keeps panics out of C.

use std::any::Any;
use std::cell::Cell;
use std::ffi::{c_char, c_int};
use std::fmt::{self, Write};
use std::panic::{self, AssertUnwindSafe};

/// `TALLY_OK`, or one of the negative `TALLY_ERROR_*` values. Later versions may add more.
pub type tally_status = c_int;

/// Success.
pub const TALLY_OK: tally_status = 0;
/// A pointer that is required was null.
pub const TALLY_ERROR_NULL: tally_status = -1;
/// An argument makes no sense, or the call is not allowed in this state.
pub const TALLY_ERROR_INVALID: tally_status = -2;
/// A size or a count is too large.
pub const TALLY_ERROR_OVERFLOW: tally_status = -3;
/// An allocation failed.
pub const TALLY_ERROR_NO_MEMORY: tally_status = -4;
/// This build or version of the library lacks what was asked for.
pub const TALLY_ERROR_UNSUPPORTED: tally_status = -5;
/// The handle belongs to another thread.
pub const TALLY_ERROR_WRONG_THREAD: tally_status = -6;
/// A Rust panic was stopped at the boundary. It is a bug in the library.
pub const TALLY_ERROR_PANIC: tally_status = -7;

const CAPACITY: usize = 256;

thread_local! {
    // Neither has a destructor or allocates, so both work in pthread-key destructors and with no memory.
    static STATUS: Cell<tally_status> = const { Cell::new(TALLY_OK) };
    static MESSAGE: Cell<[u8; CAPACITY]> = const { Cell::new([0; CAPACITY]) };
}

/// Proof that an error has been recorded for this thread.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Failed(tally_status);

pub(crate) type Result<T> = std::result::Result<T, Failed>;

impl Failed {
    /// Runs the clean-up of a failed call, whose callbacks may record errors of their own, and
    /// then makes this the thread's last error again.
    #[cold]
    #[inline(never)]
    pub(crate) fn outlasting(self, clean_up: impl FnOnce()) -> Self {
        let message = MESSAGE.get();
        clean_up();
        MESSAGE.set(message);
        STATUS.set(self.0);
        self
    }
}

/// A message that is cut short, between characters, to leave room for its terminator.
struct Truncated {
    bytes: [u8; CAPACITY],
    len: usize,
}

impl Write for Truncated {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let fits = text.floor_char_boundary(CAPACITY - 1 - self.len);
        self.bytes[self.len..][..fits].copy_from_slice(&text.as_bytes()[..fits]);
        self.len += fits;
        if fits == text.len() { Ok(()) } else { Err(fmt::Error) }
    }
}

/// Records the thread's last error. It does not allocate.
#[cold]
#[inline(never)]
pub(crate) fn fail(status: tally_status, message: impl fmt::Display) -> Failed {
    let mut text = Truncated { bytes: [0; CAPACITY], len: 0 };
    // An error here only means that the rest did not fit.
    let _ = write!(text, "{message}");
    MESSAGE.set(text.bytes);
    STATUS.set(status);
    Failed(status)
}

/// Records that the argument called `name` is null.
#[cold]
#[inline(never)]
pub(crate) fn null(name: &str) -> Failed {
    fail(TALLY_ERROR_NULL, format_args!("`{name}` is null"))
}

impl From<tallyrc::AllocError> for Failed {
    #[cold]
    fn from(error: tallyrc::AllocError) -> Self {
        fail(TALLY_ERROR_NO_MEMORY, error)
    }
}

#[cold]
#[inline(never)]
fn panicked(payload: Box<dyn Any + Send>) -> Failed {
    let text = (payload.downcast_ref::<&str>().copied())
        .or_else(|| payload.downcast_ref::<String>().map(String::as_str));
    fail(TALLY_ERROR_PANIC, format_args!("panic: {}", text.unwrap_or("no message")))
}

#[inline(always)]
fn catch<T>(body: impl FnOnce() -> Result<T>) -> Result<T> {
    panic::catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|payload| Err(panicked(payload)))
}

/// Runs the body of an exported function. An error or a panic gives `fallback`.
///
/// It is free when each function has a closure of its own; a shared one is not inlined.
#[inline(always)]
pub(crate) fn guard<T>(fallback: T, body: impl FnOnce() -> Result<T>) -> T {
    catch(body).unwrap_or(fallback)
}

/// As [`guard`], for a function that returns a [`tally_status`].
#[inline(always)]
pub(crate) fn status(body: impl FnOnce() -> Result<()>) -> tally_status {
    catch(body).map_or_else(|Failed(status)| status, |()| TALLY_OK)
}

/// As [`guard`], for a function that returns nothing and has no error of its own.
#[inline(always)]
pub(crate) fn shield(body: impl FnOnce()) {
    guard((), || {
        body();
        Ok(())
    });
}

/// The status of the last call that failed on this thread, or `TALLY_OK` if there was none.
/// As with `errno`, a call that succeeds leaves it alone, unless one of its callbacks fails a call.
#[unsafe(no_mangle)]
pub extern "C" fn tally_last_error() -> tally_status {
    STATUS.get()
}

/// What went wrong in that call, in UTF-8; empty if there was none.
///
/// Result: borrowed, never null. This thread's next error overwrites it.
#[unsafe(no_mangle)]
pub extern "C" fn tally_last_error_message() -> *const c_char {
    MESSAGE.with(Cell::as_ptr).cast()
}

/// Forgets this thread's last error.
#[unsafe(no_mangle)]
pub extern "C" fn tally_clear_error() {
    fail(TALLY_OK, "");
}
