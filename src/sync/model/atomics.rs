//! loom's atomics, with loads that its search cannot overlook.
//!
//! loom reorders a write only with the atomic's latest access. If that is the writer's own load,
//! as in every compare-exchange loop and every drop, another thread's earlier load is forgotten and
//! some schedules are never tried. So here loads of one atomic also conflict with each other.
//!
//! loom also lets a SeqCst load read a weaker write that a SeqCst write has since replaced, which
//! the language forbids. So here, once an atomic has had a SeqCst write, such loads read the newest.

use std::ops::{Deref, DerefMut};
use std::rc::Rc;

pub(crate) use loom::sync::atomic::fence;
use loom::sync::atomic::{self, Ordering};

use super::execution;

/// Makes this execution's loads conflict. Call it before starting threads.
pub fn reorder_loads() {
    let companions = Rc::new(std::array::from_fn(|_| atomic::AtomicBool::new(false)));
    execution::with(|execution| execution.companions = Some(companions));
}

fn index<A>(atomic: &A) -> usize {
    const { assert!(size_of::<A>() == size_of::<usize>()) };
    // SAFETY: a loom atomic is just its index in the execution, which unlike its address replays.
    unsafe { std::mem::transmute_copy(atomic) }
}

/// Notes a write that has just been made.
fn written<A>(atomic: &A, order: Ordering) {
    if order == Ordering::SeqCst {
        execution::with(|execution| execution.in_one_order.insert(index(atomic)));
    }
}

fn reads_newest<A>(atomic: &A, order: Ordering) -> bool {
    order == Ordering::SeqCst
        && execution::with(|execution| execution.in_one_order.contains(&index(atomic)))
}

fn conflict<A>(atomic: &A) {
    if let Some(companions) = execution::with(|execution| execution.companions.clone()) {
        companions[index(atomic) % companions.len()].swap(false, Ordering::Relaxed);
    }
}

/// `never` is a value that an atomic with SeqCst writes does not take.
macro_rules! atomics {
    ($($name:ident $(<$param:ident>)?: $value:ty, never $never:expr;)*) => {$(
        #[derive(Debug, Default)]
        #[repr(transparent)]
        pub(crate) struct $name $(<$param>)? (atomic::$name $(<$param>)?);

        #[allow(dead_code)]
        impl $(<$param>)? $name $(<$param>)? {
            #[track_caller]
            pub(crate) fn new(value: $value) -> Self {
                Self(atomic::$name::new(value))
            }

            #[track_caller]
            pub(crate) fn load(&self, order: Ordering) -> $value {
                conflict(&self.0);
                match $never.filter(|_| reads_newest(&self.0, order)) {
                    // An exchange reads the newest value, even if it fails.
                    Some(never) => self.0.compare_exchange(never, never, order, order).unwrap_err(),
                    None => self.0.load(order),
                }
            }

            #[track_caller]
            pub(crate) fn store(&self, value: $value, order: Ordering) {
                self.0.store(value, order);
                written(&self.0, order);
            }

            #[track_caller]
            pub(crate) fn swap(&self, value: $value, order: Ordering) -> $value {
                let old = self.0.swap(value, order);
                written(&self.0, order);
                old
            }

            #[track_caller]
            pub(crate) fn compare_exchange(
                &self,
                current: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                let result = self.0.compare_exchange(current, new, success, failure);
                result.inspect(|_| written(&self.0, success))
            }

            #[track_caller]
            pub(crate) fn compare_exchange_weak(
                &self,
                current: $value,
                new: $value,
                success: Ordering,
                failure: Ordering,
            ) -> Result<$value, $value> {
                self.compare_exchange(current, new, success, failure)
            }

            #[track_caller]
            pub(crate) fn fetch_update(
                &self,
                set: Ordering,
                fetch: Ordering,
                mut change: impl FnMut($value) -> Option<$value>,
            ) -> Result<$value, $value> {
                let mut seen = self.load(fetch);
                loop {
                    match self.compare_exchange(seen, change(seen).ok_or(seen)?, set, fetch) {
                        Err(now) => seen = now,
                        done => return done,
                    }
                }
            }
        }

        impl $(<$param>)? Deref for $name $(<$param>)? {
            type Target = atomic::$name $(<$param>)?;

            fn deref(&self) -> &Self::Target {
                &self.0
            }
        }

        impl $(<$param>)? DerefMut for $name $(<$param>)? {
            fn deref_mut(&mut self) -> &mut Self::Target {
                &mut self.0
            }
        }
    )*};
}

atomics! {
    AtomicBool: bool, never None;
    AtomicU32: u32, never Some(u32::MAX);
    AtomicU64: u64, never Some(u64::MAX);
    AtomicUsize: usize, never Some(usize::MAX);
    AtomicPtr<T>: *mut T, never Some(std::ptr::without_provenance_mut(usize::MAX));
}

impl AtomicU64 {
    #[track_caller]
    pub(crate) fn fetch_add(&self, value: u64, order: Ordering) -> u64 {
        let old = self.0.fetch_add(value, order);
        written(&self.0, order);
        old
    }
}
