//! The block behind a `Ref<T>`: `[padding] [metadata] header value`.
//!
//! A handle points at the value, and the header is the eight bytes before it whatever the value's
//! alignment. An unsized value has its length or vtable in the word before that.

use std::alloc::{self, Layout};
use std::cell::UnsafeCell;
use std::error::Error;
use std::fmt;
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, needs_drop, transmute_copy};
use std::ptr::{self, NonNull};

use crate::bins;
use crate::count::Manage;
use crate::header::{Header, State};

const HEADER: usize = size_of::<Header>();

/// A length or a vtable.
pub(super) type Metadata = *const ();

/// Why a fallible constructor made no object. The values given to it have been dropped.
///
/// ```
/// let error = tallyrc::Ref::<[u64]>::try_new_uninit_slice(usize::MAX).unwrap_err();
/// assert!(error.is_overflow());
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct AllocError(Option<Layout>);

impl AllocError {
    pub(crate) const OVERFLOW: Self = Self(None);

    pub(crate) const fn out_of_memory(layout: Layout) -> Self {
        Self(Some(layout))
    }

    /// Whether the size was too large to express, as opposed to memory having run out.
    pub fn is_overflow(&self) -> bool {
        self.0.is_none()
    }

    /// What the infallible constructors do, as std's do: panic on overflow, otherwise abort.
    #[cold]
    #[inline(never)]
    pub(crate) fn raise(self) -> ! {
        match self.0 {
            Some(layout) => alloc::handle_alloc_error(layout),
            None => panic!("{self}"),
        }
    }
}

impl fmt::Display for AllocError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(layout) => write!(f, "no memory for a block of {} bytes", layout.size()),
            None => f.write_str("object size overflows isize"),
        }
    }
}

impl Error for AllocError {}

/// The object, or what the infallible constructors do about the error.
#[inline(always)]
pub(crate) fn or_raise<T>(result: Result<T, AllocError>) -> T {
    match result {
        Ok(made) => made,
        Err(error) => error.raise(),
    }
}

/// Manages the blocks of `Ref<T>`.
pub(crate) struct Block<T: ?Sized>(PhantomData<*mut T>);

impl<T: ?Sized> Block<T> {
    pub(super) const WIDE: bool = size_of::<*const T>() != size_of::<*const ()>();

    /// The layout of a block and the offset of its value.
    #[inline(always)]
    fn layout(value: Layout, wide: bool) -> Result<(Layout, usize), AllocError> {
        // Both are powers of two, so the larger is a multiple of the other.
        let offset = value.align().max(if wide { 2 * HEADER } else { HEADER });
        let size = offset.checked_add(value.size()).ok_or(AllocError::OVERFLOW)?;
        let layout = Layout::from_size_align(size, value.align().max(HEADER));
        Ok((layout.map_err(|_| AllocError::OVERFLOW)?, offset))
    }

    /// Makes a block with its header and metadata. Returns the address for the value.
    #[inline(always)]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub(super) fn allocate(
        value: Layout,
        metadata: Metadata,
        state: State,
        zeroed: bool,
    ) -> Result<NonNull<u8>, AllocError> {
        let (object, size) = Self::reserve(value, state, zeroed)?;
        if Self::WIDE {
            // SAFETY: a wide block has this word.
            unsafe { object.sub(2 * HEADER).cast().write(metadata) };
        }
        crate::diagnostics::born::<T>(object, size);
        Ok(object)
    }

    /// Makes a block with only its header. Returns the address for the value, and the block's size.
    #[inline(always)]
    pub(super) fn reserve(
        value: Layout,
        state: State,
        zeroed: bool,
    ) -> Result<(NonNull<u8>, usize), AllocError> {
        let (layout, offset) = Self::layout(value, Self::WIDE)?;
        let block = if zeroed { bins::allocate_zeroed(layout) } else { bins::allocate(layout) };
        let block = block.ok_or(AllocError::out_of_memory(layout))?;
        // SAFETY: `layout` leaves aligned room for the header before `offset`.
        unsafe {
            let object = block.add(offset);
            object.sub(HEADER).cast().write(Header::with(state.wide_if(Self::WIDE)));
            Ok((object, layout.size()))
        }
    }

    /// Makes a wide block from [`reserve`](Self::reserve) one of this type.
    ///
    /// # Safety
    /// The block is the caller's, and was laid out for a `T` with this metadata.
    #[inline(always)]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub(super) unsafe fn complete(object: NonNull<u8>, metadata: Metadata) {
        // SAFETY: the caller's promise.
        unsafe {
            object.sub(2 * HEADER).cast().write(metadata);
            if cfg!(feature = "leak-report") {
                crate::diagnostics::born::<T>(object, Self::layout_of(object, true).0.size());
            }
        }
    }

    /// Whether `T` is a slice or `str`. Only its name tells that from a struct that ends in one.
    pub(super) fn is_slice() -> bool {
        let name = std::any::type_name::<T>();
        Self::WIDE && (name == "str" || name.starts_with('['))
    }

    /// Stable Rust cannot take a pointer apart, so this reads its words, and checks their order.
    #[inline(always)]
    pub(super) fn metadata(value: *const T) -> Metadata {
        const { assert!(size_of::<*const T>() <= size_of::<[Metadata; 2]>()) };
        if !Self::WIDE {
            return ptr::null();
        }
        // SAFETY: the pointer is two initialised words.
        let [address, metadata]: [Metadata; 2] = unsafe { transmute_copy(&value) };
        assert!(address == value.cast(), "unknown layout of wide pointers");
        metadata
    }

    /// # Safety
    /// `object` is in an allocated block of this type.
    #[inline(always)]
    pub(crate) unsafe fn value(object: NonNull<u8>) -> NonNull<T> {
        // SAFETY: a wide block has the metadata of its value.
        unsafe {
            let metadata =
                if Self::WIDE { object.sub(2 * HEADER).cast().read() } else { ptr::null() };
            Self::pointer(object, metadata)
        }
    }

    /// # Safety
    /// If `T` is unsized, `metadata` is valid for it.
    #[inline(always)]
    pub(super) unsafe fn pointer(object: NonNull<u8>, metadata: Metadata) -> NonNull<T> {
        // SAFETY: `metadata` checks this order. A thin pointer is just the first word.
        unsafe { transmute_copy::<[Metadata; 2], _>(&[object.as_ptr().cast(), metadata]) }
    }

    /// # Safety
    /// `object` is in an allocated block of this type. Its value may be dead or not yet made.
    #[inline(always)]
    unsafe fn layout_of(object: NonNull<u8>, wide: bool) -> (Layout, usize) {
        // Stable Rust measures a `T: ?Sized` only through a reference, even if it is sized. So this
        // is one to wrappers of the same layout, which promise nothing about the bytes in them.
        // SAFETY: only the reference's metadata is read, and `reserve` computed the same layout.
        unsafe {
            let place = Self::value(object).as_ptr() as *const UnsafeCell<ManuallyDrop<T>>;
            Self::layout(Layout::for_value(&*place), wide).unwrap_unchecked()
        }
    }
}

// SAFETY: these undo `allocate`, and the bins take blocks from any thread.
unsafe impl<T: ?Sized> Manage for Block<T> {
    const HEADER_OFFSET: isize = -(HEADER as isize);
    const HAS_DESTRUCTOR: bool = needs_drop::<T>();
    const NEW: State = State::NEW.wide_if(Self::WIDE);
    const CLOSED: bool = true;

    #[inline(always)]
    unsafe fn destroy(object: NonNull<u8>) {
        // SAFETY: the caller owns the value.
        unsafe { Self::value(object).drop_in_place() };
    }

    #[inline(always)]
    unsafe fn free(object: NonNull<u8>, state: State) {
        #[cold]
        #[inline(never)]
        unsafe fn free_narrowed(block: NonNull<u8>, layout: Layout) {
            // SAFETY: as below.
            unsafe { bins::deallocate(block, layout) };
        }
        // SAFETY: the caller owns the block, and the flag tells how it was allocated. A sized value
        // has a wide block after a downcast.
        unsafe {
            if state.is_wide() && !Self::WIDE {
                let (layout, offset) = Self::layout_of(object, true);
                free_narrowed(object.sub(offset), layout);
            } else {
                let (layout, offset) = Self::layout_of(object, Self::WIDE);
                bins::deallocate(object.sub(offset), layout);
            }
        }
    }

    #[inline(always)]
    unsafe fn try_free(object: NonNull<u8>) -> bool {
        // Finding an unsized value's class is too much code to inline.
        // SAFETY: as in `free`.
        !Self::WIDE
            && !cfg!(feature = "leak-report")
            && unsafe {
                let (layout, offset) = Self::layout_of(object, false);
                bins::try_deallocate(object.sub(offset), layout)
            }
    }

    #[inline]
    unsafe fn size(object: NonNull<u8>) -> usize {
        // SAFETY: the block is allocated and its value is not being changed.
        unsafe { Self::layout_of(object, Self::WIDE) }.0.size()
    }
}

/// A permanent wide object with one zero byte, at an address inside the static that holds it.
#[cfg(not(loom))]
#[repr(C, align(256))]
struct Static {
    padding: [u64; 30],
    length: [usize; HEADER / size_of::<usize>()],
    header: Header,
    object: u8,
}

#[cfg(not(loom))]
impl Static {
    const fn new(length: usize) -> Self {
        let header = Header::with(State::STATIC);
        Self { padding: [0; _], length: [length; _], header, object: 0 }
    }

    fn object(&'static self) -> NonNull<u8> {
        // SAFETY: the offset is within the static.
        unsafe { NonNull::from(self).cast::<u8>().add(std::mem::offset_of!(Self, object)) }
    }
}

/// The permanent object that all empty strings and slices share.
#[cfg(not(loom))]
#[inline]
pub(super) fn empty(align: usize) -> Option<NonNull<u8>> {
    static EMPTY: Static = Static::new(0);
    (align <= align_of::<Static>()).then_some(EMPTY.object())
}

/// The permanent object behind the default `CStr`, if that type's metadata is still its length.
#[cfg(not(loom))]
pub(super) fn empty_c_string() -> Option<NonNull<u8>> {
    static NUL: Static = Static::new(1);
    (Block::metadata(c"").addr() == 1).then_some(NUL.object())
}

/// loom's atomics cannot be static.
#[cfg(loom)]
pub(super) fn empty(_: usize) -> Option<NonNull<u8>> {
    None
}

#[cfg(loom)]
pub(super) fn empty_c_string() -> Option<NonNull<u8>> {
    None
}
