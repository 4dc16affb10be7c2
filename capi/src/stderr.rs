//! The library's own lines on standard error.

use std::ffi::c_int;
use std::io::{self, Write};
use std::ptr;

use crate::system::keeping_errno;

const PTHREAD_CANCEL_DISABLE: c_int = if cfg!(target_vendor = "apple") { 0 } else { 1 };

unsafe extern "C" {
    fn pthread_setcancelstate(state: c_int, old: *mut c_int) -> c_int;
}

/// Writes `bytes`. That is a cancellation point, and a thread must not be unwound through Rust's
/// frames, so a pending cancellation waits for the caller's next one.
pub(crate) fn write(bytes: &[u8]) {
    let mut old = 0;
    // SAFETY: `old` is writable.
    unsafe { pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &mut old) };
    // There is nowhere left to report a failure.
    let _ = keeping_errno(|| io::stderr().write_all(bytes));
    // SAFETY: this is the state that the thread had.
    unsafe { pthread_setcancelstate(old, ptr::from_mut(&mut 0)) };
}
