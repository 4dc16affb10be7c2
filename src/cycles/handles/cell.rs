//! `GcCell` and its guards.

use std::cell::UnsafeCell;
use std::fmt;
use std::marker::PhantomData;
use std::ops::{ControlFlow, Deref, DerefMut};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;

use crate::cycles::object::lock::{Counted, Lock, RwLockReadGuard, RwLockWriteGuard};
use crate::cycles::object::trace::{Part, Trace, Tracer};
use crate::sync::const_fn;

/// A reader-writer lock that the collector can see through. It is `RwLock`, with no poisoning.
///
/// The collector never waits for it. A writer may wait for the collector to finish with one edge, or with
/// more if the cell is nested in others. As
/// with `RwLock`, a thread that locks a cell again while it has a guard on it may deadlock.
///
/// ```
/// use tallyrc::cycles::{Gc, GcCell};
///
/// let list = Gc::new(GcCell::new(vec![Gc::new(1)]));
/// list.write().push(Gc::new(2));
/// assert_eq!(list.read().len(), 2);
/// ```
pub struct GcCell<T> {
    lock: Lock,
    value: UnsafeCell<T>,
}

// SAFETY: the lock gives many threads a `&T`, or one a `&mut T`.
unsafe impl<T: Send + Sync> Sync for GcCell<T> {}
impl<T> UnwindSafe for GcCell<T> {}
impl<T> RefUnwindSafe for GcCell<T> {}

/// Shared access to the value in a [`GcCell`], from [`read`](GcCell::read).
#[must_use = "the cell is unlocked again at once"]
pub struct GcReadGuard<'a, T> {
    /// Not a reference, which would claim to be valid until after the cell has been unlocked.
    value: NonNull<T>,
    _held: (RwLockReadGuard<'a, ()>, Counted, PhantomData<&'a T>),
}

/// Sole access to the value in a [`GcCell`], from [`write`](GcCell::write).
#[must_use = "the cell is unlocked again at once"]
pub struct GcWriteGuard<'a, T> {
    value: NonNull<T>,
    _held: (RwLockWriteGuard<'a, ()>, Counted, PhantomData<&'a mut T>),
}

// SAFETY: a shared guard gives only a `&T`.
unsafe impl<T: Sync> Sync for GcReadGuard<'_, T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for GcWriteGuard<'_, T> {}

impl<T> GcCell<T> {
    const_fn! {
        /// A cell that holds `value`.
        #[inline]
        pub fn new(value: T) -> Self {
            Self { lock: Lock::new(), value: UnsafeCell::new(value) }
        }
    }

    /// Waits until no thread is writing, and gives shared access.
    #[inline]
    pub fn read(&self) -> GcReadGuard<'_, T> {
        self.reading(self.lock.read())
    }

    /// Shared access, unless a thread is writing or waits to. Lock-free.
    #[inline]
    pub fn try_read(&self) -> Option<GcReadGuard<'_, T>> {
        self.lock.try_read().map(|guard| self.reading(guard))
    }

    #[inline]
    fn reading<'a>(&'a self, guard: RwLockReadGuard<'a, ()>) -> GcReadGuard<'a, T> {
        let value = NonNull::from(&self.value).cast();
        GcReadGuard { value, _held: (guard, Counted::new(), PhantomData) }
    }

    /// Waits until no thread has a guard, and gives sole access.
    #[inline]
    pub fn write(&self) -> GcWriteGuard<'_, T> {
        self.writing(self.lock.write())
    }

    /// Sole access, unless a thread has a guard or the collector is scanning the cell. Lock-free.
    #[inline]
    pub fn try_write(&self) -> Option<GcWriteGuard<'_, T>> {
        self.lock.try_write().map(|guard| self.writing(guard))
    }

    #[inline]
    fn writing<'a>(&'a self, guard: RwLockWriteGuard<'a, ()>) -> GcWriteGuard<'a, T> {
        let value = NonNull::from(&self.value).cast();
        GcWriteGuard { value, _held: (guard, Counted::new(), PhantomData) }
    }

    /// The value, with no locking.
    #[inline]
    pub fn get_mut(&mut self) -> &mut T {
        self.value.get_mut()
    }

    /// The value.
    #[inline]
    pub fn into_inner(self) -> T {
        self.value.into_inner()
    }
}

// SAFETY: the cell owns its value, and a writer clears SEEN before it can move anything (C3).
unsafe impl<T: Trace> Trace for GcCell<T> {
    #[inline]
    fn trace(&self, tracer: &mut Tracer<'_>) -> ControlFlow<()> {
        if T::is_leaf() {
            return ControlFlow::Continue(());
        }
        // SAFETY: whoever passed the tracer on has promised that this cell is the traced value's.
        unsafe { tracer.0.cell(&self.lock, Part::new(self.value.get(), T::trace)) }
    }

    #[inline(always)]
    fn is_leaf() -> bool {
        T::is_leaf()
    }
}

impl<T: Default> Default for GcCell<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> From<T> for GcCell<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: fmt::Debug> fmt::Debug for GcCell<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.try_read() {
            Some(guard) => f.debug_tuple("GcCell").field(&guard).finish(),
            None => f.write_str("GcCell(<locked>)"),
        }
    }
}

macro_rules! either_guard {
    ($guard:ident) => {
        impl<T> Deref for $guard<'_, T> {
            type Target = T;

            #[inline]
            fn deref(&self) -> &T {
                // SAFETY: the lock keeps other writers away.
                unsafe { self.value.as_ref() }
            }
        }

        impl<T: fmt::Debug> fmt::Debug for $guard<'_, T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                (**self).fmt(f)
            }
        }

        impl<T: fmt::Display> fmt::Display for $guard<'_, T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                (**self).fmt(f)
            }
        }
    };
}

either_guard!(GcReadGuard);
either_guard!(GcWriteGuard);

impl<T> DerefMut for GcWriteGuard<'_, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: the lock keeps everyone else away.
        unsafe { self.value.as_mut() }
    }
}
