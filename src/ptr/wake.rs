//! Wakers made from handles.

use std::mem::ManuallyDrop;
use std::task::{RawWaker, RawWakerVTable, Waker};

use super::Ref;

/// [`std::task::Wake`] for [`Ref`]: it lets a `Ref<Self>` become a [`Waker`].
///
/// ```
/// use std::sync::atomic::{AtomicBool, Ordering};
/// use std::task::Waker;
/// use tallyrc::{Ref, Wake};
///
/// struct Task(AtomicBool);
///
/// impl Wake for Task {
///     fn wake(this: Ref<Self>) {
///         this.0.store(true, Ordering::Relaxed);
///     }
/// }
///
/// let task = Ref::new(Task(AtomicBool::new(false)));
/// Waker::from(task.clone()).wake();
/// assert!(task.0.load(Ordering::Relaxed));
/// ```
pub trait Wake {
    /// Wakes the task.
    fn wake(this: Ref<Self>);

    /// Wakes the task without consuming the handle. By default it wakes a clone.
    fn wake_by_ref(this: &Ref<Self>) {
        Self::wake(this.clone());
    }
}

impl<W: Wake + Send + Sync + 'static> From<Ref<W>> for RawWaker {
    /// Out of line, so that a waker and its clones share one vtable and `will_wake` knows them.
    #[inline(never)]
    fn from(task: Ref<W>) -> Self {
        let vtable = const {
            // SAFETY: each waker owns one count through its data pointer. The calls that do not
            // consume the waker do not release that count.
            &unsafe {
                RawWakerVTable::new(
                    |data| Ref::clone(&ManuallyDrop::new(Ref::<W>::from_raw(data.cast()))).into(),
                    |data| W::wake(Ref::from_raw(data.cast())),
                    |data| W::wake_by_ref(&ManuallyDrop::new(Ref::from_raw(data.cast()))),
                    |data| drop(Ref::<W>::from_raw(data.cast())),
                )
            }
        };
        Self::new(Ref::into_raw(task).cast(), vtable)
    }
}

impl<W: Wake + Send + Sync + 'static> From<Ref<W>> for Waker {
    fn from(task: Ref<W>) -> Self {
        // SAFETY: the vtable keeps the contract, and `W` is thread-safe.
        unsafe { Self::from_raw(task.into()) }
    }
}
