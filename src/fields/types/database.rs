//! The type database: languages and their types. It does not change once a runtime has started.

use std::any;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::error::Error;
use super::ids::{LanguageId, TypeId};
use super::logging::{Level, Logger, report_panic};
use super::managers::{DataManager, EmaManager, LmaManager, Object};
use crate::fields::monitoring::Ledgers;

pub(crate) enum Manager {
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

pub(crate) struct Type {
    pub(crate) language: LanguageId,
    pub(crate) id: TypeId,
    pub(crate) name: String,
    pub(crate) manager: Manager,
}

impl Type {
    /// Whether the objects are `Ref`s to values of `rust`.
    pub(crate) fn holds(&self, rust: any::TypeId) -> bool {
        matches!(self.manager, Manager::Lma { rust_type, .. } if rust_type == Some(rust))
    }
}

pub(crate) struct Language {
    pub(crate) name: String,
    pub(crate) manager: Box<dyn DataManager>,
    /// The outcome of `init`.
    pub(crate) status: Result<(), Error>,
}

/// What a runtime's boxes and managed fields keep alive.
pub(crate) struct Database {
    pub(crate) languages: Vec<Language>,
    /// Sorted by language, then id.
    pub(crate) types: Vec<Type>,
    pub(crate) logger: Logger,
    pub(crate) deserialize_limit: usize,
    pub(crate) ledgers: Ledgers,
}

impl Database {
    /// A language that is ready for use.
    pub(crate) fn language(&self, id: LanguageId) -> Result<&Language, Error> {
        let language = self.languages.get(id.0 as usize).ok_or(Error::UnknownLanguage)?;
        language.status.map(|()| language)
    }

    /// The place in `types` of `id` as `language` sees it.
    pub(crate) fn find(&self, language: LanguageId, id: TypeId) -> Result<usize, Error> {
        if id.is_bytes() {
            return Ok(id.0 as usize);
        }
        self.types
            .binary_search_by_key(&(language, id), |ty| (ty.language, ty.id))
            .map_err(|_| Error::UnknownType(id))
    }

    /// The language and id of `ty`, which may be another runtime's, for a box in `viewer`. An id
    /// that could be mistaken is replaced with one that the box's language does not have.
    pub(crate) fn ids_seen_from(&self, viewer: LanguageId, ty: &Type) -> (LanguageId, TypeId) {
        let is_ours = self.types.as_ptr_range().contains(&std::ptr::from_ref(ty));
        let is_shared = || self.types.iter().filter(|other| other.id == ty.id).count() > 1;
        if is_ours && (ty.language == viewer || !is_shared()) {
            return (ty.language, ty.id);
        }
        let unused =
            (0..=TypeId::FOREIGN.0).map(TypeId).rfind(|&id| self.find(viewer, id).is_err());
        (if is_ours { ty.language } else { LanguageId::FOREIGN }, unused.unwrap_or(TypeId::FOREIGN))
    }

    /// Allocates an object of the EMA type at `index`. The result's size is the real size.
    pub(crate) fn alloc(&self, index: usize, size: usize) -> Result<Object, Error> {
        let ty = &self.types[index];
        let Manager::Ema { manager, element_size } = &ty.manager else {
            return Err(Error::WrongApi(ty.id));
        };
        if size.saturating_mul(*element_size) > isize::MAX as usize {
            return Err(Error::TooLarge);
        }
        self.call(index, || manager.alloc(ty.id, size))?.ok_or(Error::OutOfMemory)
    }

    /// Copies an object of the type at `index`.
    ///
    /// # Safety
    ///
    /// `object` is of that type, and stays alive.
    pub(crate) unsafe fn copy(&self, index: usize, object: Object) -> Result<Object, Error> {
        let Type { id, manager, .. } = &self.types[index];
        // SAFETY: the caller's promise.
        let copy = self.call(index, || unsafe {
            match manager {
                Manager::Ema { manager, .. } if manager.can_copy() => Ok(manager.copy(*id, object)),
                Manager::Lma { manager, .. } if manager.can_copy() => {
                    Ok(manager.copy(*id, object.data))
                }
                _ => Err(Error::NotCopyable(*id)),
            }
        })??;
        Ok(Object { data: copy.ok_or(Error::OutOfMemory)?, ..object })
    }

    /// Frees an EMA object, or releases one count of an LMA object.
    ///
    /// # Safety
    ///
    /// The caller owns `object`, which is of the type at `index`, and gives it up.
    pub(crate) unsafe fn discard(&self, index: usize, object: Object) {
        let ty = &self.types[index];
        // A panic has been logged, and a release cannot fail.
        let _ = self.call(index, || match &ty.manager {
            // SAFETY: the caller's promise.
            Manager::Ema { manager, .. } => unsafe { manager.free(ty.id, object) },
            // SAFETY: the caller's promise.
            Manager::Lma { manager, .. } => unsafe { manager.decref(ty.id, object.data) },
            Manager::Bytes => unreachable!("byte fields have no manager"),
        });
    }

    /// Calls into the manager of the type at `index`.
    pub(crate) fn call<R>(&self, index: usize, call: impl FnOnce() -> R) -> Result<R, Error> {
        call_manager(&self.logger, &self.types[index].name, call)
    }
}

/// Calls into a manager, turning a panic into a log line and an error.
pub(crate) fn call_manager<R>(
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
