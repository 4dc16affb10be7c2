//! Objects whose type is described at run time.
//!
//! ```text
//! | padding | &'static Descriptor | Header | payload
//!           -16                   -8       0 = the object's address
//! ```

mod descriptor;

use std::alloc::Layout;
use std::ptr::NonNull;

pub use descriptor::{Descriptor, DescriptorBuilder, DescriptorError};

use crate::AllocError;
use crate::bins;
use crate::count::{self, Manage};
use crate::header::State;
use crate::local::unwind::Outcome;
use crate::raw::{self, Header, Kind, RawSlot, RawWeakSlot};

type Object = NonNull<u8>;

/// The largest block, in words, that counts as a common shape.
const SMALL_WORDS: usize = 16;

/// What precedes every payload.
#[repr(C)]
struct Prefix {
    descriptor: &'static Descriptor,
    header: Header,
}

#[cfg(not(loom))]
const _: () = assert!(size_of::<Prefix>() == 16 && std::mem::offset_of!(Prefix, header) == 8);

impl Descriptor {
    /// Makes an object of kind [`Described`] with a zeroed payload, and returns the payload's
    /// address. The caller owns its one count. Lock-free, apart from the system allocator.
    ///
    /// # Errors
    ///
    /// If memory runs out.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn instantiate(&'static self) -> Result<NonNull<u8>, AllocError> {
        // SAFETY: each block is new, and has this descriptor's layout.
        let object = unsafe {
            match self.small_layout().and_then(|layout| Some((bins::try_allocate(layout)?, layout)))
            {
                Some((block, layout)) => self.initialise(block, layout, size_of::<Prefix>()),
                None => out_of_line(move || {
                    Some(self.initialise(
                        raw::allocate(self.block)?,
                        self.block,
                        self.payload_offset,
                    ))
                })
                .ok_or_else(|| AllocError::out_of_memory(self.block))?,
            }
        };
        crate::diagnostics::born_named(object, self.name(), self.block.size());
        Ok(object)
    }

    /// # Safety
    ///
    /// The block is the caller's, and the other arguments are those that `build` worked out.
    #[inline(always)]
    unsafe fn initialise(
        &'static self,
        block: Object,
        layout: Layout,
        payload_offset: usize,
    ) -> Object {
        // SAFETY: `build` sized the block for the prefix and the payload, and aligned both.
        unsafe {
            let object = block.add(payload_offset);
            object
                .cast::<Prefix>()
                .sub(1)
                .write(Prefix { descriptor: self, header: Header::new() });
            zero(object, layout.size() - payload_offset);
            object
        }
    }

    /// The layout of the commonest shapes, whose payload follows the prefix at once. It is spelt so
    /// that the search for a size class folds to one subtraction, and their paths make no call.
    #[inline(always)]
    fn small_layout(&self) -> Option<Layout> {
        let words = usize::from(self.words?.get());
        // SAFETY: `build` keeps it in this range.
        unsafe { std::hint::assert_unchecked((3..=SMALL_WORDS).contains(&words)) };
        Layout::from_size_align(words * 8, 8).ok()
    }
}

/// Keeps a rarer path's registers off the common one.
#[inline(never)]
fn out_of_line<R>(f: impl FnOnce() -> R) -> R {
    f()
}

/// Zeroes small payloads with two overlapping stores, which cost far less than calling `memset`.
///
/// # Safety
///
/// `len` must be a non-zero multiple of 8, and that many bytes at `start` must be writable.
#[inline]
unsafe fn zero(start: NonNull<u8>, len: usize) {
    // SAFETY: each arm writes within `len` bytes.
    unsafe {
        let both_ends = |width| {
            start.write_bytes(0, width);
            start.add(len - width).write_bytes(0, width);
        };
        match len {
            ..=16 => both_ends(8),
            17..=32 => both_ends(16),
            33..=64 => both_ends(32),
            65..=128 => both_ends(64),
            _ => start.write_bytes(0, len),
        }
    }
}

/// The [`Kind`] of the objects that [`Descriptor::instantiate`] makes.
///
/// Read a field through [`RawSlot`] or [`RawWeakSlot`]. Write it with the functions here, which
/// keep the rule that a field pointing at its own holder is not counted. All are lock-free.
///
/// ```
/// use tallyrc::raw::{self, Described, Descriptor, RawSlot};
///
/// let ring = Box::leak(Box::new(Descriptor::builder(8, 8).strong([0]).build()?));
/// let object = ring.instantiate()?;
/// // SAFETY: offset 0 is a strong field of a live object, whose count is given up once.
/// unsafe {
///     let next = RawSlot::<Described>::from_ptr(object.cast());
///     Described::write_field(object, next, Some(object));
///     assert_eq!(raw::strong_count::<Described>(object), 1);
///     raw::decrement::<Described>(object);
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub enum Described {}

impl Described {
    /// The type of `object`.
    ///
    /// # Safety
    ///
    /// `object` must come from [`Descriptor::instantiate`], and its block must not be freed yet.
    #[inline]
    pub unsafe fn descriptor(object: NonNull<u8>) -> &'static Descriptor {
        // SAFETY: `instantiate` wrote the prefix, and this part of it never changes.
        unsafe { (*object.cast::<Prefix>().sub(1).as_ptr()).descriptor }
    }

    /// As [`raw::decrement`], and faster for an object with no children or finalizer.
    ///
    /// # Safety
    ///
    /// `object` must be a described object, and the caller must own a count on it.
    #[inline]
    pub unsafe fn release(object: NonNull<u8>) {
        // SAFETY: the caller's promise. Nobody else can reach a sole object (invariant 1), and both
        // that path and `Plain` differ from the general one only in skipping an empty `destroy`.
        unsafe {
            let descriptor = Self::descriptor(object);
            let is_sole = count::header::<Plain>(object).load().is_sole(State::NEW);
            let freed = is_sole
                && !cfg!(feature = "leak-report")
                && (descriptor.is_plain || Self::is_leaf(object, &descriptor.parts))
                && (descriptor.small_layout()).is_some_and(|layout| {
                    bins::try_deallocate(object.sub(size_of::<Prefix>()), layout)
                });
            if !freed {
                out_of_line(move || match Self::descriptor(object).is_plain {
                    true => count::decrement::<Plain>(object),
                    false => raw::decrement::<Self>(object),
                });
            }
        }
    }

    /// Writes a borrowed `value` to a strong field, and releases the old value.
    ///
    /// # Safety
    ///
    /// `field` must be a strong field of `holder`. Both `holder` and `value` must be described
    /// objects that stay alive during the call.
    #[inline]
    pub unsafe fn write_field(holder: Object, field: &RawSlot<Self>, value: Option<Object>) {
        // SAFETY: the caller's promises; the field gets a count unless it points at its holder.
        unsafe {
            if let Some(value) = value.filter(|&value| value != holder) {
                raw::increment::<Self>(value);
            }
            Self::replace(holder, field, value);
        }
    }

    /// Like [`write_field`](Self::write_field), but takes over the caller's count on `value`.
    ///
    /// # Safety
    ///
    /// As for `write_field`, and the caller must own a count on `value`.
    #[inline]
    pub unsafe fn store_field(holder: Object, field: &RawSlot<Self>, value: Option<Object>) {
        let _surplus = (value == Some(holder)).then(|| Surplus(holder));
        // SAFETY: the caller's promises.
        unsafe { Self::replace(holder, field, value) };
    }

    /// Like [`store_field`](Self::store_field), but returns the old value with a count.
    ///
    /// # Safety
    ///
    /// As for `store_field`.
    #[inline]
    #[must_use = "the old value's count is now the caller's"]
    pub unsafe fn exchange_field(
        holder: Object,
        field: &RawSlot<Self>,
        value: Option<Object>,
    ) -> Option<Object> {
        let _surplus = (value == Some(holder)).then(|| Surplus(holder));
        // SAFETY: the caller's promises. A field that pointed at its holder had no count to give.
        unsafe {
            let old = field.exchange(value);
            if old == Some(holder) {
                raw::increment::<Self>(holder);
            }
            old
        }
    }

    /// Writes a borrowed `value` to a weak field or the referent, and releases the old value.
    ///
    /// # Safety
    ///
    /// `field` must be a weak field of `holder`. Both `holder` and `value` must be described
    /// objects that stay alive during the call.
    #[inline]
    pub unsafe fn write_weak_field(
        holder: Object,
        field: &RawWeakSlot<Self>,
        value: Option<Object>,
    ) {
        // SAFETY: the caller's promises; only pointers to other objects carry a weak count.
        unsafe {
            if let Some(value) = value.filter(|&value| value != holder) {
                raw::increment_weak::<Self>(value);
            }
            if let Some(old) = field.exchange(value).filter(|&old| old != holder) {
                raw::decrement_weak::<Self>(old);
            }
        }
    }

    /// # Safety
    ///
    /// As for `write_field`; `value` brings a count unless it is `holder`.
    #[inline]
    unsafe fn replace(holder: Object, field: &RawSlot<Self>, value: Option<Object>) {
        // SAFETY: the caller's promises; the old value had a count unless it was `holder`.
        unsafe {
            if let Some(old) = field.exchange(value).filter(|&old| old != holder) {
                Self::release(old);
            }
        }
    }

    /// Whether `object` has nothing to finalize or release.
    ///
    /// # Safety
    ///
    /// `object` must be of this type, and the caller's count must be the only way to it.
    #[inline(always)]
    unsafe fn is_leaf(object: Object, parts: &DescriptorBuilder) -> bool {
        // SAFETY: the caller's count keeps the block, and no other thread can write the fields.
        unsafe {
            let is_null = |&offset: &usize| object.add(offset).cast::<*mut u8>().read().is_null();
            parts.finalizer.is_none()
                && parts.strong.iter().all(is_null)
                && parts.weak.iter().all(is_null)
        }
    }

    /// Runs the finalizer and releases the fields, all of them even if some step panics.
    ///
    /// # Safety
    ///
    /// `object` must be dead, of this type, and not yet destroyed.
    unsafe fn take_apart(object: Object, parts: &DescriptorBuilder) {
        // SAFETY: `build` checked the offsets, and no other thread can reach a dead object.
        let field = |&offset: &usize| unsafe { object.add(offset).cast::<Option<Object>>() };
        // SAFETY: as above.
        let child = |offset| unsafe { field(offset).read() }.filter(|&child| child != object);
        let mut outcome = Outcome::FINE;

        if let Some(finalizer) = &parts.finalizer {
            // A load from such a field would try to count the dead object.
            for offset in parts.strong.iter().chain(&parts.weak) {
                // SAFETY: as above.
                unsafe { field(offset).write(child(offset)) };
            }
            outcome = Outcome::of(|| finalizer(object));
        }
        for child in parts.strong.iter().filter_map(child) {
            // SAFETY: the field owned this count.
            outcome = outcome.and(Outcome::of(|| unsafe { Self::release(child) }));
        }
        for child in parts.weak.iter().filter_map(child) {
            // SAFETY: the field owned this weak count.
            unsafe { raw::decrement_weak::<Self>(child) };
        }
        outcome.resume();
    }
}

/// An owned count that a field did not need, released on every way out.
struct Surplus(Object);

impl Drop for Surplus {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: made only from a count that the caller of a field write gave up.
        unsafe { raw::decrement::<Described>(self.0) };
    }
}

// SAFETY: `instantiate` puts a header just before each payload, and the block is freed with the
// layout that it was allocated with.
unsafe impl Kind for Described {
    const HEADER_OFFSET: isize = -(size_of::<Header>() as isize);

    #[inline]
    unsafe fn destroy(object: NonNull<u8>) {
        // SAFETY: the runtime calls this once, on a dead object of this kind.
        unsafe {
            let descriptor = Self::descriptor(object);
            if !descriptor.is_plain {
                Self::take_apart(object, &descriptor.parts);
            }
        }
    }

    #[inline(always)]
    unsafe fn deallocate(object: NonNull<u8>) {
        // SAFETY: the runtime calls this once, when nothing refers to the block any more.
        unsafe {
            let descriptor = Self::descriptor(object);
            match descriptor.small_layout() {
                Some(layout) => raw::deallocate(object.sub(size_of::<Prefix>()), layout),
                None => out_of_line(move || {
                    raw::deallocate(object.sub(descriptor.payload_offset), descriptor.block)
                }),
            }
        }
    }

    #[inline]
    unsafe fn size(object: NonNull<u8>) -> usize {
        // SAFETY: the runtime calls this only while the block is allocated.
        unsafe { Self::descriptor(object) }.block.size()
    }
}

/// Manages the described objects that have nothing to finalize or release.
enum Plain {}

// SAFETY: as for `Described`, whose `deallocate` and `size` do not unwind.
unsafe impl Manage for Plain {
    const HEADER_OFFSET: isize = <Described as Kind>::HEADER_OFFSET;
    const HAS_DESTRUCTOR: bool = false;

    unsafe fn destroy(_: NonNull<u8>) {}

    #[inline(always)]
    unsafe fn free(object: NonNull<u8>, _: State) {
        // SAFETY: this is the runtime's one call.
        unsafe { Described::deallocate(object) };
    }

    #[inline]
    unsafe fn size(object: NonNull<u8>) -> usize {
        // SAFETY: the block is allocated.
        unsafe { Described::size(object) }
    }
}
