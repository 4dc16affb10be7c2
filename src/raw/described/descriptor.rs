//! Describing a type, and checking the description.

use std::alloc::Layout;
use std::num::NonZero;
use std::ops::Range;
use std::ptr::{self, NonNull};
use std::{error, fmt};

use crate::sync::AtomicPtr;

pub(super) type Object = NonNull<u8>;
type Finalizer = Box<dyn Fn(NonNull<u8>) + Send + Sync>;

const FIELD_SIZE: usize = size_of::<*mut u8>();
/// The runtime's bytes before every object, and those that a traced object and an array add in front.
pub(super) const PREFIX: usize = 16;
const LINK: usize = 8;
pub(super) const EXTENT: usize = 16;
/// The largest block, in words, that counts as a common shape.
pub(super) const SMALL_WORDS: usize = 16;

/// The count that a field owns.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sort {
    Strong,
    Weak,
}

/// The fixed part of an object, or one element.
#[derive(Default)]
pub(super) struct Part {
    pub(super) size: usize,
    strong: Vec<usize>,
    /// Once built, this includes the referent.
    weak: Vec<usize>,
    /// Once built, the runs of bytes that are in no field.
    pub(super) data: Vec<Range<usize>>,
}

impl Part {
    #[inline(always)]
    pub(super) fn offsets(&self, sort: Sort) -> &[usize] {
        match sort {
            Sort::Strong => &self.strong,
            Sort::Weak => &self.weak,
        }
    }

    pub(super) fn has_fields(&self) -> bool {
        !(self.strong.is_empty() && self.weak.is_empty())
    }

    /// Checks the offsets, and finds the data between them.
    fn check(&mut self) -> Result<(), DescriptorError> {
        let mut offsets = [&self.strong[..], &self.weak[..]].concat();
        offsets.sort_unstable();
        let mut end = 0;
        for offset in offsets {
            if self.size.saturating_sub(offset) < FIELD_SIZE {
                return Err(DescriptorError::FieldOutOfRange(offset));
            } else if offset % FIELD_SIZE != 0 {
                return Err(DescriptorError::FieldMisaligned(offset));
            } else if offset < end {
                return Err(DescriptorError::FieldsOverlap(offset));
            }
            self.data.extend((end < offset).then_some(end..offset));
            end = offset + FIELD_SIZE;
        }
        self.data.extend((end < self.size).then_some(end..self.size));
        Ok(())
    }
}

/// A validated object type: its size, its reference fields, its finalizer and, if it is an array
/// type, its elements.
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
    /// For an array type, the block of an empty array.
    pub(super) block: Layout,
    pub(super) payload_offset: usize,
    /// From the first of the runtime's bytes to the object.
    pub(super) prefix: usize,
    /// The block's size in units of 8 bytes if it is small, fixed and not traced, and that is its alignment: 3 or more.
    pub(super) words: Option<NonZero<u8>>,
    /// Whether destruction has no fields to release and no finalizer to run.
    pub(super) is_plain: bool,
    pub(super) parts: DescriptorBuilder,
    /// The block of the type's one empty array, once there is one.
    pub(super) empty: AtomicPtr<u8>,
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
    align: usize,
    name: String,
    pub(super) fixed: Part,
    pub(super) element: Part,
    referent: Option<usize>,
    pub(super) finalizer: Option<Finalizer>,
    /// Once built, only for a type that has strong fields.
    pub(super) is_traced: bool,
}

impl DescriptorBuilder {
    /// Names the type, for diagnostics.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = name.into();
        self
    }

    /// Adds fields that each own a strong count on a described object, or are null.
    pub fn strong(mut self, offsets: impl IntoIterator<Item = usize>) -> Self {
        self.fixed.strong.extend(offsets);
        self
    }

    /// Adds fields that each own a weak count on a described object, or are null.
    pub fn weak(mut self, offsets: impl IntoIterator<Item = usize>) -> Self {
        self.fixed.weak.extend(offsets);
        self
    }

    /// Adds the referent: the weak field of a reference object, such as Java's `WeakReference`.
    /// Do not list it under [`weak`](Self::weak) as well.
    pub fn referent(mut self, offset: usize) -> Self {
        self.referent = Some(offset);
        self
    }

    /// Makes it an array type, unless `size` is 0. Its objects end in elements of `size` bytes, as
    /// many as [`Descriptor::instantiate_array`] is asked for.
    ///
    /// The first comes straight after the fixed part, whose size must include any padding that the
    /// elements need. Elements of one byte are followed by a zero byte, which must stay zero.
    ///
    /// ```
    /// use tallyrc::raw::Descriptor;
    ///
    /// // struct Table { used: u64, entries: [struct { hash: u64, key: Strong, value: Weak }] }
    /// let table = Descriptor::builder(8, 8).elements(24).element_strong([8]).element_weak([16]);
    /// assert_eq!(table.build()?.element_size(), 24);
    /// # Ok::<(), tallyrc::raw::DescriptorError>(())
    /// ```
    pub fn elements(mut self, size: usize) -> Self {
        self.element.size = size;
        self
    }

    /// As [`strong`](Self::strong), for fields of each element. Offsets are from the element's start.
    pub fn element_strong(mut self, offsets: impl IntoIterator<Item = usize>) -> Self {
        self.element.strong.extend(offsets);
        self
    }

    /// As [`weak`](Self::weak), for fields of each element. Offsets are from the element's start.
    pub fn element_weak(mut self, offsets: impl IntoIterator<Item = usize>) -> Self {
        self.element.weak.extend(offsets);
        self
    }

    /// Sets the function that runs once on each dying object, before its fields are released.
    ///
    /// It borrows the object, and may count it, store it and use its fields; those that pointed at
    /// the object itself are null by then. A strong count that outlasts the call keeps the object and
    /// its fields until it is given up, and the finalizer does not run again. The object stays dead
    /// in other ways: no weak count upgrades, its strong count reads 0, and it is never unique.
    ///
    /// If the finalizer panics, the rest happens all the same.
    pub fn finalizer(mut self, finalizer: impl Fn(NonNull<u8>) + Send + Sync + 'static) -> Self {
        self.finalizer = Some(Box::new(finalizer));
        self
    }

    /// Has the [cycle collector](crate::cycles) free the cycles among objects of such types. Each takes
    /// 8 more bytes, and making one may run the finalizers of any thread's garbage.
    ///
    /// The collector reads the strong fields at any time, from when the object is first released or
    /// stored. So from then on write them only through [`Described`](super::Described)'s functions. The
    /// finalizers of a cycle all run before any of its fields is released, and find every field as it was.
    ///
    /// ```
    /// use tallyrc::raw::{Described, Descriptor, RawSlot};
    ///
    /// let node = Box::leak(Box::new(Descriptor::builder(8, 8).strong([0]).traced().build()?));
    /// let (a, b) = (node.instantiate()?, node.instantiate()?);
    /// // SAFETY: offset 0 is a strong field, and each object's count is given up once.
    /// unsafe {
    ///     Described::store_field(a, RawSlot::from_ptr(a.cast()), Some(b));
    ///     Described::store_field(b, RawSlot::from_ptr(b.cast()), Some(a));
    /// }
    /// tallyrc::cycles::collect();
    /// assert_eq!(tallyrc::stats().cycle_objects_collected, 2);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[cfg(feature = "cycles")]
    pub fn traced(mut self) -> Self {
        self.is_traced = true;
        self
    }

    /// Checks the parts.
    ///
    /// # Errors
    ///
    /// The first fault found; see [`DescriptorError`].
    pub fn build(mut self) -> Result<Descriptor, DescriptorError> {
        use DescriptorError::*;
        if !self.align.is_power_of_two() {
            return Err(BadAlignment(self.align));
        }
        let is_array = self.element.size != 0;
        let block_align = self.align.max(8);
        self.is_traced &= !(self.fixed.strong.is_empty() && self.element.strong.is_empty());
        let prefix = PREFIX + LINK * usize::from(self.is_traced) + EXTENT * usize::from(is_array);
        let payload_offset = prefix.next_multiple_of(block_align);
        let block = self.layout(payload_offset, block_align, 0).ok_or(TooLarge)?;

        self.fixed.weak.extend(self.referent);
        self.fixed.check()?;
        self.element.check().map_err(|error| match error {
            FieldOutOfRange(at) | FieldMisaligned(at) | FieldsOverlap(at) => BadElementField(at),
            other => other,
        })?;
        if self.element.has_fields() && (self.fixed.size | self.element.size) % FIELD_SIZE != 0 {
            return Err(ElementsMisaligned);
        }
        let has_fields = self.fixed.has_fields() || self.element.has_fields();
        Ok(Descriptor {
            block,
            payload_offset,
            prefix,
            words: Some(block.size() / 8)
                .filter(|&words| prefix == PREFIX && block_align == 8 && words <= SMALL_WORDS)
                .and_then(|words| NonZero::new(words as u8)),
            is_plain: !has_fields && self.finalizer.is_none(),
            parts: self,
            empty: AtomicPtr::new(ptr::null_mut()),
        })
    }

    #[inline]
    fn layout(&self, payload_offset: usize, align: usize, length: usize) -> Option<Layout> {
        let terminator = usize::from(self.element.size == 1);
        let elements = self.element.size.checked_mul(length)?.checked_add(terminator)?;
        // Whole words, so that zeroing needs no byte loop. Never empty, so that the object's
        // address lies inside its block.
        let payload = self.fixed.size.checked_add(elements)?.max(1).checked_next_multiple_of(8)?;
        Layout::from_size_align(payload.checked_add(payload_offset)?, align).ok()
    }
}

impl Descriptor {
    /// Starts to describe a payload of `size` bytes. It is aligned to `align`, and at least to 8.
    pub fn builder(size: usize, align: usize) -> DescriptorBuilder {
        DescriptorBuilder {
            align,
            name: "described object".into(),
            fixed: Part { size, ..Part::default() },
            element: Part::default(),
            referent: None,
            finalizer: None,
            is_traced: false,
        }
    }

    /// The type's name, as the leak report shows it.
    pub fn name(&self) -> &str {
        &self.parts.name
    }

    /// The size of the payload, or of an array's fixed part.
    pub fn size(&self) -> usize {
        self.parts.fixed.size
    }

    /// The size of an element: 0 unless it is an array type.
    #[inline]
    pub fn element_size(&self) -> usize {
        self.parts.element.size
    }

    /// The alignment that was asked for.
    pub fn align(&self) -> usize {
        self.parts.align
    }

    /// The offsets of the strong fields, apart from those of elements.
    pub fn strong_offsets(&self) -> &[usize] {
        &self.parts.fixed.strong
    }

    /// The offsets of the weak fields, with the referent and apart from those of elements.
    pub fn weak_offsets(&self) -> &[usize] {
        &self.parts.fixed.weak
    }

    /// The offset of the referent, if the type has one.
    #[inline]
    pub fn referent_offset(&self) -> Option<usize> {
        self.parts.referent
    }

    #[inline(always)]
    pub(super) fn is_array(&self) -> bool {
        self.element_size() != 0
    }

    #[inline(always)]
    pub(super) fn is_traced(&self) -> bool {
        cfg!(feature = "cycles") && self.parts.is_traced
    }

    /// Whether all objects with `length` elements are one. They must have nothing to write to, and
    /// no end to observe.
    #[inline]
    pub(super) fn is_singleton(&self, length: usize) -> bool {
        length == 0 && self.is_array() && self.size() == 0 && self.parts.finalizer.is_none()
    }

    /// The smallest block for `length` elements, unless its size overflows.
    #[inline]
    pub(super) fn layout_for(&self, length: usize) -> Option<Layout> {
        self.parts.layout(self.payload_offset, self.block.align(), length)
    }

    /// Where an element starts, in an object that has room for those before it.
    #[inline(always)]
    pub(super) fn element_offset(&self, index: usize) -> usize {
        self.size() + index * self.element_size()
    }
}

impl fmt::Debug for DescriptorBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Descriptor")
            .field("name", &self.name)
            .field("size", &self.fixed.size)
            .field("align", &self.align)
            .field("strong", &self.fixed.strong)
            .field("weak", &self.fixed.weak)
            .field("referent", &self.referent)
            .field("element_size", &self.element.size)
            .field("element_strong", &self.element.strong)
            .field("element_weak", &self.element.weak)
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
    /// This offset in an element is out of range, misaligned or listed more than once.
    BadElementField(usize),
    /// The elements have fields, but their size or the fixed part's is not a multiple of a pointer's.
    ElementsMisaligned,
}

impl fmt::Display for DescriptorError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::BadAlignment(align) => write!(f, "alignment {align} is not a power of two"),
            Self::TooLarge => f.write_str("the object's size overflows"),
            Self::FieldOutOfRange(at) => write!(f, "the field at offset {at} is out of range"),
            Self::FieldMisaligned(at) => write!(f, "the field at offset {at} is misaligned"),
            Self::FieldsOverlap(at) => write!(f, "two fields overlap at offset {at}"),
            Self::BadElementField(at) => {
                write!(
                    f,
                    "the elements' field at offset {at} is out of range, misaligned or repeated"
                )
            }
            Self::ElementsMisaligned => f.write_str(
                "elements with fields must start and end at multiples of a pointer's size",
            ),
        }
    }
}

impl error::Error for DescriptorError {}
