//! Objects whose type is described at run time.
//!
//! ```text
//! | padding | &'static Descriptor | Header | payload
//!           -16                   -8       0 = the object's address
//! ```

use std::alloc::Layout;
use std::ptr::NonNull;
use std::{error, fmt};

use super::{Header, Kind, RawSlot, RawWeakSlot};
use crate::AllocError;
use crate::local::unwind::Outcome;

type Object = NonNull<u8>;
type Finalizer = Box<dyn Fn(Object) + Send + Sync>;

/// What precedes every payload.
#[repr(C)]
struct Prefix {
    descriptor: &'static Descriptor,
    header: Header,
}

const FIELD_SIZE: usize = size_of::<*mut u8>();

#[cfg(not(loom))]
const _: () = assert!(size_of::<Prefix>() == 16 && std::mem::offset_of!(Prefix, header) == 8);

/// A validated object type: its size, its reference fields and its finalizer.
///
/// Objects point at their descriptor, so it must be `'static`: keep it in a `static` or leak it.
///
/// ```
/// use std::sync::LazyLock;
/// use tallyrc::raw::{self, Described, Descriptor, RawSlot};
///
/// // struct Cell { value: u64, next: *mut Cell }
/// static CELL: LazyLock<Descriptor> =
///     LazyLock::new(|| Descriptor::builder(16, 8).strong([8]).build().unwrap());
///
/// let (head, tail) = (CELL.instantiate()?, CELL.instantiate()?);
/// // SAFETY: offset 8 is a strong field, and each object's count is given up once.
/// unsafe {
///     let next = RawSlot::<Described>::from_ptr(head.add(8).cast());
///     Described::store_field(head, next, Some(tail));
///     raw::decrement::<Described>(head); // Frees both.
/// }
/// # Ok::<(), tallyrc::AllocError>(())
/// ```
pub struct Descriptor {
    block: Layout,
    payload_offset: usize,
    /// Whether destruction has no fields to release and no finalizer to run.
    is_plain: bool,
    parts: DescriptorBuilder,
}

/// The parts of a [`Descriptor`], before they are checked. Offsets are in bytes from the payload.
///
/// ```
/// use tallyrc::raw::Descriptor;
///
/// let node = Descriptor::builder(32, 8)
///     .name("Node")
///     .strong([0, 8])
///     .weak([16])
///     .finalizer(|node| println!("{node:p} is dying"))
///     .build()?;
/// assert_eq!(node.strong_offsets(), [0, 8]);
/// # Ok::<(), tallyrc::raw::DescriptorError>(())
/// ```
#[must_use]
pub struct DescriptorBuilder {
    size: usize,
    align: usize,
    name: String,
    strong: Vec<usize>,
    /// Once built, this includes the referent.
    weak: Vec<usize>,
    referent: Option<usize>,
    finalizer: Option<Finalizer>,
}

impl DescriptorBuilder {
    /// Names the type, for diagnostics.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = name.into();
        self
    }

    /// Adds fields that each own a strong count on a described object, or are null.
    pub fn strong(mut self, offsets: impl IntoIterator<Item = usize>) -> Self {
        self.strong.extend(offsets);
        self
    }

    /// Adds fields that each own a weak count on a described object, or are null.
    pub fn weak(mut self, offsets: impl IntoIterator<Item = usize>) -> Self {
        self.weak.extend(offsets);
        self
    }

    /// Adds the referent: the weak field of a reference object, such as Java's `WeakReference`.
    /// Do not list it under [`weak`](Self::weak) as well.
    pub fn referent(mut self, offset: usize) -> Self {
        self.referent = Some(offset);
        self
    }

    /// Sets the function that runs once on each dying object, before its fields are released.
    ///
    /// It may read and write the fields; those that pointed at the object itself are null by then.
    /// It must not count the dying object. If it panics, the fields are still released and the
    /// block is still freed.
    pub fn finalizer(mut self, finalizer: impl Fn(NonNull<u8>) + Send + Sync + 'static) -> Self {
        self.finalizer = Some(Box::new(finalizer));
        self
    }

    /// Checks the parts.
    ///
    /// # Errors
    ///
    /// The first fault found; see [`DescriptorError`].
    pub fn build(mut self) -> Result<Descriptor, DescriptorError> {
        let Self { size, align, .. } = self;
        if !align.is_power_of_two() {
            return Err(DescriptorError::BadAlignment(align));
        }
        let block_align = align.max(align_of::<Prefix>());
        let payload_offset = size_of::<Prefix>().next_multiple_of(block_align);
        // Whole words, so that zeroing needs no byte loop. Never empty, so that the object's
        // address lies inside its block.
        let block = (size.max(1).checked_next_multiple_of(size_of::<u64>()))
            .and_then(|payload| payload.checked_add(payload_offset))
            .and_then(|total| Layout::from_size_align(total, block_align).ok())
            .ok_or(DescriptorError::TooLarge)?;

        self.weak.extend(self.referent);
        let mut offsets = [&self.strong[..], &self.weak[..]].concat();
        offsets.sort_unstable();
        for (index, &offset) in offsets.iter().enumerate() {
            if size.saturating_sub(offset) < FIELD_SIZE {
                return Err(DescriptorError::FieldOutOfRange(offset));
            } else if offset % FIELD_SIZE != 0 {
                return Err(DescriptorError::FieldMisaligned(offset));
            } else if offsets.get(index + 1) == Some(&offset) {
                return Err(DescriptorError::FieldsOverlap(offset));
            }
        }
        Ok(Descriptor {
            block,
            payload_offset,
            is_plain: offsets.is_empty() && self.finalizer.is_none(),
            parts: self,
        })
    }
}

impl Descriptor {
    /// Starts to describe a payload of `size` bytes. It is aligned to `align`, and at least to 8.
    pub fn builder(size: usize, align: usize) -> DescriptorBuilder {
        DescriptorBuilder {
            size,
            align,
            name: "described object".into(),
            strong: Vec::new(),
            weak: Vec::new(),
            referent: None,
            finalizer: None,
        }
    }

    /// The type's name.
    pub fn name(&self) -> &str {
        &self.parts.name
    }

    /// The size of the payload.
    pub fn size(&self) -> usize {
        self.parts.size
    }

    /// The alignment that was asked for.
    pub fn align(&self) -> usize {
        self.parts.align
    }

    /// The offsets of the strong fields.
    pub fn strong_offsets(&self) -> &[usize] {
        &self.parts.strong
    }

    /// The offsets of the weak fields, the referent included.
    pub fn weak_offsets(&self) -> &[usize] {
        &self.parts.weak
    }

    /// The offset of the referent, if the type has one.
    #[inline]
    pub fn referent_offset(&self) -> Option<usize> {
        self.parts.referent
    }

    /// Makes an object of kind [`Described`] with a zeroed payload, and returns the payload's
    /// address. The caller owns its one count. Lock-free, apart from the system allocator.
    ///
    /// # Errors
    ///
    /// If memory runs out.
    #[inline]
    #[cfg_attr(feature = "leak-report", track_caller)]
    pub fn instantiate(&'static self) -> Result<NonNull<u8>, AllocError> {
        let block = super::allocate(self.block).ok_or(AllocError::out_of_memory(self.block))?;
        // SAFETY: `build` sized the block for the prefix and the payload, and aligned both.
        unsafe {
            let object = block.add(self.payload_offset);
            object
                .cast::<Prefix>()
                .sub(1)
                .write(Prefix { descriptor: self, header: Header::new() });
            zero(object, self.block.size() - self.payload_offset);
            crate::diagnostics::born::<Described>(object, self.block.size());
            Ok(object)
        }
    }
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
            _ => start.write_bytes(0, len),
        }
    }
}

impl fmt::Debug for DescriptorBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Descriptor")
            .field("name", &self.name)
            .field("size", &self.size)
            .field("align", &self.align)
            .field("strong", &self.strong)
            .field("weak", &self.weak)
            .field("referent", &self.referent)
            .finish_non_exhaustive()
    }
}

impl fmt::Debug for Descriptor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.parts.fmt(f)
    }
}

/// Why a [`Descriptor`] was refused.
///
/// ```
/// use tallyrc::raw::{Descriptor, DescriptorError};
///
/// let error = Descriptor::builder(16, 8).strong([16]).build().unwrap_err();
/// assert_eq!(error, DescriptorError::FieldOutOfRange(16));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DescriptorError {
    /// This alignment is not a power of two.
    BadAlignment(usize),
    /// The payload and its header would exceed `isize::MAX` bytes.
    TooLarge,
    /// A pointer at this offset would not lie inside the payload.
    FieldOutOfRange(usize),
    /// This offset is not a multiple of the size of a pointer.
    FieldMisaligned(usize),
    /// This offset is listed more than once.
    FieldsOverlap(usize),
}

impl fmt::Display for DescriptorError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::BadAlignment(align) => write!(f, "alignment {align} is not a power of two"),
            Self::TooLarge => f.write_str("the object's size overflows"),
            Self::FieldOutOfRange(at) => write!(f, "the field at offset {at} is out of range"),
            Self::FieldMisaligned(at) => write!(f, "the field at offset {at} is misaligned"),
            Self::FieldsOverlap(at) => write!(f, "two fields overlap at offset {at}"),
        }
    }
}

impl error::Error for DescriptorError {}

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
                super::increment::<Self>(value);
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
                super::increment::<Self>(holder);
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
                super::increment_weak::<Self>(value);
            }
            if let Some(old) = field.exchange(value).filter(|&old| old != holder) {
                super::decrement_weak::<Self>(old);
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
                super::decrement::<Self>(old);
            }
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
            outcome = outcome.and(Outcome::of(|| unsafe { super::decrement::<Self>(child) }));
        }
        for child in parts.weak.iter().filter_map(child) {
            // SAFETY: the field owned this weak count.
            unsafe { super::decrement_weak::<Self>(child) };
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
        unsafe { super::decrement::<Described>(self.0) };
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

    #[inline]
    unsafe fn deallocate(object: NonNull<u8>) {
        // SAFETY: the runtime calls this once, when nothing refers to the block any more.
        unsafe {
            let descriptor = Self::descriptor(object);
            super::deallocate(object.sub(descriptor.payload_offset), descriptor.block);
        }
    }

    #[inline]
    unsafe fn size(object: NonNull<u8>) -> usize {
        // SAFETY: the runtime calls this only while the block is allocated.
        unsafe { Self::descriptor(object) }.block.size()
    }
}
