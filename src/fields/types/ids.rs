//! The names of languages and types.

/// Names a data language within one runtime.
///
/// ```
/// use tallyrc::fields::{LanguageId, Runtime};
///
/// let language = Runtime::builder().register_language("sac", ())?;
/// assert_ne!(language, LanguageId::COMMON);
/// # Ok::<(), tallyrc::fields::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LanguageId(pub u32);

impl LanguageId {
    /// The language that has only the four byte types.
    pub const COMMON: Self = Self(0);
    /// What a box sees as the language of another runtime's field. No language has this id.
    pub const FOREIGN: Self = Self(u32::MAX);
}

/// Names a type within one language. Ids 0 to 3 are the byte types in every language.
///
/// ```
/// use tallyrc::fields::{Runtime, TypeId};
///
/// let field = Runtime::new().new_bytes(b"line", TypeId::BYTES_CACHE_ALIGNED)?;
/// assert_eq!(field.data().addr().get() % 128, 0);
/// # Ok::<(), tallyrc::fields::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TypeId(pub u32);

impl TypeId {
    /// Bytes with no promise of alignment.
    pub const BYTES_UNALIGNED: Self = Self(0);
    /// Bytes aligned for any scalar: to 16.
    pub const BYTES_SCALAR_ALIGNED: Self = Self(1);
    /// Bytes aligned to a cache line: to 128, which covers the 64-byte kind too.
    pub const BYTES_CACHE_ALIGNED: Self = Self(2);
    /// Bytes aligned to a page of virtual memory.
    pub const BYTES_PAGE_ALIGNED: Self = Self(3);
    /// What a box sees in place of an id that it could take for another language's: see
    /// [`Context::getmd`](crate::fields::Context::getmd).
    pub const FOREIGN: Self = Self(u32::MAX);

    #[inline]
    pub(crate) fn is_bytes(self) -> bool {
        self.0 < BYTE_TYPES.len() as u32
    }

    /// The alignment of a byte type.
    #[inline]
    pub(crate) fn alignment(self) -> usize {
        match self {
            Self::BYTES_CACHE_ALIGNED => 128,
            Self::BYTES_PAGE_ALIGNED => page_size(),
            _ => 16,
        }
    }
}

/// Names of the byte types. Their ids are also their places in every database.
pub(crate) const BYTE_TYPES: [&str; 4] =
    ["BYTES_UNALIGNED", "BYTES_SCALAR_ALIGNED", "BYTES_CACHE_ALIGNED", "BYTES_PAGE_ALIGNED"];

fn page_size() -> usize {
    #[cfg(unix)]
    // SAFETY: `sysconf` has no preconditions.
    if let Ok(size) = usize::try_from(unsafe { libc::sysconf(libc::_SC_PAGESIZE) }) {
        return size;
    }
    4096
}

/// Who manages a field's data.
///
/// ```
/// use tallyrc::fields::{Runtime, Storage, TypeId};
///
/// let field = Runtime::new().new_bytes(b"", TypeId::BYTES_UNALIGNED)?;
/// assert_eq!(field.storage(), Storage::Bytes);
/// # Ok::<(), tallyrc::fields::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Storage {
    /// One of the four byte types, stored with the field itself.
    Bytes,
    /// An [`EmaManager`](crate::fields::EmaManager).
    Ema,
    /// An [`LmaManager`](crate::fields::LmaManager).
    Lma,
}
