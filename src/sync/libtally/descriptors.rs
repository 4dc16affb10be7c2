//! Thread-locals for x86-64, found with no call wherever the loader allows that.
//!
//! In a shared library rustc's code calls `__tls_get_addr`. The initial-exec model needs no call, but
//! makes `dlopen` fail once the loader's reserve beside the program's own thread-locals is used up.
//! A TLS descriptor, which rustc does not emit here, takes a place in that reserve only if there is one.
//! The value then lies at one offset from every thread's pointer, and we remember the offset.

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};

pub(crate) use super::registers::call_asm;

/// The initial value of a thread-local. The loader copies its section for each thread.
#[repr(transparent)]
pub(crate) struct Template<T>(pub(crate) UnsafeCell<T>);

// SAFETY: each thread uses only its own copy.
unsafe impl<T> Sync for Template<T> {}

/// Notes `offset` in `fixed` if it is every thread's. Such an offset is negative, as no address is.
///
/// # Safety
/// A call through `descriptor` has given `offset`.
#[inline(always)]
pub(crate) unsafe fn remember(fixed: &AtomicIsize, descriptor: *const [isize; 2], offset: isize) {
    // In a program, the linker has put the offset in the descriptor's place. Elsewhere a descriptor
    // is a function and its argument: the fixed offset, or else the address of the loader's record.
    // SAFETY: it is read only if it is a descriptor, which the loader no longer writes after a call.
    if offset < 0 && (descriptor as isize == offset || unsafe { (*descriptor)[1] } == offset) {
        // Relaxed: any thread would store the same number, and it publishes nothing.
        fixed.store(offset, Relaxed);
    }
}

pub(crate) struct LocalKey<T>(fn() -> isize, PhantomData<fn() -> T>);

impl<T> LocalKey<T> {
    /// # Safety
    /// `offset` leads from the calling thread's pointer to its copy of a `Template<T>`.
    pub(crate) const unsafe fn new(offset: fn() -> isize) -> Self {
        Self(offset, PhantomData)
    }

    #[inline(always)]
    pub(crate) fn with<R>(&'static self, f: impl FnOnce(&T) -> R) -> R {
        let offset = self.0();
        let thread: usize;
        // With `nomem`, one read would serve a whole function, though a finalizer that it calls may
        // move its fiber to another thread.
        // SAFETY: the word at the thread pointer holds that pointer, which is fixed for a thread. The
        // value is this thread's copy of a constant, and lasts until all of its code has run.
        f(unsafe {
            std::arch::asm!(
                "mov {}, fs:0", out(reg) thread, options(pure, readonly, nostack, preserves_flags)
            );
            &*std::ptr::with_exposed_provenance(thread.wrapping_add_signed(offset))
        })
    }
}

/// The [`LocalKey`] of a new thread-local. It goes in a `const`, so that its function is inlined.
macro_rules! local_key {
    ($ty:ty = $init:expr) => {{
        use $crate::sync::libtally::descriptors::{LocalKey, Template, call_asm, remember};
        #[unsafe(link_section = ".tdata")]
        static TEMPLATE: Template<$ty> = Template(std::cell::UnsafeCell::new($init));
        /// Zero unless the offset is known to be every thread's.
        static FIXED: std::sync::atomic::AtomicIsize = std::sync::atomic::AtomicIsize::new(0);
        #[inline(always)]
        fn offset() -> isize {
            let (mut offset, descriptor): (isize, *const [isize; 2]);
            // SAFETY: the first is a Relaxed load, which rustc would make through the GOT. The second
            // is the psABI's sequence for a symbol in a TLS section. Its call keeps the general
            // registers. It should keep the others too, but older glibc may not.
            unsafe {
                std::arch::asm!(
                    "mov {}, [rip + {}]", out(reg) offset, sym FIXED,
                    options(pure, readonly, nostack, preserves_flags),
                );
                if offset == 0 {
                    $crate::sync::cold_path();
                    call_asm!(
                        "lea rax, [rip + {template}@TLSDESC]",
                        "mov {descriptor}, rax",
                        "call [rax + {template}@TLSCALL]";
                        template = sym TEMPLATE, descriptor = out(reg) descriptor, out("rax") offset
                    );
                    remember(&FIXED, descriptor, offset);
                }
            }
            offset
        }
        // SAFETY: that is what the function gives.
        unsafe { LocalKey::new(offset) }
    }};
}
pub(crate) use local_key;
