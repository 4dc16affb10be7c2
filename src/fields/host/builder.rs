//! Registration of languages and types, before a runtime starts.

use std::marker::PhantomData;
use std::{any, fmt};

use super::runtime::Runtime;
use crate::fields::monitoring::Ledgers;
use crate::fields::types::{
    BYTE_TYPES, DataManager, Database, EmaManager, Error, Language, LanguageId, Level, LmaManager,
    Logger, Manager, RefManager, Type, TypeId, call_manager, to_facade,
};

impl Runtime {
    /// A runtime with only the common language and its four byte types.
    pub fn new() -> Self {
        Self::builder().start()
    }

    /// Begins a runtime with languages and types of its own.
    pub fn builder() -> RuntimeBuilder {
        RuntimeBuilder::new()
    }
}

impl Default for Runtime {
    fn default() -> Self {
        Self::new()
    }
}

/// Collects languages and types for a [`Runtime`] (S-Net's `regctx_t`).
///
/// ```
/// use tallyrc::fields::{Runtime, TypeId};
///
/// let mut builder = Runtime::builder();
/// let rust = builder.register_language("rust", ())?;
/// builder.register_ref_type::<String>(rust, TypeId(10), "string")?;
/// let runtime = builder.start();
/// # assert_eq!(runtime.language_status(rust), Ok(()));
/// # Ok::<(), tallyrc::fields::Error>(())
/// ```
pub struct RuntimeBuilder {
    languages: Vec<Language>,
    types: Vec<Type>,
    logger: Logger,
    deserialize_limit: usize,
}

impl RuntimeBuilder {
    fn new() -> Self {
        let byte_type = |(id, name): (u32, &str)| Type {
            language: LanguageId::COMMON,
            id: TypeId(id),
            name: name.to_owned(),
            manager: Manager::Bytes,
        };
        Self {
            languages: vec![Language {
                name: String::new(),
                manager: Box::new(()),
                status: Ok(()),
            }],
            types: (0..).zip(BYTE_TYPES).map(byte_type).collect(),
            logger: Box::new(to_facade),
            deserialize_limit: 1 << 30,
        }
    }

    /// Adds a data language. Serialized fields refer to it by `name`, so processes that exchange
    /// records must agree on names but may register them in any order.
    ///
    /// # Errors
    ///
    /// [`Error::BadLanguageName`].
    pub fn register_language(
        &mut self,
        name: &str,
        manager: impl DataManager,
    ) -> Result<LanguageId, Error> {
        // The common language's name is the empty one, so that counts as taken.
        if name.len() > 255 || self.languages.iter().any(|language| language.name == name) {
            return Err(Error::BadLanguageName);
        }
        let id = u32::try_from(self.languages.len()).map_err(|_| Error::TooLarge)?;
        self.languages.push(Language {
            name: name.to_owned(),
            manager: Box::new(manager),
            status: Ok(()),
        });
        Ok(LanguageId(id))
    }

    /// Adds a type whose fields are made with [`Context::new_field`](crate::fields::Context::new_field).
    ///
    /// # Errors
    ///
    /// [`Error::TypeIdTaken`], or [`Error::UnknownLanguage`] unless `language` came from
    /// [`register_language`](Self::register_language).
    pub fn register_ema_type(
        &mut self,
        language: LanguageId,
        id: TypeId,
        name: &str,
        manager: impl EmaManager,
    ) -> Result<(), Error> {
        let element_size = manager.element_size();
        self.register(language, id, name, Manager::Ema { manager: Box::new(manager), element_size })
    }

    /// Adds a type whose fields are made with [`Context::wrap`](crate::fields::Context::wrap).
    ///
    /// # Errors
    ///
    /// As for [`register_ema_type`](Self::register_ema_type).
    pub fn register_lma_type(
        &mut self,
        language: LanguageId,
        id: TypeId,
        name: &str,
        manager: impl LmaManager,
    ) -> Result<(), Error> {
        self.register(
            language,
            id,
            name,
            Manager::Lma { manager: Box::new(manager), rust_type: None },
        )
    }

    /// Adds an LMA type whose objects are [`Ref<T>`](crate::Ref)s, for safe code: see
    /// [`Context::wrap_ref`](crate::fields::Context::wrap_ref). A [`DataManager`] sees them as pointers
    /// from `Ref::into_raw`.
    ///
    /// # Errors
    ///
    /// As for [`register_ema_type`](Self::register_ema_type).
    pub fn register_ref_type<T: Clone + Send + Sync + 'static>(
        &mut self,
        language: LanguageId,
        id: TypeId,
        name: &str,
    ) -> Result<(), Error> {
        let manager = Box::new(RefManager::<T>(PhantomData));
        self.register(
            language,
            id,
            name,
            Manager::Lma { manager, rust_type: Some(any::TypeId::of::<T>()) },
        )
    }

    fn register(
        &mut self,
        language: LanguageId,
        id: TypeId,
        name: &str,
        manager: Manager,
    ) -> Result<(), Error> {
        if language == LanguageId::COMMON || language.0 as usize >= self.languages.len() {
            return Err(Error::UnknownLanguage);
        }
        match self.types.binary_search_by_key(&(language, id), |ty| (ty.language, ty.id)) {
            Err(place) if !id.is_bytes() => {
                self.types.insert(place, Type { language, id, name: name.to_owned(), manager });
                Ok(())
            }
            _ => Err(Error::TypeIdTaken(id)),
        }
    }

    /// Sends log lines to `logger` instead of the [`log`] facade. Its second argument is the name
    /// of the box, type or language that the line is about.
    pub fn set_logger(
        &mut self,
        logger: impl Fn(Level, &str, fmt::Arguments<'_>) + Send + Sync + 'static,
    ) {
        self.logger = Box::new(logger);
    }

    /// Sets how many bytes one call may allocate when deserializing. The default is 1 GiB.
    pub fn set_deserialize_limit(&mut self, bytes: usize) {
        self.deserialize_limit = bytes;
    }

    /// Calls each language's `init`, in the order of registration, and returns the runtime.
    ///
    /// A failure is logged and disables only that language: see [`Runtime::language_status`].
    pub fn start(self) -> Runtime {
        let Self { languages, types, logger, deserialize_limit } = self;
        let ledgers = Ledgers::default();
        let mut database =
            Database { languages: Vec::new(), types, logger, deserialize_limit, ledgers };
        for mut language in languages {
            language.status =
                call_manager(&database.logger, &language.name, || language.manager.init())
                    .and_then(|outcome| outcome.map_err(Error::InitFailed));
            if let Err(error) = language.status {
                (database.logger)(Level::ERROR, &language.name, format_args!("{error}"));
            }
            database.languages.push(language);
        }
        Runtime::from_database(database)
    }
}

impl fmt::Debug for RuntimeBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RuntimeBuilder").finish_non_exhaustive()
    }
}
