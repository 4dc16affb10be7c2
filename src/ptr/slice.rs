//! Making slices, with or without a header value.

use std::alloc::Layout;
use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};

use super::block::{self, Block};
use super::items::{self, Filled};
use super::{AllocError, Ref, or_raise};
use crate::header::State;

/// A value and a slice in one block, as a runtime's arrays and closures need.
///
/// ```
/// use tallyrc::{HeaderSlice, Ref};
///
/// let array: Ref<HeaderSlice<&str, u32>> = Ref::from_header_and_iter("squares", (1..4).map(|n| n * n));
/// assert_eq!((array.header, &array.slice), ("squares", &[1, 4, 9][..]));
/// ```
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[repr(C)]
pub struct HeaderSlice<H, T> {
    /// The fixed part.
    pub header: H,
    /// The elements.
    pub slice: [T],
}

#[inline(always)]
fn length(len: usize) -> block::Metadata {
    Block::metadata(ptr::slice_from_raw_parts(ptr::null::<u8>(), len))
}

impl<T> Ref<[T]> {
    /// # Safety
    /// `T` is `'static`, or `scoped` is true.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    unsafe fn try_blank(
        len: usize,
        scoped: bool,
        zeroed: bool,
    ) -> Result<Ref<[MaybeUninit<T>]>, AllocError> {
        // This spells out `Layout::array` and `?` for the sake of debug builds, as `block` does.
        let most = const {
            if size_of::<T>() == 0 { usize::MAX } else { isize::MAX as usize / size_of::<T>() }
        };
        if len > most {
            return Err(AllocError::OVERFLOW);
        }
        // SAFETY: the size is a multiple of the alignment, and fits an `isize`. The block is new or
        // permanent, and any bytes are a `MaybeUninit`.
        unsafe {
            if len == 0 {
                if let Some(empty) = block::empty(align_of::<T>()) {
                    return Ok(Ref::from_object(empty));
                }
            }
            let layout = Layout::from_size_align_unchecked(len * size_of::<T>(), align_of::<T>());
            match Block::<[T]>::allocate(layout, length(len), State::NEW.scoped_if(scoped), zeroed)
            {
                Ok(object) => Ok(Ref::from_object(object)),
                Err(error) => Err(error),
            }
        }
    }

    /// Makes a slice that `fill` writes, given its start.
    ///
    /// # Safety
    /// `T` is `'static`, or `scoped` is true. `fill` writes `len` items, or panics and leaves none.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub(super) unsafe fn try_fill(
        len: usize,
        scoped: bool,
        fill: impl FnOnce(NonNull<T>),
    ) -> Result<Self, AllocError> {
        // SAFETY: the caller's promise.
        unsafe {
            match Self::try_blank(len, scoped, false) {
                Ok(blank) => {
                    fill(Ref::object(&blank).cast());
                    Ok(Ref::cast(blank))
                }
                Err(error) => Err(error),
            }
        }
    }

    /// # Safety
    /// `T` is `'static`, or `scoped` is true.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub(super) unsafe fn try_clone_items(items: &[T], scoped: bool) -> Result<Self, AllocError>
    where
        T: Clone,
    {
        // SAFETY: the caller's promise, and the slice has room for the items.
        unsafe { Self::try_fill(items.len(), scoped, |start| items::clone_to(items, start)) }
    }
}

impl<T: 'static> Ref<[T]> {
    /// Makes a slice of uninitialised items. Panics if the size overflows.
    #[inline]
    #[must_use]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn new_uninit_slice(len: usize) -> Ref<[MaybeUninit<T>]> {
        or_raise(Self::try_new_uninit_slice(len))
    }

    /// As [`new_uninit_slice`](Self::new_uninit_slice), with an error in place of a panic or abort.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn try_new_uninit_slice(len: usize) -> Result<Ref<[MaybeUninit<T>]>, AllocError> {
        // SAFETY: the items are `'static`.
        unsafe { Self::try_blank(len, false, false) }
    }

    /// Makes a slice of items that are all zero bytes. Panics if the size overflows.
    #[must_use]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn new_zeroed_slice(len: usize) -> Ref<[MaybeUninit<T>]> {
        or_raise(Self::try_new_zeroed_slice(len))
    }

    /// As [`new_zeroed_slice`](Self::new_zeroed_slice), with an error in place of a panic or abort.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn try_new_zeroed_slice(len: usize) -> Result<Ref<[MaybeUninit<T>]>, AllocError> {
        // SAFETY: the items are `'static`.
        unsafe { Self::try_blank(len, false, true) }
    }

    /// Collects a slice in place, with an error if the size overflows or memory runs out.
    ///
    /// # Panics
    /// If the iterator reports a wrong length. The items taken so far are dropped.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn try_from_iter<I>(items: I) -> Result<Self, AllocError>
    where
        I: IntoIterator<Item = T, IntoIter: ExactSizeIterator>,
    {
        let items = items.into_iter();
        let len = items.len();
        // SAFETY: the items are `'static`, and the slice has room for `len`.
        unsafe { Self::try_fill(len, false, |start| items::move_to(items, len, start)) }
    }
}

impl<T> Ref<[MaybeUninit<T>]> {
    /// Declares all the items initialised. The last count to go decides whether they are dropped.
    ///
    /// # Safety
    /// They are.
    #[inline]
    #[must_use]
    pub unsafe fn assume_init(self) -> Ref<[T]> {
        // SAFETY: the caller's promise.
        unsafe { Self::cast(self) }
    }
}

impl Ref<str> {
    /// Copies a string, with an error if memory runs out.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn try_from_str(text: &str) -> Result<Self, AllocError> {
        // SAFETY: a string is nothing but bytes.
        unsafe { Self::try_copy_text(text) }
    }
}

impl<T: ?Sized + 'static> Ref<T> {
    /// # Safety
    /// `T` is a string type: a copy of its bytes is a clone, and its metadata is their number.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub(super) unsafe fn try_copy_text(text: &T) -> Result<Self, AllocError> {
        // SAFETY: the caller's promise, by which the empty object is an empty `T`.
        unsafe {
            match block::empty(1) {
                Some(empty) if size_of_val(text) == 0 => Ok(Self::from_object(empty)),
                _ => Self::try_copy(text, false),
            }
        }
    }
}

impl<T: 'static> FromIterator<T> for Ref<[T]> {
    /// Collects in place if the iterator knows its length, and otherwise through a `Vec`.
    #[cfg_attr(feature = "leak-report", track_caller)]
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut items = items.into_iter();
        let (len, most) = items.size_hint();
        if most != Some(len) {
            return items::extended(Vec::new(), items).into();
        }
        let blank = Self::new_uninit_slice(len);
        // SAFETY: the block is ours, has room for `len` items, and outlives `filled`.
        let filled = unsafe { Filled::from(Ref::object(&blank).cast(), len, &mut items) };
        if filled.len < len {
            drop(items);
            return filled.into_vec().into();
        }
        if let Some(extra) = items.next() {
            return items::extended(filled.into_vec(), std::iter::once(extra).chain(items)).into();
        }
        drop(items);
        std::mem::forget(filled);
        // SAFETY: all the items were written.
        unsafe { blank.assume_init() }
    }
}

impl<H, T> Ref<HeaderSlice<H, T>> {
    /// Makes a [`HeaderSlice`].
    ///
    /// # Panics
    /// If the size overflows, or the iterator reports a wrong length.
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn from_header_and_iter<I>(header: H, items: I) -> Self
    where
        H: 'static,
        T: 'static,
        I: IntoIterator<Item = T, IntoIter: ExactSizeIterator>,
    {
        or_raise(Self::try_from_header_and_iter(header, items))
    }

    /// As [`from_header_and_iter`](Self::from_header_and_iter), with an error if the size overflows
    /// or memory runs out.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn try_from_header_and_iter<I>(header: H, items: I) -> Result<Self, AllocError>
    where
        H: 'static,
        T: 'static,
        I: IntoIterator<Item = T, IntoIter: ExactSizeIterator>,
    {
        let items = items.into_iter();
        let len = items.len();
        // SAFETY: both parts are `'static`, and the slice has room for `len` items.
        unsafe {
            Self::try_fill_after(header, len, false, |start| items::move_to(items, len, start))
        }
    }

    /// # Safety
    /// As for `try_fill`, and the same goes for `H` as for `T`.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub(super) unsafe fn try_fill_after(
        header: H,
        len: usize,
        scoped: bool,
        fill: impl FnOnce(NonNull<T>),
    ) -> Result<Self, AllocError> {
        let layout = Layout::array::<T>(len).and_then(|slice| Layout::new::<H>().extend(slice));
        let (layout, slice_offset) = layout.map_err(|_| AllocError::OVERFLOW)?;
        let state = State::NEW.scoped_if(scoped);
        let object =
            Block::<HeaderSlice<H, T>>::allocate(layout.pad_to_align(), length(len), state, false)?;
        // SAFETY: that is the `repr(C)` layout, with or without `MaybeUninit`. `blank` frees the
        // block if `fill` panics; otherwise both parts get written.
        unsafe {
            let blank = Ref::<HeaderSlice<MaybeUninit<H>, MaybeUninit<T>>>::from_object(object);
            fill(object.add(slice_offset).cast());
            object.cast().write(header);
            Ok(Ref::cast(blank))
        }
    }
}
