//! The type database: languages and their types. It does not change once a runtime has started.

use std::any;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::ledger::Ledgers;
use super::logging::{Logger, report_panic};
use super::{DataManager, EmaManager, Error, Level, LmaManager, Object};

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

    #[inline]
    pub(super) fn is_bytes(self) -> bool {
        self.0 < BYTE_TYPES.len() as u32
    }

    /// The alignment of a byte type.
    #[inline]
    pub(super) fn alignment(self) -> usize {
        match self {
            Self::BYTES_CACHE_ALIGNED => 128,
            Self::BYTES_PAGE_ALIGNED => page_size(),
            _ => 16,
        }
    }
}

/// Names of the byte types. Their ids are also their places in every database.
pub(super) const BYTE_TYPES: [&str; 4] =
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
    /// An [`EmaManager`].
    Ema,
    /// An [`LmaManager`].
    Lma,
}

pub(super) enum Manager {
    Bytes,
    Ema {
        manager: Box<dyn EmaManager>,
        element_size: usize,
    },
    /// `rust_type` is `T`'s if the objects are `Ref<T>`s.
    Lma {
        manager: Box<dyn LmaManager>,
        rust_type: Option<any::TypeId>,
    },
}

pub(super) struct Type {
    pub(super) language: LanguageId,
    pub(super) id: TypeId,
    pub(super) name: String,
    pub(super) manager: Manager,
}

impl Type {
    /// Whether the objects are `Ref`s to values of `rust`.
    pub(super) fn holds(&self, rust: any::TypeId) -> bool {
        matches!(self.manager, Manager::Lma { rust_type, .. } if rust_type == Some(rust))
    }
}

pub(super) struct Language {
    pub(super) name: String,
    pub(super) manager: Box<dyn DataManager>,
    /// The outcome of `init`.
    pub(super) status: Result<(), Error>,
}

/// What a runtime's boxes and managed fields keep alive.
pub(super) struct Database {
    pub(super) languages: Vec<Language>,
    /// Sorted by language, then id.
    pub(super) types: Vec<Type>,
    pub(super) logger: Logger,
    pub(super) deserialize_limit: usize,
    pub(super) ledgers: Ledgers,
}

impl Database {
    /// A language that is ready for use.
    pub(super) fn language(&self, id: LanguageId) -> Result<&Language, Error> {
        let language = self.languages.get(id.0 as usize).ok_or(Error::UnknownLanguage)?;
        language.status.map(|()| language)
    }

    /// The place in `types` of `id` as `language` sees it.
    pub(super) fn find(&self, language: LanguageId, id: TypeId) -> Result<usize, Error> {
        if id.is_bytes() {
            return Ok(id.0 as usize);
        }
        self.types
            .binary_search_by_key(&(language, id), |ty| (ty.language, ty.id))
            .map_err(|_| Error::UnknownType(id))
    }

    /// Allocates an object of the EMA type at `index`. The result's size is the real size.
    pub(super) fn alloc(&self, index: usize, size: usize) -> Result<Object, Error> {
        let ty = &self.types[index];
        let Manager::Ema { manager, element_size } = &ty.manager else {
            return Err(Error::WrongApi(ty.id));
        };
        if size.saturating_mul(*element_size) > isize::MAX as usize {
            return Err(Error::TooLarge);
        }
        self.call(index, || manager.alloc(ty.id, size))?.ok_or(Error::OutOfMemory)
    }

    /// Calls into the manager of the type at `index`.
    pub(super) fn call<R>(&self, index: usize, call: impl FnOnce() -> R) -> Result<R, Error> {
        call_manager(&self.logger, &self.types[index].name, call)
    }
}

/// Calls into a manager, turning a panic into a log line and an error.
pub(super) fn call_manager<R>(
    logger: &Logger,
    name: &str,
    call: impl FnOnce() -> R,
) -> Result<R, Error> {
    catch_unwind(AssertUnwindSafe(call)).map_err(|payload| {
        report_panic(payload, |line| logger(Level::ERROR, name, format_args!("manager {line}")));
        Error::ManagerPanicked
    })
}

impl Drop for Database {
    fn drop(&mut self) {
        for language in self.languages.iter_mut().rev().filter(|language| language.status.is_ok()) {
            // A panic has been logged, and the other languages still need their turn.
            let _ = call_manager(&self.logger, &language.name, || language.manager.cleanup());
        }
    }
}
