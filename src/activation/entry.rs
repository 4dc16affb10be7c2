//! `Entry`.

use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::NonNull;

use super::list::{List, Node};
use crate::ptr::{Borrowed, Ref};

/// A place on an activation's clean-up list, from [`Activation::track`](crate::Activation::track). It derefs to the value.
///
/// It can release its handle early or move it out, in constant time. If it is just dropped, the
/// handle stays on the list until the activation ends.
///
/// ```
/// use tallyrc::{Entry, Ref, activation};
///
/// let result = activation(|act| {
///     let scratch = act.track(Ref::new(20));
///     let result = act.track(Ref::new(*scratch + 1));
///     Entry::release(scratch);
///     Entry::into_ref(result)
/// });
/// assert_eq!(*result, 21);
/// ```
pub struct Entry<'a, T: ?Sized> {
    list: &'a List,
    node: NonNull<Node>,
    marker: PhantomData<&'a mut Ref<T>>,
}

impl<'a, T: ?Sized> Entry<'a, T> {
    /// Releases the handle now.
    #[inline]
    pub fn release(this: Self) {
        drop(Self::into_ref(this));
    }

    /// Moves the handle off the list.
    #[inline]
    #[must_use]
    pub fn into_ref(this: Self) -> Ref<T> {
        // SAFETY: the node is on the list and only this entry knows it; its count becomes ours.
        unsafe { Ref::from_object(this.list.cancel(this.node)) }
    }

    /// Leaves the handle on the list until the activation ends, in return for a `Copy` one.
    #[inline]
    #[must_use]
    pub fn keep(this: Self) -> Borrowed<'a, T> {
        // SAFETY: with the entry gone, nothing can touch the node while the activation is borrowed.
        unsafe { Borrowed::from_object(Ref::object(Self::as_ref(&this))) }
    }

    /// The handle on the list.
    #[inline]
    #[must_use]
    #[allow(clippy::should_implement_trait)]
    pub fn as_ref(this: &Self) -> &Ref<T> {
        // SAFETY: a node starts with its object, which is all that a `Ref` is.
        unsafe { this.node.cast().as_ref() }
    }

    /// The handle on the list, to assign to, or for [`Ref::get_mut`] and [`Ref::make_mut`].
    #[inline]
    #[must_use]
    #[allow(clippy::should_implement_trait)]
    pub fn as_mut(this: &mut Self) -> &mut Ref<T> {
        // SAFETY: as in `as_ref`; only this entry knows the node, and the list touches only its links.
        unsafe { this.node.cast().as_mut() }
    }

    /// Turns the entry into one word, as a foreign runtime can store it.
    #[inline]
    #[must_use]
    pub fn into_raw(this: Self) -> NonNull<()> {
        this.node.cast()
    }

    /// # Safety
    /// `node` is on `list` with a count of a `T`, and no other entry knows it.
    #[inline]
    pub(super) unsafe fn new(list: &'a List, node: NonNull<Node>) -> Self {
        Self { list, node, marker: PhantomData }
    }
}

impl<T: ?Sized> Deref for Entry<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        Self::as_ref(self)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for Entry<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&**self, f)
    }
}
