//! Making slices, with or without a header value.

use std::alloc::Layout;
use std::mem::MaybeUninit;
use std::ptr::{self, NonNull};

use super::block::{self, Block};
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

/// The initialised start of a slice, which is dropped unless it is forgotten.
struct Filled<T> {
    start: NonNull<T>,
    len: usize,
}

impl<T> Filled<T> {
    /// Writes up to `room` items.
    ///
    /// # Safety
    /// `start` has room for that many, and outlives the result.
    #[inline]
    unsafe fn from(start: NonNull<T>, room: usize, items: &mut impl Iterator<Item = T>) -> Self {
        let mut filled = Self { start, len: 0 };
        // A plain loop: an iterator's own `fold` could go on past `room`.
        while filled.len < room {
            let Some(item) = items.next() else { break };
            // SAFETY: the index is below `room`.
            unsafe { start.add(filled.len).write(item) };
            filled.len += 1;
        }
        filled
    }

    /// # Panics
    /// Unless exactly `len` items were written and none is left.
    #[inline]
    fn expect_exactly(self, len: usize, mut rest: impl Iterator<Item = T>) {
        assert!(self.len == len && rest.next().is_none(), "the iterator's length was wrong");
        // The iterator's destructor may panic as well.
        drop(rest);
        std::mem::forget(self);
    }

    fn into_vec(mut self) -> Vec<T> {
        let mut moved = Vec::with_capacity(self.len);
        // SAFETY: the items move to the vector, and this guard then has none to drop.
        unsafe {
            self.start.as_ptr().copy_to_nonoverlapping(moved.as_mut_ptr(), self.len);
            moved.set_len(std::mem::take(&mut self.len));
        }
        moved
    }
}

impl<T> Drop for Filled<T> {
    fn drop(&mut self) {
        // SAFETY: that many items are initialised and ours.
        unsafe { NonNull::slice_from_raw_parts(self.start, self.len).drop_in_place() };
    }
}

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
        let object = match block::empty(align_of::<T>()) {
            Some(empty) if len == 0 => empty,
            _ => {
                let layout = Layout::array::<T>(len).map_err(|_| AllocError::OVERFLOW)?;
                Block::<[T]>::allocate(layout, length(len), State::NEW.scoped_if(scoped), zeroed)?
            }
        };
        // SAFETY: the block is new or permanent, and any bytes are a `MaybeUninit`.
        Ok(unsafe { Ref::from_object(object) })
    }

    /// # Safety
    /// `T` is `'static`, or `scoped` is true.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub(super) unsafe fn try_fill(
        mut items: impl ExactSizeIterator<Item = T>,
        scoped: bool,
    ) -> Result<Self, AllocError> {
        let len = items.len();
        // SAFETY: the caller's promise; the block is ours, and all its items get written.
        unsafe {
            let blank = Self::try_blank(len, scoped, false)?;
            Filled::from(Ref::object(&blank).cast(), len, &mut items).expect_exactly(len, items);
            Ok(blank.assume_init())
        }
    }
}

impl<T: 'static> Ref<[T]> {
    /// Makes a slice of uninitialised items. Panics if the size overflows.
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
        // SAFETY: the items are `'static`.
        unsafe { Self::try_fill(items.into_iter(), false) }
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
            return items.collect::<Vec<T>>().into();
        }
        let blank = Self::new_uninit_slice(len);
        // SAFETY: the block is ours, has room for `len` items, and outlives `filled`.
        let filled = unsafe { Filled::from(Ref::object(&blank).cast(), len, &mut items) };
        if filled.len < len {
            return filled.into_vec().into();
        }
        if let Some(extra) = items.next() {
            let mut all = filled.into_vec();
            all.extend(std::iter::once(extra).chain(items));
            return all.into();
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
        // SAFETY: both parts are `'static`.
        unsafe { Self::try_fill_after(header, items.into_iter(), false) }
    }

    /// # Safety
    /// `H` and `T` are `'static`, or `scoped` is true.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub(super) unsafe fn try_fill_after(
        header: H,
        mut items: impl ExactSizeIterator<Item = T>,
        scoped: bool,
    ) -> Result<Self, AllocError> {
        let len = items.len();
        let layout = Layout::array::<T>(len).and_then(|slice| Layout::new::<H>().extend(slice));
        let (layout, slice_offset) = layout.map_err(|_| AllocError::OVERFLOW)?;
        let state = State::NEW.scoped_if(scoped);
        let object =
            Block::<HeaderSlice<H, T>>::allocate(layout.pad_to_align(), length(len), state, false)?;
        // SAFETY: that is the `repr(C)` layout, with or without `MaybeUninit`. `blank` frees the
        // block if the iterator panics; otherwise both parts get written.
        unsafe {
            let blank = Ref::<HeaderSlice<MaybeUninit<H>, MaybeUninit<T>>>::from_object(object);
            Filled::from(object.add(slice_offset).cast(), len, &mut items)
                .expect_exactly(len, items);
            object.cast().write(header);
            Ok(Ref::cast(blank))
        }
    }
}
