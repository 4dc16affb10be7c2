//! Describing a type, and checking the description.

use std::alloc::Layout;
use std::num::NonZero;
use std::ptr::NonNull;
use std::{error, fmt};

use super::Prefix;

type Finalizer = Box<dyn Fn(NonNull<u8>) + Send + Sync>;

const FIELD_SIZE: usize = size_of::<*mut u8>();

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
    pub(super) block: Layout,
    pub(super) payload_offset: usize,
    /// The block's size in units of 8 bytes if it is small and that is its alignment: 3 or more.
    pub(super) words: Option<NonZero<u8>>,
    /// Whether destruction has no fields to release and no finalizer to run.
    pub(super) is_plain: bool,
    pub(super) parts: DescriptorBuilder,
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
    pub(super) strong: Vec<usize>,
    /// Once built, this includes the referent.
    pub(super) weak: Vec<usize>,
    referent: Option<usize>,
    pub(super) finalizer: Option<Finalizer>,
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
            words: Some(block.size() / 8)
                .filter(|&words| block_align == 8 && words <= super::SMALL_WORDS)
                .and_then(|words| NonZero::new(words as u8)),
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

    /// The type's name, as the leak report shows it.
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
