//! The sanitizer that the C program was built with, if any. libtally itself is not instrumented.
//!
//! A sanitizer sees `malloc` and `free`, so the bins are bypassed under one. It does not see our
//! atomic operations, so those are reported to AddressSanitizer, and made by ThreadSanitizer.
//! Weak references find its runtime. The loader fills them in before any code runs.

use std::ffi::{c_int, c_void};
use std::sync::atomic::Ordering::{self, AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicU64};

#[cfg(tallyrc_libtally_x86_64)]
use super::registers::aside;

#[cfg(not(tallyrc_libtally_x86_64))]
#[cold]
#[inline(never)]
fn aside<R>(work: impl FnOnce() -> R) -> R {
    work()
}

/// Declares functions that are `None` unless the program has them.
macro_rules! weak {
    ($($(#[$meta:meta])* $name:ident: fn($($argument:ty),*) $(-> $result:ty)?;)+) => {
        #[repr(C)]
        #[allow(non_snake_case)]
        struct Runtime {
            $($(#[$meta])* $name: Option<unsafe extern "C" fn($($argument),*) $(-> $result)?>,)+
        }
        std::arch::global_asm!(
            ".pushsection .data.rel.ro.tallyrc_sanitizer, \"aw\"",
            ".balign 8",
            ".globl tallyrc_sanitizer",
            ".hidden tallyrc_sanitizer",
            "tallyrc_sanitizer:",
            $(concat!(".weak ", stringify!($name)), concat!(".dc.a ", stringify!($name)),)+
            ".popsection",
        );
    };
}

weak! {
    /// Every sanitizer that replaces `malloc` has this.
    __sanitizer_get_allocated_size: fn(*const c_void) -> usize;
    __asan_loadN: fn(*mut c_void, usize);
    __lsan_ignore_object: fn(*const c_void);
    __tsan_acquire: fn(*const c_void);
    __tsan_release: fn(*const c_void);
    __tsan_atomic8_load: fn(*mut u8, c_int) -> u8;
    __tsan_atomic32_load: fn(*mut u32, c_int) -> u32;
    __tsan_atomic64_load: fn(*mut u64, c_int) -> u64;
    __tsan_atomic8_compare_exchange_val: fn(*mut u8, u8, u8, c_int, c_int) -> u8;
    __tsan_atomic32_compare_exchange_val: fn(*mut u32, u32, u32, c_int, c_int) -> u32;
    __tsan_atomic64_compare_exchange_val: fn(*mut u64, u64, u64, c_int, c_int) -> u64;
}

// SAFETY: `weak!` defines it with this layout, and nothing writes it once code runs.
unsafe extern "C" {
    #[link_name = "tallyrc_sanitizer"]
    safe static RUNTIME: Runtime;
}

/// Whether the program has a sanitizer. The answer never changes.
#[inline(always)]
pub(crate) fn is_present() -> bool {
    #[cfg(not(tallyrc_libtally_x86_64))]
    return RUNTIME.__sanitizer_get_allocated_size.is_some();
    #[cfg(tallyrc_libtally_x86_64)]
    {
        let function: usize;
        // SAFETY: this reads the first field. As that is constant, the compiler may ask only once.
        unsafe {
            std::arch::asm!(
                "mov {}, [rip + {}]", out(reg) function, sym RUNTIME,
                options(pure, nomem, nostack, preserves_flags),
            );
        }
        function != 0
    }
}

/// This thread has taken `lock`, or else is about to give it up.
pub(in crate::sync) fn note_lock<T>(lock: &T, taken: bool) {
    if let Some(note) = if taken { RUNTIME.__tsan_acquire } else { RUNTIME.__tsan_release } {
        // SAFETY: it only keeps a note under the address.
        unsafe { note(std::ptr::from_ref(lock).cast()) };
    }
}

/// The block around `inside` is never freed, on purpose.
pub(in crate::sync) fn excuse<T>(inside: &T) {
    if let Some(ignore) = RUNTIME.__lsan_ignore_object {
        // SAFETY: it only looks the address up.
        unsafe { ignore(std::ptr::from_ref(inside).cast()) };
    }
}

/// C's `memory_order`.
fn in_c(order: Ordering) -> c_int {
    match order {
        Relaxed => 0,
        Acquire => 2,
        Release => 3,
        AcqRel => 4,
        _ => 5,
    }
}

/// What an atomic holds.
pub(in crate::sync) trait Value: Copy + PartialEq {
    /// # Safety
    /// `cell` is an atomic's.
    unsafe fn load(cell: *mut Self, order: Ordering) -> Self;
    /// A compare-exchange, which returns what it found.
    ///
    /// # Safety
    /// `cell` is an atomic's.
    unsafe fn exchange(cell: *mut Self, old: Self, new: Self, orders: [Ordering; 2]) -> Self;
}

macro_rules! integers {
    ($($integer:ty: $atomic:ty, $load:ident, $exchange:ident;)+) => {$(
        impl Value for $integer {
            unsafe fn load(cell: *mut Self, order: Ordering) -> Self {
                // SAFETY: the caller's promise. ThreadSanitizer's operations are real atomic ones.
                unsafe {
                    match RUNTIME.$load {
                        Some(load) => load(cell, in_c(order)),
                        None => <$atomic>::from_ptr(cell).load(order),
                    }
                }
            }

            unsafe fn exchange(cell: *mut Self, old: Self, new: Self, orders: [Ordering; 2]) -> Self {
                // SAFETY: as in `load`.
                unsafe {
                    match RUNTIME.$exchange {
                        Some(exchange) => exchange(cell, old, new, in_c(orders[0]), in_c(orders[1])),
                        None => <$atomic>::from_ptr(cell)
                            .compare_exchange(old, new, orders[0], orders[1])
                            .unwrap_or_else(|found| found),
                    }
                }
            }
        }
    )+};
}

integers! {
    u8: AtomicU8, __tsan_atomic8_load, __tsan_atomic8_compare_exchange_val;
    u32: AtomicU32, __tsan_atomic32_load, __tsan_atomic32_compare_exchange_val;
    u64: AtomicU64, __tsan_atomic64_load, __tsan_atomic64_compare_exchange_val;
}

macro_rules! as_integers {
    ($($(<$param:ident>)? for $value:ty: $integer:ty, $from:expr;)+) => {$(
        impl$(<$param>)? Value for $value {
            unsafe fn load(cell: *mut Self, order: Ordering) -> Self {
                const { assert!(size_of::<Self>() == size_of::<$integer>()) };
                // SAFETY: the caller's promise, and the two atomics have one layout.
                $from(unsafe { <$integer>::load(cell.cast(), order) })
            }

            unsafe fn exchange(cell: *mut Self, old: Self, new: Self, orders: [Ordering; 2]) -> Self {
                // SAFETY: as in `load`.
                $from(unsafe { <$integer>::exchange(cell.cast(), old as _, new as _, orders) })
            }
        }
    )+};
}

as_integers! {
    for bool: u8, |byte| byte != 0;
    for usize: u64, |word| word as usize;
    <T> for *mut T: u64, |word| word as *mut T;
}

/// `fetch_update`, in the sanitizer's sight. Any atomic operation can be made of it.
///
/// # Safety
/// `cell` is an atomic's.
#[inline(always)]
pub(in crate::sync) unsafe fn update<V: Value>(
    cell: *mut V,
    orders: [Ordering; 2],
    change: impl Fn(V) -> Option<V> + Copy,
) -> Result<V, V> {
    // SAFETY: the caller's promise. If it is broken, AddressSanitizer says so.
    aside(move || unsafe {
        if let Some(check) = RUNTIME.__asan_loadN {
            check(cell.cast(), size_of::<V>());
        }
        let mut seen = V::load(cell, orders[1]);
        loop {
            let found = V::exchange(cell, seen, change(seen).ok_or(seen)?, orders);
            if std::mem::replace(&mut seen, found) == found {
                return Ok(found);
            }
        }
    })
}
