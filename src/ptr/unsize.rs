//! Making objects of an unsized type from sized values. The macros leave the coercion to the
//! compiler, on a raw pointer, and its result gives the block its vtable or length.

use std::alloc::Layout;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};

use super::{Block, Ref, Weak, or_raise};
use crate::header::State;

/// Makes a `Ref` to a trait object, or to any other type that the value can be unsized to.
///
/// A `Ref` is one word, so the vtable goes in the block, and an existing `Ref<T>` cannot be coerced.
/// Types are inferred as for `Arc::new(value) as Arc<Target>`: a closure takes its signature from
/// the target, and `_` takes the target from the context.
///
/// ```
/// use std::fmt::Display;
/// use tallyrc::{Ref, new_dyn};
///
/// let shown = new_dyn!(42 => dyn Display);
/// let first: Ref<dyn Fn(&str) -> &str> = new_dyn!(|text| &text[..1] => _);
/// assert_eq!(first(&shown.to_string()), "4");
/// ```
#[macro_export]
macro_rules! new_dyn {
    ($value:expr => $target:ty) => {
        $crate::Ref::<$target>::__adopt(
            // SAFETY: the next argument is as it must be. The caller's tokens are outside this block.
            unsafe { $crate::Ref::__only_coerced() },
            $crate::Ref::__place($value),
        )
    };
}

/// [`Ref::new_cyclic`] for a trait object, or any other target of [`new_dyn!`].
///
/// Handles cannot be coerced, so the closure gets one of each type: a `&Weak<Target>`, and a
/// `&Weak<Value>` to the same object.
///
/// ```
/// use tallyrc::{Ref, Weak, new_cyclic_dyn};
///
/// trait Widget {
///     fn handle(&self) -> Ref<dyn Widget>;
/// }
/// struct Button(Weak<dyn Widget>);
/// impl Widget for Button {
///     fn handle(&self) -> Ref<dyn Widget> {
///         self.0.upgrade().unwrap()
///     }
/// }
///
/// let button = new_cyclic_dyn!(|widget, _button| Button(widget.clone()) => dyn Widget);
/// assert!(Ref::ptr_eq(&button, &button.handle()));
/// ```
#[macro_export]
macro_rules! new_cyclic_dyn {
    ($build:expr => $target:ty) => {
        $crate::Ref::<$target>::__new_cyclic(
            // SAFETY: the closure can only coerce. The caller's tokens are outside this block.
            unsafe { $crate::Ref::__only_coerced() },
            $build,
            |pointer| pointer,
        )
    };
}

/// The macros' promise. As an argument, it keeps the caller's expression out of an `unsafe` block
/// and still inside the call, through which the expected type reaches it.
pub struct OnlyCoerced(());

/// Stands for any unsized type, to lay out a block with room for metadata.
type Wide = Block<[u8]>;

#[doc(hidden)]
impl Ref<()> {
    /// # Safety
    /// The result goes to `__adopt` with a coerced result of the same handle's `__place`, or to `__new_cyclic` with
    /// a function that only coerces.
    #[inline(always)]
    pub unsafe fn __only_coerced() -> OnlyCoerced {
        OnlyCoerced(())
    }

    /// Moves the value into a block that lacks only its metadata.
    #[inline]
    pub fn __place<V: 'static>(value: V) -> *const V {
        let place = or_raise(Wide::reserve(Layout::new::<V>(), State::NEW, false)).0.cast();
        // SAFETY: the block is new, and has room for a `V`.
        unsafe { ptr::write(place.as_ptr(), value) };
        place.as_ptr()
    }
}

#[doc(hidden)]
impl<T: ?Sized + 'static> Ref<T> {
    #[inline]
    #[allow(clippy::not_unsafe_ptr_arg_deref)]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn __adopt(_: OnlyCoerced, value: *const T) -> Self {
        // SAFETY: the pointer is from `__place`, and describes the value that it put there.
        unsafe {
            let object = NonNull::new_unchecked(value.cast_mut()).cast();
            Block::<T>::complete(object, Block::metadata(value));
            Self::from_object(object)
        }
    }

    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn __new_cyclic<V: 'static>(
        _: OnlyCoerced,
        build: impl FnOnce(&Weak<T>, &Weak<V>) -> V,
        unsize: fn(*const V) -> *const T,
    ) -> Self {
        let object = or_raise(Wide::reserve(Layout::new::<V>(), State::BUILDING, false)).0;
        // SAFETY: the block is new, and is one of `V` and of `T` alike, as after a downcast. The
        // second weak handle borrows the count of the first.
        unsafe {
            Block::<T>::complete(object, Block::metadata(unsize(object.cast().as_ptr())));
            let as_target = ManuallyDrop::new(Weak::from_object(object));
            Ref::cast(Ref::build_in(object, |as_value| build(&as_target, as_value)))
        }
    }
}
