//! Thread-locals for x86-64, found with no call wherever the loader allows that.
//!
//! In a shared library rustc's code calls `__tls_get_addr`. The initial-exec model needs no call, but
//! makes `dlopen` fail once the loader's reserve beside the program's own thread-locals is used up.
//! A TLS descriptor, which rustc does not emit here, takes a place in that reserve only if there is one.
//! The value then lies at one offset from every thread's pointer, and we remember the offset.

use std::cell::UnsafeCell;
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};

pub(crate) use super::registers::call_asm;
use crate::sync::older::cold_path;

/// The initial value of a thread-local. The loader copies its section for each thread.
#[repr(transparent)]
pub(crate) struct Template<T>(pub(crate) UnsafeCell<T>);

// SAFETY: each thread uses only its own copy.
unsafe impl<T> Sync for Template<T> {}

/// What a call through a descriptor told.
pub(crate) struct Answer {
    /// The descriptor: a function and its argument. In a program, the linker puts the offset here.
    pub(crate) descriptor: *const [isize; 2],
    /// From this thread's pointer to its value.
    pub(crate) offset: isize,
}

impl Answer {
    /// Whether the offset is every thread's. Those are negative, as no address is, and the argument
    /// is either such an offset or the address of the loader's record.
    #[inline(always)]
    unsafe fn is_fixed(&self) -> bool {
        // SAFETY: unless it is the offset, the pointer is to a descriptor that has been resolved.
        let same = || {
            self.descriptor as isize == self.offset
                || unsafe { (*self.descriptor)[1] } == self.offset
        };
        self.offset < 0 && same()
    }
}

pub(crate) struct LocalKey<T> {
    /// Zero unless the offset is known to be every thread's. Any thread would store the same number,
    /// and it publishes nothing.
    fixed: &'static AtomicIsize,
    ask: fn() -> Answer,
    value: std::marker::PhantomData<fn() -> T>,
}

impl<T> LocalKey<T> {
    /// # Safety
    /// `ask` calls through the descriptor of a `Template<T>`, and `fixed` is a zero for it alone.
    pub(crate) const unsafe fn new(fixed: &'static AtomicIsize, ask: fn() -> Answer) -> Self {
        Self { fixed, ask, value: std::marker::PhantomData }
    }

    #[inline(always)]
    pub(crate) fn with<R>(&'static self, f: impl FnOnce(&T) -> R) -> R {
        let mut offset = self.fixed.load(Relaxed);
        if offset == 0 {
            cold_path();
            let answer = (self.ask)();
            offset = answer.offset;
            // SAFETY: the promise made to `new`.
            if unsafe { answer.is_fixed() } {
                self.fixed.store(offset, Relaxed);
            }
        }
        let thread: usize;
        // SAFETY: the word at the thread pointer holds that pointer, which is fixed for a thread. The
        // value is this thread's copy of a constant, and lasts until all of its code has run.
        f(unsafe {
            std::arch::asm!(
                "mov {}, fs:0", out(reg) thread, options(pure, nomem, nostack, preserves_flags)
            );
            &*std::ptr::with_exposed_provenance(thread.wrapping_add_signed(offset))
        })
    }
}

/// The [`LocalKey`] of a new thread-local. It goes in a `const`, so that its function is inlined.
macro_rules! local_key {
    ($ty:ty = $init:expr) => {{
        use $crate::sync::libtally::descriptors::{Answer, LocalKey, Template, call_asm};
        #[unsafe(link_section = ".tdata")]
        static TEMPLATE: Template<$ty> = Template(std::cell::UnsafeCell::new($init));
        static FIXED: std::sync::atomic::AtomicIsize = std::sync::atomic::AtomicIsize::new(0);
        #[inline(always)]
        fn ask() -> Answer {
            let (descriptor, offset);
            // SAFETY: this is the psABI's sequence for a symbol in a TLS section. The call keeps the
            // general registers. It should keep the others too, but before glibc 2.40 may not.
            unsafe {
                call_asm!(
                    "lea rax, [rip + {template}@TLSDESC]",
                    "mov {descriptor}, rax",
                    "call [rax + {template}@TLSCALL]";
                    template = sym TEMPLATE, descriptor = out(reg) descriptor, out("rax") offset
                );
            }
            Answer { descriptor, offset }
        }
        // SAFETY: they are as it asks.
        unsafe { LocalKey::new(&FIXED, ask) }
    }};
}
pub(crate) use local_key;
