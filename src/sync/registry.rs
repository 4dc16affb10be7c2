//! Per-thread records that other threads can read and later threads reuse.

use std::alloc::{self, GlobalAlloc, Layout, System};
use std::ops::Deref;
use std::ptr::{self, NonNull};

use super::Ordering::{Acquire, Relaxed, Release, SeqCst};
use super::{AtomicBool, AtomicPtr, const_fn, keeping_errno, watch};

/// A lock-free list of records. It grows to the peak number of threads and never shrinks.
#[repr(transparent)]
pub(crate) struct Registry<T> {
    head: AtomicPtr<Record<T>>,
}

/// One thread's `T`, on cache lines of its own.
#[repr(C, align(128))]
pub(crate) struct Record<T> {
    value: T,
    /// Fixed once the record is on the list.
    next: *mut Record<T>,
    claimed: AtomicBool,
}

impl<T: Sync + 'static> Registry<T> {
    const_fn! {
        pub(crate) fn new() -> Self {
            Self { head: AtomicPtr::new(ptr::null_mut()) }
        }
    }

    /// Takes a released record as its last owner left it, or adds one. `None` if memory ran out.
    pub(crate) fn claim(&'static self, make: impl FnOnce() -> T) -> Option<&'static Record<T>> {
        self.claim_released().or_else(|| self.push(make()))
    }

    /// As [`claim`](Self::claim), for a caller that has no way to fail.
    pub(crate) fn claim_or_abort(&'static self, make: impl FnOnce() -> T) -> &'static Record<T> {
        self.claim_released().unwrap_or_else(|| self.push_or_abort(make()))
    }

    /// As [`claim`](Self::claim), with a new value all zeros. It never calls the global allocator,
    /// and puts no `T` on the stack.
    ///
    /// # Safety
    /// Zeros are a valid `T`.
    pub(crate) unsafe fn claim_zeroed(&'static self) -> Option<&'static Record<T>> {
        // SAFETY: a record's size is not zero, and the caller vouches for the value.
        self.claim_released().or_else(|| unsafe {
            let record = keeping_errno(|| System.alloc_zeroed(Layout::new::<Record<T>>()));
            Some(self.link(NonNull::new(record.cast())?))
        })
    }

    fn claim_released(&'static self) -> Option<&'static Record<T>> {
        self.iter().find(|record| record.try_claim())
    }

    /// Adds a record, which the caller has claimed.
    pub(crate) fn push_or_abort(&'static self, value: T) -> &'static Record<T> {
        self.push(value).unwrap_or_else(|| alloc::handle_alloc_error(Layout::new::<Record<T>>()))
    }

    fn push(&'static self, value: T) -> Option<&'static Record<T>> {
        // SAFETY: a record's size is not zero.
        let record = keeping_errno(|| unsafe { alloc::alloc(Layout::new::<Record<T>>()) });
        let record = NonNull::new(record.cast::<Record<T>>())?;
        // SAFETY: the allocation is ours, and fits a record.
        unsafe {
            (&raw mut (*record.as_ptr()).value).write(value);
            Some(self.link(record))
        }
    }

    /// Puts a record on the list, claimed.
    ///
    /// # Safety
    /// The caller gives up an allocation for a record, in which the value is initialised.
    unsafe fn link(&'static self, record: NonNull<Record<T>>) -> &'static Record<T> {
        let mut next = self.head.load(Relaxed);
        // SAFETY: the record is ours alone until the exchange succeeds, and lives as long as the
        // registry.
        unsafe {
            (&raw mut (*record.as_ptr()).next).write(next);
            (&raw mut (*record.as_ptr()).claimed).write(AtomicBool::new(true));
            watch::exclusive(record.addr().get());
            // SeqCst: pairs with `iter`. It publishes the record, and a search that misses it comes
            // before its owner's next SeqCst read.
            while let Err(seen) = self.head.compare_exchange(next, record.as_ptr(), SeqCst, Relaxed)
            {
                next = seen;
                (*record.as_ptr()).next = next;
            }
            record.as_ref()
        }
    }

    /// Every record, claimed or not.
    pub(crate) fn iter(&'static self) -> impl Iterator<Item = &'static Record<T>> {
        // SeqCst: pairs with `link`; each link continues the release sequence of those before it.
        let head = self.head.load(SeqCst);
        // SAFETY: records on the list are initialised and live as long as the registry.
        let record = |at: *mut Record<T>| unsafe { at.as_ref() };
        std::iter::successors(record(head), move |previous| record(previous.next))
    }
}

impl<T> Record<T> {
    /// Takes the record if it has been released. Returns whether it did.
    pub(crate) fn try_claim(&self) -> bool {
        // Acquire: pairs with `release`, to see what the last owner wrote.
        let claimed = !self.claimed.load(Relaxed)
            && self.claimed.compare_exchange(false, true, Acquire, Relaxed).is_ok();
        if claimed {
            watch::exclusive(ptr::from_ref(self).addr());
        }
        claimed
    }

    /// Offers the record to later threads. The caller must stop using it as its own.
    pub(crate) fn release(&self) {
        watch::exclusive(ptr::from_ref(self).addr());
        // Release: pairs with `try_claim`.
        self.claimed.store(false, Release);
    }
}

impl<T> Deref for Record<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.value
    }
}

#[cfg(loom)]
impl<T> Drop for Registry<T> {
    fn drop(&mut self) {
        let mut at = self.head.load(Relaxed);
        while !at.is_null() {
            // SAFETY: `push` allocated the record as a box would, and the execution is over.
            at = unsafe { Box::from_raw(at) }.next;
        }
    }
}
