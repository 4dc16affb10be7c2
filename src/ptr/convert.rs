//! Conversions and defaults.

use std::any::Any;
use std::borrow::Cow;
use std::ffi::{CStr, CString, OsStr, OsString};
use std::path::{Path, PathBuf};
use std::pin::Pin;

use super::{Borrowed, Ref, block, or_raise};
use crate::sync::keeping_errno;

/// `impl From<$source> for $target`, reporting its caller as the allocation site.
macro_rules! from {
    ($([$($generics:tt)*] $source:ty => $target:ty, |$value:ident| $body:expr;)*) => {$(
        impl<$($generics)*> From<$source> for $target {
            #[inline]
            #[cfg_attr(feature = "leak-report", track_caller)]
            fn from($value: $source) -> Self {
                $body
            }
        }
    )*};
}

from! {
    // SAFETY: the items are `'static`.
    [T: Clone + 'static] &[T] => Ref<[T]>, |items| or_raise(unsafe { Self::try_clone_items(items, false) });
    [T: Clone + 'static] &mut [T] => Ref<[T]>, |items| Self::from(&*items);
    [T: ?Sized] Borrowed<'_, T> => Option<Ref<T>>, |borrowed| Some(Borrowed::to_ref(borrowed));
}

macro_rules! text {
    ($($text:ty, $owned:ty;)*) => {$(
        impl From<&$text> for Ref<$text> {
            #[inline]
            #[cfg_attr(feature = "leak-report", track_caller)]
            fn from(text: &$text) -> Self {
                // SAFETY: it is a string type.
                or_raise(unsafe { Self::try_copy_text(text) })
            }
        }

        from! {
            [] &mut $text => Ref<$text>, |text| Self::from(&*text);
            [] $owned => Ref<$text>, |text| (Self::from(&*text), keeping_errno(|| drop(text))).0;
        }
    )*};
}

text! {
    str, String;
    CStr, CString;
    OsStr, OsString;
    Path, PathBuf;
}

impl<T: 'static, const N: usize> From<[T; N]> for Ref<[T]> {
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    fn from(items: [T; N]) -> Self {
        // Copying its bytes and then forgetting it would move its boxes after their copies exist.
        let blank = Self::new_uninit_slice(N);
        // SAFETY: a slice of `N` items has the array's layout, and this writes them all.
        unsafe {
            std::ptr::write(Ref::object(&blank).cast().as_ptr(), items);
            blank.assume_init()
        }
    }
}

impl<T: 'static> From<Vec<T>> for Ref<[T]> {
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    fn from(mut items: Vec<T>) -> Self {
        let len = items.len();
        let blank = Self::new_uninit_slice(len);
        // SAFETY: the new slice has room for the items, and the vector gives them up.
        unsafe {
            std::ptr::copy_nonoverlapping(items.as_ptr(), Ref::object(&blank).cast().as_ptr(), len);
            items.set_len(0);
            keeping_errno(|| drop(items));
            blank.assume_init()
        }
    }
}

impl<T: ?Sized + 'static> From<Box<T>> for Ref<T> {
    #[cfg_attr(feature = "leak-report", track_caller)]
    fn from(value: Box<T>) -> Self {
        // SAFETY: the value is `'static`.
        unsafe { Self::from_box(value, false) }
    }
}

impl<'a, B: ToOwned + ?Sized> From<Cow<'a, B>> for Ref<B>
where
    Self: From<&'a B> + From<B::Owned>,
{
    #[cfg_attr(feature = "leak-report", track_caller)]
    fn from(value: Cow<'a, B>) -> Self {
        match value {
            Cow::Borrowed(value) => Self::from(value),
            Cow::Owned(value) => Self::from(value),
        }
    }
}

impl From<Ref<str>> for Ref<[u8]> {
    fn from(text: Ref<str>) -> Self {
        // SAFETY: a string is its bytes. They can only be changed once no `Ref<str>` or `Weak<str>`
        // is left.
        unsafe { Ref::cast(text) }
    }
}

impl<T, const N: usize> TryFrom<Ref<[T]>> for Ref<[T; N]> {
    type Error = Ref<[T]>;

    fn try_from(items: Ref<[T]>) -> Result<Self, Self::Error> {
        // SAFETY: a slice of `N` items is such an array.
        if items.len() == N { Ok(unsafe { Ref::cast(items) }) } else { Err(items) }
    }
}

impl Ref<dyn Any + Send + Sync> {
    /// The same object as a `Ref<T>` if its value is a `T`, and otherwise the handle back.
    pub fn downcast<T: Any + Send + Sync>(self) -> Result<Ref<T>, Self> {
        // SAFETY: the value is a `T`.
        if (*self).is::<T>() { Ok(unsafe { Self::cast(self) }) } else { Err(self) }
    }
}

impl<T: Default + 'static> Default for Ref<T> {
    #[cfg_attr(feature = "leak-report", track_caller)]
    fn default() -> Self {
        // SAFETY: the value is `'static`.
        or_raise(unsafe { Self::try_make(T::default, false) })
    }
}

impl<T: 'static> Default for Ref<[T]> {
    fn default() -> Self {
        Self::from([])
    }
}

impl Default for Ref<str> {
    fn default() -> Self {
        Self::from("")
    }
}

impl Default for Ref<CStr> {
    fn default() -> Self {
        // SAFETY: that object is permanent, and is a terminator alone.
        block::empty_c_string().map_or_else(|| c"".into(), |nul| unsafe { Self::from_object(nul) })
    }
}

impl<T: ?Sized> Default for Pin<Ref<T>>
where
    Ref<T>: Default,
{
    fn default() -> Self {
        // SAFETY: every default is a new object, or an empty one with nothing to move. Other crates
        // cannot add defaults, since `Ref` is not a fundamental type.
        unsafe { Pin::new_unchecked(Ref::default()) }
    }
}
