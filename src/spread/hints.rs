//! What a thread remembers about the objects that it counts: a byte for each hash of an address.
//!
//! A look at a header before the write fetches a shared line twice, and a write with no look takes
//! the line from the readers of a spread, hot or permanent object. The low bit says which to
//! expect. A wrong guess costs time and corrects itself. The other bits count drops down to a sample.

use std::cell::Cell;
use std::ptr::NonNull;

use crate::header::Header;
use crate::sync::{per_thread, with_inlined};

const HINTS: usize = if cfg!(loom) { 1 } else { 1024 };
const LOOK: u8 = 1;
const DROP: u8 = 2;

per_thread! {
    static TABLE: [Cell<u8>; HINTS] = [const { Cell::new(0) }; _];
}

/// The hint for an address.
#[derive(Clone, Copy)]
pub(crate) struct Hint(usize);

impl Hint {
    #[inline(always)]
    pub(crate) fn of(header: NonNull<Header>) -> Self {
        Self(Header::hash(header, HINTS))
    }

    #[inline(always)]
    fn with<R>(self, f: impl FnOnce(&Cell<u8>) -> R) -> R {
        with_inlined(&TABLE, |table| f(&table[self.0]))
    }

    /// Whether the header had better be read before it is written.
    #[inline(always)]
    pub(crate) fn says_look(self) -> bool {
        self.with(|hint| hint.get() & LOOK != 0)
    }

    /// Notes an object whose header is only read.
    #[inline(always)]
    pub(crate) fn learn(self) {
        if !self.says_look() {
            std::hint::cold_path();
            self.with(|hint| hint.set(hint.get() | LOOK));
        }
    }

    /// Notes a drop that writes the header. Returns true for one in 128.
    #[inline(always)]
    pub(crate) fn is_sample(self) -> bool {
        self.with(|hint| {
            let (left, is_sample) = hint.get().overflowing_sub(DROP);
            hint.set(left);
            is_sample
        })
    }

    /// Starts the count to the next sample, with no reason to look.
    pub(super) fn restart(self, at_once: bool) {
        self.with(|hint| hint.set(if at_once { 0 } else { !LOOK }));
    }

    /// Fetches the header's line once, for a read and then a write, unless it may be only read.
    #[inline(always)]
    #[allow(unused_variables)]
    pub(crate) fn prepare(self, header: NonNull<Header>) {
        #[cfg(all(any(target_arch = "x86_64", target_arch = "aarch64"), not(any(loom, miri))))]
        if !self.says_look() {
            // SAFETY: a prefetch has no effect that a program can see, and never faults.
            unsafe {
                #[cfg(target_arch = "x86_64")]
                std::arch::asm!(
                    "prefetchw [{}]",
                    in(reg) header.as_ptr(),
                    options(readonly, nostack, preserves_flags),
                );
                #[cfg(target_arch = "aarch64")]
                std::arch::asm!(
                    "prfm pstl1keep, [{}]",
                    in(reg) header.as_ptr(),
                    options(readonly, nostack, preserves_flags),
                );
            }
        }
    }
}
