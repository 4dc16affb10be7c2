//! Thread-locals for x86-64, reached through TLS descriptors, which rustc does not emit there.
//!
//! In a shared library rustc's code calls `__tls_get_addr`. A descriptor's function keeps the general
//! registers, and only returns a number if the loader had room for the library beside the program's
//! own thread-locals. Unlike the initial-exec model it still works if there was none, so `dlopen`
//! cannot fail for it. In a program the linker replaces the call with the number.

use std::cell::UnsafeCell;

pub(crate) use super::registers::call_asm;

/// The initial value of a thread-local. The loader copies its section for each thread.
#[repr(transparent)]
pub(crate) struct Template<T>(pub(crate) UnsafeCell<T>);

// SAFETY: each thread uses only its own copy.
unsafe impl<T> Sync for Template<T> {}

pub(crate) struct LocalKey<T>(fn() -> *const T);

impl<T> LocalKey<T> {
    /// # Safety
    /// `find` gives a value that is the calling thread's own, and lasts as long as it does.
    pub(crate) const unsafe fn new(find: fn() -> *const T) -> Self {
        Self(find)
    }

    #[inline(always)]
    pub(crate) fn with<R>(&'static self, f: impl FnOnce(&T) -> R) -> R {
        // SAFETY: the promise made to `new`.
        f(unsafe { &*self.0() })
    }
}

/// The [`LocalKey`] of a new thread-local. It goes in a `const`, so that its function is inlined.
macro_rules! local_key {
    ($ty:ty = $init:expr) => {{
        use $crate::sync::libtally::descriptors::{LocalKey, Template, call_asm};
        #[unsafe(link_section = ".tdata")]
        static TEMPLATE: Template<$ty> = Template(std::cell::UnsafeCell::new($init));
        #[inline(always)]
        fn find() -> *const $ty {
            let (offset, thread): (usize, *const u8);
            // SAFETY: the first is the psABI's sequence for a symbol in a TLS section. It promises
            // to keep the vector registers too, but glibc before 2.40 may not. The word at the thread
            // pointer holds that pointer. Both results are fixed for a thread, as rustc's own are.
            unsafe {
                call_asm!(
                    "lea rax, [rip + {template}@TLSDESC]",
                    "mov {offset}, rax",
                    "test rax, rax",
                    "js 2f",
                    "mov {offset}, [rax + 8]",
                    "test {offset}, {offset}",
                    "js 2f",
                    "call [rax + {template}@TLSCALL]",
                    "mov {offset}, rax",
                    "2:";
                    template = sym TEMPLATE, offset = out(reg) offset, out("rax") _,
                    options(pure, nomem)
                );
                std::arch::asm!(
                    "mov {}, fs:0", out(reg) thread, options(pure, nomem, nostack, preserves_flags)
                );
            }
            thread.wrapping_add(offset).cast()
        }
        // SAFETY: the copy is of a constant, and lasts until all of this thread's code has run.
        unsafe { LocalKey::new(find) }
    }};
}
pub(crate) use local_key;
