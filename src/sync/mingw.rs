//! Thread-locals for MinGW, in the storage that Windows itself gives each thread.
//!
//! There the standard library boxes each thread-local, and frees the boxes in any order among the
//! destructors. Ours must outlast those, and serve the global allocator.

use std::cell::UnsafeCell;

/// The initial value of a thread-local. The loader copies its section for each thread.
#[repr(transparent)]
pub(crate) struct LocalKey<T>(UnsafeCell<T>);

// SAFETY: each thread uses only its own copy.
unsafe impl<T> Sync for LocalKey<T> {}

impl<T> LocalKey<T> {
    /// # Safety
    /// The result goes in a `static` of this crate, in the section `.tls$`.
    pub(crate) const unsafe fn new(value: T) -> Self {
        // The copies are on the process's heap, which promises no more.
        assert!(align_of::<T>() <= 8);
        Self(UnsafeCell::new(value))
    }

    #[inline(always)]
    pub(crate) fn with<R>(&'static self, f: impl FnOnce(&T) -> R) -> R {
        // SAFETY: `new` was promised the section. The copy is of a constant, and lasts until all of
        // this thread's code has run.
        f(unsafe { &*own_copy(self.0.get().addr()).cast() })
    }
}

/// Never inlined, since in another image the two symbols would be that image's.
///
/// # Safety
/// `original` is an address in this image's section `.tls$`.
#[inline(never)]
unsafe fn own_copy(original: usize) -> *const u8 {
    unsafe extern "C" {
        /// The start of the image's TLS directory, which is the address of the section.
        static _tls_used: usize;
        static _tls_index: u32;
    }
    let copies: *const *const u8;
    // SAFETY: the thread's environment block leads to its copy of each image's section. The loader
    // sets the index before the image's code runs.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        std::arch::asm!("mov {}, gs:[0x58]", out(reg) copies, options(readonly, nostack, preserves_flags));
        #[cfg(target_arch = "x86")]
        std::arch::asm!("mov {}, fs:[0x2c]", out(reg) copies, options(readonly, nostack, preserves_flags));
        copies.add(_tls_index as usize).read().add(original - _tls_used)
    }
}
