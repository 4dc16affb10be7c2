//! std's atomics with an observer: the count of writes, or the sanitizer of a C program.
//!
//! They do not deref to std's, so that no operation can go unobserved.

#![allow(dead_code)]

pub(crate) use std::sync::atomic::fence;
use std::sync::atomic::{self, Ordering};

#[cfg(tallyrc_libtally)]
use Ordering::Relaxed;

/// Under a sanitizer, returns `$finish` of a `fetch_update` that does the same as the operation.
macro_rules! if_sanitized {
    ($atomic:expr, $orders:expr, $change:expr, $finish:expr) => {
        #[cfg(tallyrc_libtally)]
        if super::libtally::sanitizer::is_present() {
            use super::libtally::sanitizer::update;
            super::older::cold_path();
            // SAFETY: the pointer is an atomic's.
            return $finish(unsafe { update($atomic.0.as_ptr(), $orders, $change) });
        }
    };
}

#[inline(always)]
fn writing() {
    #[cfg(tallyrc_count_writes)]
    super::counting::count();
}

#[inline(always)]
fn found<V>(result: Result<V, V>) -> V {
    result.unwrap_or_else(|found| found)
}

macro_rules! observed {
    ($name:ident $(<$param:ident>)?, $value:ty, $($update:ident: $new:expr),*) => {
        #[derive(Debug, Default)]
        #[repr(transparent)]
        pub(crate) struct $name$(<$param>)?(atomic::$name$(<$param>)?);

        impl$(<$param>)? $name$(<$param>)? {
            #[inline(always)]
            pub(crate) const fn new(value: $value) -> Self {
                Self(atomic::$name::new(value))
            }

            #[inline(always)]
            pub(crate) fn load(&self, order: Ordering) -> $value {
                if_sanitized!(self, [Relaxed, order], |_| None, found);
                self.0.load(order)
            }

            #[inline(always)]
            pub(crate) fn store(&self, value: $value, order: Ordering) {
                writing();
                if_sanitized!(self, [order, Relaxed], move |_| Some(value), |_| ());
                self.0.store(value, order);
            }

            #[inline(always)]
            pub(crate) fn swap(&self, value: $value, order: Ordering) -> $value {
                writing();
                if_sanitized!(self, [order, Relaxed], move |_| Some(value), found);
                self.0.swap(value, order)
            }

            $(#[inline(always)]
            pub(crate) fn $update(&self, value: $value, order: Ordering) -> $value {
                writing();
                if_sanitized!(self, [order, Relaxed], move |old| Some($new(old, value)), found);
                self.0.$update(value, order)
            })*

            #[inline(always)]
            pub(crate) fn compare_exchange(
                &self,
                current: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                writing();
                if_sanitized!(
                    self,
                    [success, failure],
                    move |old| (old == current).then_some(new),
                    std::convert::identity
                );
                self.0.compare_exchange(current, new, success, failure)
            }

            #[inline(always)]
            pub(crate) fn compare_exchange_weak(
                &self,
                current: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                self.compare_exchange(current, new, success, failure)
            }

            #[inline]
            pub(crate) fn fetch_update(
                &self,
                set: Ordering,
                fetch: Ordering,
                mut change: impl FnMut($value) -> Option<$value>,
            ) -> Result<$value, $value> {
                let mut old = self.load(fetch);
                while let Some(new) = change(old) {
                    let Err(now) = self.compare_exchange(old, new, set, fetch) else {
                        return Ok(old);
                    };
                    old = now;
                }
                Err(old)
            }
        }
    };
    ($($name:ident: $integer:ty),+) => {$(
        observed!(
            $name,
            $integer,
            fetch_add: <$integer>::wrapping_add,
            fetch_sub: <$integer>::wrapping_sub,
            fetch_or: std::ops::BitOr::bitor,
            fetch_and: std::ops::BitAnd::bitand,
            fetch_max: <$integer>::max
        );
    )+};
}

observed!(AtomicBool, bool,);
observed!(AtomicPtr<T>, *mut T,);
observed!(AtomicU32: u32, AtomicU64: u64, AtomicUsize: usize);
