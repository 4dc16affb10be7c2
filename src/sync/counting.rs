//! Atomics that count their writes, for `--cfg tallyrc_count_writes`.

#![allow(dead_code)]

use std::cell::Cell;
use std::ops::Deref;
pub(crate) use std::sync::atomic::fence;
use std::sync::atomic::{self, Ordering};

thread_local!(static WRITES: Cell<u64> = const { Cell::new(0) });

/// The atomic stores and read-modify-writes that tallyrc has made on this thread, less those
/// inside crossbeam-epoch.
pub fn shared_writes() -> u64 {
    WRITES.get()
}

pub(super) fn count() {
    WRITES.set(WRITES.get() + 1);
}

macro_rules! counted {
    ($name:ident $(<$param:ident>)?, $value:ty, $($update:ident)*) => {
        #[derive(Debug, Default)]
        #[repr(transparent)]
        pub(crate) struct $name$(<$param>)?(atomic::$name$(<$param>)?);

        impl$(<$param>)? Deref for $name$(<$param>)? {
            type Target = atomic::$name$(<$param>)?;

            fn deref(&self) -> &Self::Target {
                &self.0
            }
        }

        impl$(<$param>)? $name$(<$param>)? {
            pub(crate) const fn new(value: $value) -> Self {
                Self(atomic::$name::new(value))
            }

            pub(crate) fn store(&self, value: $value, order: Ordering) {
                count();
                self.0.store(value, order);
            }

            $(pub(crate) fn $update(&self, value: $value, order: Ordering) -> $value {
                count();
                self.0.$update(value, order)
            })*

            pub(crate) fn compare_exchange(
                &self,
                current: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                count();
                self.0.compare_exchange(current, new, success, failure)
            }

            pub(crate) fn compare_exchange_weak(
                &self,
                current: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                self.compare_exchange(current, new, success, failure)
            }
        }
    };
}

counted!(AtomicBool, bool, swap);
counted!(AtomicPtr<T>, *mut T, swap);
counted!(AtomicU32, u32, swap fetch_add fetch_sub fetch_or fetch_and fetch_max);
counted!(AtomicU64, u64, swap fetch_add fetch_sub fetch_or fetch_and fetch_max);
counted!(AtomicUsize, usize, swap fetch_add fetch_sub fetch_or fetch_and fetch_max);
