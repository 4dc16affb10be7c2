//! loom's atomics, with loads that its search cannot overlook.
//!
//! loom reorders a write only with the atomic's latest access. If that is the writer's own load,
//! as in every compare-exchange loop and every drop, another thread's earlier load is forgotten and
//! some schedules are never tried. So here loads of one atomic also conflict with each other.

use std::ops::{Deref, DerefMut};
use std::rc::Rc;

use loom::sync::atomic::{self, Ordering};

use super::execution;

/// Atomics share these, which at worst costs needless schedules.
pub(super) type Companions = Rc<[atomic::AtomicBool; 61]>;

/// Makes this execution's loads conflict. Call it before starting threads.
pub fn reorder_loads() {
    let companions = Rc::new(std::array::from_fn(|_| atomic::AtomicBool::new(false)));
    execution::with(|execution| execution.companions = Some(companions));
}

fn conflict<A>(atomic: &A) {
    const { assert!(size_of::<A>() == size_of::<usize>()) };
    // SAFETY: a loom atomic is just its index in the execution, which unlike its address replays.
    let index: usize = unsafe { std::mem::transmute_copy(atomic) };
    if let Some(companions) = execution::with(|execution| execution.companions.clone()) {
        companions[index % companions.len()].swap(false, Ordering::Relaxed);
    }
}

macro_rules! atomics {
    ($($name:ident $(<$param:ident>)?: $value:ty),*) => {$(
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
                self.0.load(order)
            }

            #[track_caller]
            pub(crate) fn fetch_update(
                &self,
                set: Ordering,
                fetch: Ordering,
                change: impl FnMut($value) -> Option<$value>,
            ) -> Result<$value, $value> {
                conflict(&self.0);
                self.0.fetch_update(set, fetch, change)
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

atomics!(AtomicBool: bool, AtomicU32: u32, AtomicU64: u64, AtomicUsize: usize, AtomicPtr<T>: *mut T);
