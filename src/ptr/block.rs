//! The block behind a `Ref<T>`: `[padding] [metadata] header value`.
//!
//! A handle points at the value, and the header is the eight bytes before it whatever the value's
//! alignment. An unsized value has its length or vtable in the word before that.
//!
//! A debug build inlines these functions but not std's, where `?`, `max` and most methods of
//! `Layout` are calls. So the paths that make and free a block use `match` and plain arithmetic.

use std::alloc::{self, Layout};
use std::cell::UnsafeCell;
use std::error::Error;
use std::fmt;
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, needs_drop};
use std::ptr::{self, NonNull};

use crate::bins;
use crate::count::Manage;
use crate::header::{Header, State};

const HEADER: usize = size_of::<Header>();
/// From the value to the metadata of a wide block.
const METADATA_OFFSET: isize = -2 * HEADER as isize;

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

/// Stable Rust cannot take a pointer apart. A thin one is just the first word.
#[repr(C)]
union Parts<T: ?Sized> {
    pointer: *const T,
    non_null: NonNull<T>,
    words: [Metadata; 2],
}

/// Manages the blocks of `Ref<T>`.
pub(crate) struct Block<T: ?Sized>(PhantomData<*mut T>);

impl<T: ?Sized> Block<T> {
    pub(super) const WIDE: bool = size_of::<*const T>() != size_of::<*const ()>();

    /// The size and alignment of a block, and the offset of its value, from the value's size and
    /// alignment. The size may be too large for a `Layout`.
    ///
    /// # Safety
    /// The value's size and alignment are a valid layout.
    #[inline(always)]
    unsafe fn measure(size: usize, align: usize, wide: bool) -> (usize, usize, usize) {
        let before = if wide { 2 * HEADER } else { HEADER };
        // Both are powers of two, so the larger is a multiple of the other.
        let offset = if align > before { align } else { before };
        // SAFETY: a size is below half the address space, and an alignment at most that.
        let size = unsafe { offset.unchecked_add(size) };
        (size, if align > HEADER { align } else { HEADER }, offset)
    }

    /// Makes a block with its header and metadata. Returns the address for the value.
    #[inline(always)]
    #[cfg_attr(feature = "leak-report", track_caller)]
    #[allow(clippy::question_mark)]
    pub(super) fn allocate(
        value: Layout,
        metadata: Metadata,
        state: State,
        zeroed: bool,
    ) -> Result<NonNull<u8>, AllocError> {
        let (object, size) = match Self::reserve(value, state, zeroed) {
            Ok(reserved) => reserved,
            Err(error) => return Err(error),
        };
        if Self::WIDE {
            // SAFETY: a wide block has this word.
            unsafe { *Self::metadata_at(object) = metadata };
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
        // SAFETY: these are a layout's.
        let (size, align, offset) =
            unsafe { Self::measure(value.size(), value.align(), Self::WIDE) };
        if size > isize::MAX as usize - (align - 1) {
            return Err(AllocError::OVERFLOW);
        }
        // SAFETY: the alignment is a power of two, and the size fits when rounded up to it.
        let layout = unsafe { Layout::from_size_align_unchecked(size, align) };
        let block = if zeroed { bins::allocate_zeroed(layout) } else { bins::allocate(layout) };
        let Some(block) = block else { return Err(AllocError::out_of_memory(layout)) };
        // SAFETY: `layout` leaves aligned room for the header before `offset`.
        unsafe {
            let object = block.add(offset);
            let header = object.offset(Self::HEADER_OFFSET).as_ptr() as *mut Header;
            ptr::write(header, Header::with(state.wide_if(Self::WIDE)));
            Ok((object, size))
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
            Self::set_metadata(object, metadata);
            if cfg!(feature = "leak-report") {
                crate::diagnostics::born::<T>(object, Self::layout_of(object, true).0.size());
            }
        }
    }

    /// # Safety
    /// `object` is in a wide block that is the caller's.
    #[inline(always)]
    pub(crate) unsafe fn set_metadata(object: NonNull<u8>, metadata: Metadata) {
        // SAFETY: the caller's promise.
        unsafe { *Self::metadata_at(object) = metadata };
    }

    /// Whether `T` is a slice or `str`. Only its name tells that from a struct that ends in one.
    pub(super) fn is_slice() -> bool {
        let name = std::any::type_name::<T>();
        Self::WIDE && (name == "str" || name.starts_with('['))
    }

    /// # Safety
    /// `object` is in a wide block.
    #[inline(always)]
    unsafe fn metadata_at(object: NonNull<u8>) -> *mut Metadata {
        // SAFETY: the caller's promise.
        unsafe { object.offset(METADATA_OFFSET).as_ptr() as *mut Metadata }
    }

    /// Reads the pointer's words, and checks their order.
    #[inline(always)]
    pub(crate) fn metadata(value: *const T) -> Metadata {
        const { assert!(size_of::<*const T>() <= size_of::<[Metadata; 2]>()) };
        if !Self::WIDE {
            return ptr::null();
        }
        // SAFETY: the pointer is two initialised words.
        let [address, metadata] = unsafe { Parts { pointer: value }.words };
        assert!(address == value.cast(), "unknown layout of wide pointers");
        metadata
    }

    /// # Safety
    /// `object` is in an allocated block of this type.
    #[inline(always)]
    pub(crate) unsafe fn value(object: NonNull<u8>) -> NonNull<T> {
        // SAFETY: a wide block has the metadata of its value.
        unsafe {
            let metadata = if Self::WIDE { *Self::metadata_at(object) } else { ptr::null() };
            Self::pointer(object, metadata)
        }
    }

    /// # Safety
    /// If `T` is unsized, `metadata` is valid for it.
    #[inline(always)]
    pub(super) unsafe fn pointer(object: NonNull<u8>, metadata: Metadata) -> NonNull<T> {
        // SAFETY: `metadata` checks this order, and the caller vouches for the second word.
        unsafe { Parts { words: [object.as_ptr() as Metadata, metadata] }.non_null }
    }

    /// The block's layout and start.
    ///
    /// # Safety
    /// `object` is in an allocated block of this type. Its value may be dead or not yet made.
    #[inline(always)]
    unsafe fn layout_of(object: NonNull<u8>, wide: bool) -> (Layout, NonNull<u8>) {
        // Stable Rust measures a `T: ?Sized` only through a reference, even if it is sized. So this
        // is one to wrappers of the same layout, which promise nothing about the bytes in them.
        // SAFETY: only the reference's metadata is read, and `reserve` computed the same layout.
        unsafe {
            let place = &*(Self::value(object).as_ptr() as *const UnsafeCell<ManuallyDrop<T>>);
            let (size, align, offset) =
                Self::measure(size_of_val(place), align_of_val(place), wide);
            (Layout::from_size_align_unchecked(size, align), object.offset(-(offset as isize)))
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
                let (layout, block) = Self::layout_of(object, true);
                free_narrowed(block, layout);
            } else {
                let (layout, block) = Self::layout_of(object, Self::WIDE);
                bins::deallocate(block, layout);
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
                let (layout, block) = Self::layout_of(object, false);
                bins::try_deallocate(block, layout)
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
        Self { padding: [0; 30], length: [length; HEADER / size_of::<usize>()], header, object: 0 }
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
