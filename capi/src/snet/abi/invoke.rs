//! Calling a C function whose parameters are known only at run time.
//!
//! Each parameter is an `int`, a 64-bit integer or a pointer. On the targets allowed here all three
//! travel in one integer register or one 8-byte stack slot, an `int` in the low half with its sign
//! extended. So only their number matters.

use std::ffi::{c_int, c_void};
use std::mem::transmute;

use super::langif::dispatcher_t;

const _: () = assert!(
    cfg!(all(
        target_pointer_width = "64",
        target_endian = "little",
        any(target_arch = "x86_64", target_arch = "aarch64", target_arch = "riscv64"),
    )),
    "check this target's calling convention against the module's comment"
);

/// Apple's AArch64 packs arguments on the stack, so there only the registers will do.
pub(crate) const MOST_PARAMETERS: usize =
    if cfg!(all(target_vendor = "apple", target_arch = "aarch64")) { 7 } else { 16 };

pub(crate) type Word = *mut c_void;

/// # Safety
/// `function` returns `int`, and takes a dispatcher and then one parameter to suit each word.
pub(crate) unsafe fn invoke(
    function: unsafe extern "C" fn(),
    cb: *mut dispatcher_t,
    words: &[Word],
) -> c_int {
    macro_rules! call {
        ($($name:ident)* ; $($rest:ident)*) => {
            if let [$($name),*] = *words {
                type Function = unsafe extern "C" fn(*mut dispatcher_t, $($name: Word),*) -> c_int;
                // SAFETY: the caller's promise, and the module's comment.
                return unsafe {
                    transmute::<unsafe extern "C" fn(), Function>(function)(cb, $($name),*)
                };
            }
            call!(@next $($name)* ; $($rest)*);
        };
        (@next $($name:ident)* ; $next:ident $($rest:ident)*) => {
            call!($($name)* $next ; $($rest)*)
        };
        (@next $($name:ident)* ;) => {};
    }
    call!(; a b c d e f g h i j k l m n o p);
    unreachable!("registration limits the number of parameters")
}
