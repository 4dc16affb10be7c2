//! `Gc`.

use std::marker::PhantomData;
use std::mem::{ManuallyDrop, needs_drop, transmute};
use std::ops::{ControlFlow, Deref};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;

use super::block::{Finalizer, GcBlock};
use crate::count::Manage;
use crate::cycles::counting;
use crate::cycles::object::trace::{Trace, Tracer};
use crate::cycles::object::words::Object;
use crate::local::destroy;
use crate::ptr::{Block, OnlyCoerced};

/// A counted handle, like `Arc`, whose cycles are collected. It is one word, even if `T` is unsized.
///
/// A value that is in no cycle dies at its last drop. One that is dies some time after the cycle has
/// become unreachable: in a `Gc::new` or a [`collect`](crate::cycles::collect), on any thread.
///
/// # Panics
/// All the values of a cycle are condemned before the first is dropped, and from then on
/// dereferencing a handle to one panics. Only their destructors can meet such a handle; there, use
/// [`try_get`](Self::try_get) or a [finalizer](Self::with_finalizer).
///
/// ```
/// use tallyrc::cycles::{Gc, GcCell, Trace};
///
/// #[derive(Trace)]
/// struct Person {
///     name: String,
///     friends: GcCell<Vec<Gc<Person>>>,
/// }
///
/// let person = |name: &str| Gc::new(Person { name: name.into(), friends: GcCell::default() });
/// let (ada, bob) = (person("Ada"), person("Bob"));
/// ada.friends.write().push(bob.clone());
/// bob.friends.write().push(ada.clone());
/// assert_eq!(ada.friends.read()[0].name, "Bob");
/// ```
#[repr(transparent)]
pub struct Gc<T: ?Sized> {
    object: NonNull<u8>,
    /// Owns a `T`, and is invariant in it.
    marker: PhantomData<(Box<T>, *mut T)>,
}

// SAFETY: every constructor requires that the value is `Send + Sync`, whatever `T` shows of it.
unsafe impl<T: ?Sized> Send for Gc<T> {}
// SAFETY: as above.
unsafe impl<T: ?Sized> Sync for Gc<T> {}
impl<T: ?Sized + RefUnwindSafe> UnwindSafe for Gc<T> {}
impl<T: ?Sized> Unpin for Gc<T> {}

impl<T: Trace + Send + Sync + 'static> Gc<T> {
    /// Moves `value` to a new object.
    ///
    /// Unless [automatic collection](crate::cycles::set_automatic) is off, it may first do a little
    /// collecting, and so run the destructors of any thread's garbage. It never waits for another thread.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn new(value: T) -> Self {
        // SAFETY: the new object's count is ours.
        unsafe { Self::from_object(GcBlock::make(value, false, None)) }
    }

    /// As [`new`](Self::new), with a function that runs once, before the value is dropped.
    ///
    /// Unlike a destructor, it finds its cycle intact. It may keep a handle to its object or to any
    /// other, and what it keeps lives on. Weak handles to the cycle are dead by then, and stay so.
    ///
    /// ```
    /// use tallyrc::cycles::{Gc, GcSlot, Trace, collect};
    ///
    /// #[derive(Trace)]
    /// struct Node(u32, GcSlot<Node>);
    /// static KEPT: GcSlot<Node> = GcSlot::empty();
    ///
    /// let node = Gc::with_finalizer(Node(7, GcSlot::empty()), |node| KEPT.store(node.clone()));
    /// node.1.store(node.clone());
    /// drop(node);
    /// collect();
    /// assert_eq!(KEPT.load().unwrap().0, 7);
    /// ```
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn with_finalizer(value: T, finalizer: fn(&Self)) -> Self {
        // SAFETY: the new object's count is ours.
        unsafe { Self::from_object(GcBlock::make(value, false, Some(erased(finalizer)))) }
    }
}

fn erased<T>(finalizer: fn(&Gc<T>)) -> Finalizer {
    // SAFETY: a `Gc` is its object's address, and a `Finalizer` is only given that of its own object.
    unsafe { transmute::<fn(&Gc<T>), Finalizer>(finalizer) }
}

impl<T: ?Sized> Gc<T> {
    /// # Safety
    /// The caller gives up a strong count on a `T`.
    #[inline(always)]
    pub(super) unsafe fn from_object(object: NonNull<u8>) -> Self {
        Self { object, marker: PhantomData }
    }

    #[inline(always)]
    pub(super) fn into_object(this: Self) -> NonNull<u8> {
        ManuallyDrop::new(this).object
    }

    /// The object, to be used while this handle is.
    #[inline(always)]
    pub(super) fn object(this: &Self) -> Object {
        // SAFETY: the handle's count keeps the block.
        unsafe { Object::at(this.object) }
    }

    /// The value, or `None` once its cycle has been condemned. Wait-free.
    #[inline]
    #[must_use]
    pub fn try_get(this: &Self) -> Option<&T> {
        // SAFETY: a handle to a dead object comes only from a destructor, after DEAD was set. And while
        // this one is borrowed, the object is not garbage (C7).
        (!Self::object(this).word().peek().is_dead()).then(|| unsafe { &*Self::as_ptr(this) })
    }

    /// The address of the value, which identifies the object.
    #[inline]
    #[must_use]
    pub fn as_ptr(this: &Self) -> *const T {
        // SAFETY: the handle's count keeps the block.
        unsafe { Block::<T>::value(this.object) }.as_ptr()
    }

    /// Whether two handles point to the same object.
    #[inline]
    #[must_use]
    pub fn ptr_eq(this: &Self, other: &Self) -> bool {
        this.object == other.object
    }

    /// The number of handles, those in slots and cycles included; `usize::MAX` once it has saturated.
    #[must_use]
    pub fn strong_count(this: &Self) -> usize {
        Self::object(this).word().peek().handles()
    }

    /// The number of weak handles.
    #[must_use]
    pub fn weak_count(this: &Self) -> usize {
        Self::object(this).word().peek().weak()
    }
}

impl<T: ?Sized> Clone for Gc<T> {
    /// Wait-free.
    #[inline]
    fn clone(&self) -> Self {
        Self::object(self).word().increment();
        // SAFETY: that count is the new handle's.
        unsafe { Self::from_object(self.object) }
    }
}

impl<T: ?Sized> Drop for Gc<T> {
    /// Lock-free. It never collects: it destroys only what this handle alone kept.
    #[inline]
    fn drop(&mut self) {
        #[inline(never)]
        unsafe fn destroy_sole<T: ?Sized>(object: NonNull<u8>) {
            // SAFETY: the object is the caller's, and its value is `'static`.
            unsafe { destroy::run(object, GcBlock::<T>::finish_sole, true) };
        }
        let seen = Self::object(self).word().load();
        // SAFETY: the handle's count goes once. Nothing else can reach a sole object (invariant 1).
        unsafe {
            if !seen.is_sole(GcBlock::<T>::NEW.is_wide()) {
                counting::decrement::<GcBlock<T>>(self.object, seen, false);
            } else if needs_drop::<T>() {
                destroy_sole::<T>(self.object);
            } else {
                GcBlock::<T>::free_sole(self.object);
            }
        }
    }
}

impl<T: ?Sized> Deref for Gc<T> {
    type Target = T;

    #[inline]
    #[track_caller]
    fn deref(&self) -> &T {
        #[cold]
        #[track_caller]
        fn condemned() -> ! {
            panic!(
                "this `Gc` is in a cycle that is being destroyed: use `Gc::try_get` or a finalizer"
            )
        }
        match Self::try_get(self) {
            Some(value) => value,
            None => condemned(),
        }
    }
}

// SAFETY: the handle owns one count, and only `&mut self` can move it.
unsafe impl<T: ?Sized> Trace for Gc<T> {
    #[inline]
    fn trace(&self, tracer: &mut Tracer<'_>) -> ControlFlow<()> {
        // SAFETY: whoever passed the tracer on has promised that this handle is the traced value's.
        unsafe { tracer.0.edge(Self::object(self)) }
    }
}

/// Makes a [`Gc`] to a trait object, or to any other type that the value can be unsized to.
///
/// It is [`new_dyn!`](crate::new_dyn) for `Gc`. The value must implement [`Trace`], but the trait need
/// not mention it. A second argument is a finalizer, as for [`Gc::with_finalizer`].
///
/// ```
/// use tallyrc::cycles::{Gc, Trace, gc_dyn};
///
/// trait Callable {
///     fn call(&self) -> i64;
/// }
/// #[derive(Trace)]
/// struct Closure(Gc<i64>);
/// impl Callable for Closure {
///     fn call(&self) -> i64 {
///         *self.0 + 1
///     }
/// }
///
/// let function: Gc<dyn Callable> = gc_dyn!(Closure(Gc::new(41)) => dyn Callable);
/// assert_eq!(function.call(), 42);
/// ```
#[doc(hidden)]
#[macro_export]
macro_rules! __gc_dyn {
    (@ $value:expr, $finalizer:expr, $target:ty) => {
        $crate::cycles::Gc::<$target>::__adopt(
            // SAFETY: the next argument is as it must be. The caller's tokens are outside this block.
            unsafe { $crate::Ref::__only_coerced() },
            $crate::cycles::Gc::__place($value, || $finalizer),
        )
    };
    ($value:expr => $target:ty) => {
        $crate::__gc_dyn!(@ $value, ::core::option::Option::None, $target)
    };
    ($value:expr => $target:ty, $finalizer:expr) => {
        $crate::__gc_dyn!(@ $value, ::core::option::Option::Some($finalizer), $target)
    };
}

#[doc(hidden)]
impl Gc<()> {
    /// Moves the value into a block that lacks only its metadata. The finalizer is behind a closure, or
    /// the compiler would take the macro's target for its argument's type.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn __place<V: Trace + Send + Sync + 'static>(
        value: V,
        finalizer: impl FnOnce() -> Option<fn(&Gc<V>)>,
    ) -> *const V {
        GcBlock::make(value, true, finalizer().map(erased)).cast().as_ptr()
    }
}

#[doc(hidden)]
impl<T: ?Sized + 'static> Gc<T> {
    #[inline]
    #[allow(clippy::not_unsafe_ptr_arg_deref)]
    pub fn __adopt(_: OnlyCoerced, value: *const T) -> Self {
        // SAFETY: the pointer is from `__place`, and describes the value that it put there.
        unsafe {
            let object = NonNull::new_unchecked(value.cast_mut()).cast();
            Block::<T>::set_metadata(object, Block::metadata(value));
            Self::from_object(object)
        }
    }
}
