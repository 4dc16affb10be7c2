//! A started runtime: registering boxes, the host's own calls, and monitoring.

use std::fmt;

use super::usage::Usage;
use crate::Ref;
use crate::fields::boxes::{Arg, BoxFn, Context, Signature, Site};
use crate::fields::storage::{Field, Maker};
use crate::fields::types::{Database, Error, LanguageId, Level, TypeId};

/// A set of data languages and types, and the boxes that use them.
///
/// Clones are handles to the same runtime. Each language's `cleanup` runs once the last handle,
/// the last box and the last field of an EMA or LMA type are gone.
///
/// ```
/// use tallyrc::fields::{LanguageId, Record, Runtime, TypeId};
///
/// let runtime = Runtime::new();
/// let zeroes = runtime.register_box("zeroes", LanguageId::COMMON, "{<n>} -> {data}", |cx, args| {
///     let data = cx.new_field(args[0].tag()? as usize, TypeId::BYTES_SCALAR_ALIGNED)?;
///     cx.out(&[data.into()])
/// })?;
/// zeroes.run(Record::from([4.into()]), |output| {
///     assert_eq!(output[0].field()?.bytes()?, [0; 4]);
///     Ok(())
/// })?;
/// # Ok::<(), tallyrc::fields::Error>(())
/// ```
#[derive(Clone)]
pub struct Runtime {
    host: Site,
}

impl Runtime {
    #[inline(never)]
    pub(super) fn from_database(database: Database) -> Self {
        let maker = Maker::new(Ref::new(database), "host", LanguageId::COMMON);
        Self { host: Site::new(maker, Signature::default()) }
    }

    pub(crate) fn maker(&self) -> &Maker {
        &self.host.maker
    }

    /// Whether the language can be used.
    ///
    /// # Errors
    ///
    /// [`Error::UnknownLanguage`], or how its `init` ended: [`Error::InitFailed`] or
    /// [`Error::ManagerPanicked`].
    pub fn language_status(&self, language: LanguageId) -> Result<(), Error> {
        self.maker().database().language(language).map(drop)
    }

    /// Registers a box whose type ids are those of `language`. `body` gets one [`Arg`] for each
    /// input of the [`Signature`]. This takes a lock, and the box's counters last as long as the
    /// runtime: register once and run many times.
    ///
    /// # Errors
    ///
    /// [`Error::BadSignature`], or as for [`language_status`](Self::language_status).
    #[inline(never)]
    pub fn register_box(
        &self,
        name: &str,
        language: LanguageId,
        signature: &str,
        body: impl Fn(&Context<'_>, &[Arg]) -> Result<(), Error> + Send + Sync + 'static,
    ) -> Result<BoxFn, Error> {
        self.language_status(language)?;
        let signature = signature.parse()?;
        let maker = Maker::new(self.maker().database().clone(), name, language);
        Ok(BoxFn::new(Site::new(maker, signature), Box::new(body)))
    }

    /// Whether the ids of `field` mean the same here: it is of a byte type, or was made by this runtime.
    #[doc(hidden)]
    pub fn knows(&self, field: &Field) -> bool {
        self.maker().knows(field)
    }

    /// Passes a line to the logger, from any thread.
    #[doc(hidden)]
    pub fn log(&self, level: Level, source: &str, message: fmt::Arguments<'_>) {
        (self.maker().database().logger)(level, source, message);
    }

    /// Makes a field of a byte type with a copy of `bytes`. Lock-free.
    ///
    /// # Errors
    ///
    /// [`Error::UnknownType`] or [`Error::OutOfMemory`].
    #[inline(never)]
    pub fn new_bytes(&self, bytes: &[u8], ty: TypeId) -> Result<Field, Error> {
        self.maker().new_bytes(bytes, ty)
    }

    /// Gives the host the calls of a box in `language`, except for `out`. Whatever floats is
    /// released when `body` ends. Lock-free.
    ///
    /// # Errors
    ///
    /// As for [`language_status`](Self::language_status), or what `body` returns.
    #[inline(never)]
    pub fn with_context<R>(
        &self,
        language: LanguageId,
        body: impl FnOnce(&Context<'_>) -> Result<R, Error>,
    ) -> Result<R, Error> {
        self.language_status(language)?;
        let mut site = self.host.clone();
        site.maker.language = language;
        site.with_context(body)
    }

    /// Counts the live fields. The figures are exact while no field is being made or freed, and
    /// approximate otherwise. This takes a lock, but never delays a box.
    pub fn usage(&self) -> Usage {
        Usage::of(self.maker().database())
    }
}

impl fmt::Debug for Runtime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runtime").finish_non_exhaustive()
    }
}
