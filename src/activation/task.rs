//! `Activation`.

use std::fmt;
use std::marker::PhantomData;
use std::ptr::NonNull;

use super::entry::Entry;
use super::list::List;
use crate::bins;
use crate::local::parked;
use crate::local::unwind::Outcome;
use crate::ptr::{AllocError, Borrowed, Ref};

/// Runs `task` in a new [`Activation`].
///
/// ```
/// use tallyrc::{Ref, activation};
///
/// let shared = Ref::new(2);
/// let product = activation(|act| {
///     let (a, b) = (act.hold(shared.clone()), act.alloc(21));
///     *a * *b
/// });
/// assert_eq!((product, Ref::strong_count(&shared)), (42, 1));
/// ```
#[inline]
pub fn activation<'env, R>(task: impl FnOnce(&Activation<'env>) -> R) -> R {
    task(&Activation::enter())
}

/// Gives up the counts that this thread's activations have parked, which may destroy their objects.
///
/// The end of the outermost activation does this too. Call it before blocking inside one. Lock-free,
/// apart from the destructors.
pub fn settle() {
    parked::settle_all().resume();
}

/// One run of a task, box, reaction or property. It stays on its thread, and activations nest.
///
/// Its clean-up list owns handles and closures that may borrow for `'env`. What is left on it is
/// released newest first when the activation ends, by a panic or otherwise. List operations take
/// constant time, and their memory comes from the recycle bins.
///
/// While a thread is in any activation, dropping a handle to a hot object parks its count on the
/// thread, and cloning takes one back, so that neither writes shared memory. The counts are given
/// up when the thread's outermost activation ends, or by [`settle`].
///
/// Everything here is lock-free, apart from the destructors and closures that it runs. If one of
/// those panics the rest still run, and then the first panic goes on.
///
/// ```
/// use std::cell::RefCell;
///
/// let order = RefCell::new(Vec::new());
/// tallyrc::activation(|act| {
///     act.defer(|| order.borrow_mut().push("first in"));
///     act.defer(|| order.borrow_mut().push("last in"));
///     act.scope(|child| child.defer(|| order.borrow_mut().push("child")));
/// });
/// assert_eq!(order.into_inner(), ["child", "last in", "first in"]);
/// ```
#[must_use = "the activation ends when this is dropped"]
pub struct Activation<'env> {
    list: List,
    /// Invariant, or a shorter borrow could get on the list.
    marker: PhantomData<*mut &'env ()>,
}

impl<'env> Activation<'env> {
    /// Starts an activation that ends when the result is dropped, for code that cannot use the
    /// closure of [`activation`]. Do not hold it across an `await`: the whole thread is in it.
    /// If it is leaked, its list is never released, and counts are parked until the thread exits.
    #[inline]
    pub fn enter() -> Self {
        parked::enter();
        Self { list: List::new(), marker: PhantomData }
    }

    /// Keeps a handle until the activation ends. Aborts if memory runs out.
    #[inline]
    pub fn hold<T: ?Sized + 'env>(&self, handle: Ref<T>) -> Borrowed<'_, T> {
        Entry::keep(self.track(handle))
    }

    /// Makes an object that lives until the activation ends, or longer through [`Borrowed::to_ref`].
    /// Aborts if memory runs out.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn alloc<T: 'static>(&self, value: T) -> Borrowed<'_, T> {
        self.hold(Ref::new(value))
    }

    /// As [`hold`](Self::hold), with an [`Entry`] that can release the handle early or move it out.
    #[inline]
    pub fn track<T: ?Sized + 'env>(&self, handle: Ref<T>) -> Entry<'_, T> {
        self.try_track(handle)
            .unwrap_or_else(|_| AllocError::out_of_memory(bins::ENTRY_LAYOUT).raise())
    }

    /// As [`track`](Self::track), with the handle back if memory runs out.
    #[inline]
    pub fn try_track<T: ?Sized + 'env>(&self, handle: Ref<T>) -> Result<Entry<'_, T>, Ref<T>> {
        unsafe fn release<T: ?Sized>(object: NonNull<u8>) {
            // SAFETY: the list owned this count.
            drop(unsafe { Ref::<T>::from_object(object) });
        }
        // SAFETY: the count moves to the list, which ends within `'env`, and the node is new.
        unsafe {
            let Some(node) = self.push_raw(Ref::object(&handle), release::<T>) else {
                return Err(handle);
            };
            std::mem::forget(handle);
            Ok(Entry::from_raw(self, node))
        }
    }

    /// Runs a closure when the activation ends, in its turn on the list. Aborts if memory runs out.
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn defer(&self, at_exit: impl FnOnce() + 'env) {
        struct Deferred<F: FnOnce()>(Option<F>);
        impl<F: FnOnce()> Drop for Deferred<F> {
            fn drop(&mut self) {
                if let Some(at_exit) = self.0.take() {
                    at_exit();
                }
            }
        }
        self.hold(Ref::new_scoped(Deferred(Some(at_exit))));
    }

    /// Runs `body` in a child activation with a list of its own, say for one turn of a loop.
    #[inline]
    pub fn scope<'child, R>(&self, body: impl FnOnce(&Activation<'child>) -> R) -> R {
        activation(body)
    }

    /// Takes the activation off this thread, before its fiber moves to another.
    ///
    /// # Safety
    /// It is resumed before it is used or dropped, and its entries may be released on that thread.
    #[doc(hidden)]
    pub unsafe fn suspend(&self) {
        if parked::leave() {
            settle();
        }
    }

    /// Puts a suspended activation on this thread.
    ///
    /// # Safety
    /// As for `suspend`.
    #[doc(hidden)]
    pub unsafe fn resume(&self) {
        parked::enter();
    }

    /// Has `release(object)` called when the activation ends, in its turn on the list, for objects
    /// of the [`raw`](crate::raw) layer. Returns the entry, or `None` if memory ran out.
    ///
    /// # Safety
    /// That call is sound when the activation ends.
    #[inline]
    pub unsafe fn push_raw(
        &self,
        object: NonNull<u8>,
        release: unsafe fn(NonNull<u8>),
    ) -> Option<NonNull<()>> {
        // SAFETY: the caller's promise.
        unsafe { self.list.push(object, release) }.map(NonNull::cast)
    }

    /// Takes an entry off the list without releasing it, and returns its object.
    ///
    /// # Safety
    /// `entry` came from [`push_raw`](Self::push_raw) on this activation, and is still on the list.
    #[inline]
    pub unsafe fn cancel_raw(&self, entry: NonNull<()>) -> NonNull<u8> {
        // SAFETY: the caller's promise.
        unsafe { self.list.cancel(entry.cast()) }
    }
}

impl<'a, T: ?Sized> Entry<'a, T> {
    /// Undoes [`into_raw`](Self::into_raw).
    ///
    /// # Safety
    /// `raw` came from an `Entry<T>` of this activation, and is taken back once.
    #[inline]
    pub unsafe fn from_raw(activation: &'a Activation<'_>, raw: NonNull<()>) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::new(&activation.list, raw.cast()) }
    }
}

impl Drop for Activation<'_> {
    #[inline]
    fn drop(&mut self) {
        #[inline(never)]
        fn clear_and_leave(list: &List) {
            let outcome = list.clear();
            outcome
                .and(if parked::leave() { parked::settle_all() } else { Outcome::FINE })
                .resume();
        }
        if !self.list.is_empty() {
            clear_and_leave(&self.list);
        } else if parked::leave() {
            settle();
        }
    }
}

impl fmt::Debug for Activation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Activation").finish_non_exhaustive()
    }
}
