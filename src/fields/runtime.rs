//! A started runtime: registering boxes, the host's own calls, and monitoring.

use std::fmt;
use std::ptr::NonNull;

use super::context::Sink;
use super::ledger::Ledger;
use super::references::{Inputs, References};
use super::signature::Shape;
use super::table::Scope;
use super::types::Database;
use super::{
    Arg, BoxFn, Context, Dispatcher, Error, Field, LanguageId, Live, RuntimeBuilder, Signature,
    TypeId,
};
use crate::{Activation, Ref};

/// Where fields are made: a box, or the host.
#[derive(Clone)]
pub(super) struct Site {
    pub(super) database: Ref<Database>,
    /// One of the database's.
    pub(super) ledger: NonNull<Ledger>,
    pub(super) language: LanguageId,
    pub(super) signature: Signature,
    pub(super) input_shape: Shape,
    pub(super) output_shape: Shape,
}

// SAFETY: a ledger is atomics and immutable data, and the database keeps it alive.
unsafe impl Send for Site {}
// SAFETY: as above.
unsafe impl Sync for Site {}

impl Site {
    fn new(
        database: Ref<Database>,
        name: &str,
        language: LanguageId,
        signature: Signature,
    ) -> Self {
        let ledger = database.ledgers.open(name, database.types.len());
        let [input_shape, output_shape] =
            [signature.inputs(), signature.outputs()].map(Shape::expected);
        Self { database, ledger, language, signature, input_shape, output_shape }
    }

    pub(super) fn name(&self) -> &str {
        // SAFETY: the database keeps the ledger alive.
        &unsafe { self.ledger.as_ref() }.name
    }

    /// Runs `body` in a new activation.
    #[inline(always)]
    pub(super) fn activate<R>(
        &self,
        inputs: &Inputs,
        dispatcher: Option<&dyn Dispatcher>,
        sink: Option<&Sink<'_>>,
        body: impl FnOnce(&Context<'_>) -> R,
    ) -> R {
        let activation = Activation::enter();
        body(&Context {
            // SAFETY: the activation stays in this frame until it ends.
            references: References { inputs, scope: unsafe { Scope::new(&activation) } },
            site: self,
            sink: sink.map(|sink| sink as _),
            dispatcher: dispatcher.map(|dispatcher| dispatcher as _),
        })
    }
}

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
    pub(super) host: Site,
}

impl Runtime {
    /// A runtime with only the common language and its four byte types.
    pub fn new() -> Self {
        Self::builder().start()
    }

    /// Begins a runtime with languages and types of its own.
    pub fn builder() -> RuntimeBuilder {
        RuntimeBuilder::new()
    }

    pub(super) fn from_database(database: Database) -> Self {
        Self {
            host: Site::new(Ref::new(database), "host", LanguageId::COMMON, Signature::default()),
        }
    }

    /// Whether the language can be used.
    ///
    /// # Errors
    ///
    /// [`Error::UnknownLanguage`], or how its `init` ended: [`Error::InitFailed`] or
    /// [`Error::ManagerPanicked`].
    pub fn language_status(&self, language: LanguageId) -> Result<(), Error> {
        self.host.database.language(language).map(drop)
    }

    /// Registers a box whose type ids are those of `language`. `body` gets one [`Arg`] for each
    /// input of the [`Signature`]. This takes a lock, and the box's counters last as long as the
    /// runtime: register once and run many times.
    ///
    /// # Errors
    ///
    /// [`Error::BadSignature`], or as for [`language_status`](Self::language_status).
    pub fn register_box(
        &self,
        name: &str,
        language: LanguageId,
        signature: &str,
        body: impl Fn(&Context<'_>, &[Arg]) -> Result<(), Error> + Send + Sync + 'static,
    ) -> Result<BoxFn, Error> {
        self.language_status(language)?;
        let site = Site::new(self.host.database.clone(), name, language, signature.parse()?);
        Ok(BoxFn { site, body: Box::new(body) })
    }

    /// Whether the ids of `field` mean the same here: it is of a byte type, or was made by this runtime.
    #[doc(hidden)]
    pub fn knows(&self, field: &Field) -> bool {
        field.managed().is_none_or(|(database, _)| std::ptr::eq(database, &*self.host.database))
    }

    /// Makes a field of a byte type with a copy of `bytes`. Lock-free.
    ///
    /// # Errors
    ///
    /// [`Error::UnknownType`] or [`Error::OutOfMemory`].
    #[inline]
    pub fn new_bytes(&self, bytes: &[u8], ty: TypeId) -> Result<Field, Error> {
        Field::from_bytes(&self.host, bytes, ty)
    }

    /// Gives the host the calls of a box in `language`, except for `out`. Whatever floats is
    /// released when `body` ends. Lock-free.
    ///
    /// # Errors
    ///
    /// As for [`language_status`](Self::language_status), or what `body` returns.
    pub fn with_context<R>(
        &self,
        language: LanguageId,
        body: impl FnOnce(&Context<'_>) -> Result<R, Error>,
    ) -> Result<R, Error> {
        self.language_status(language)?;
        Site { language, ..self.host.clone() }.activate(&Inputs::default(), None, None, body)
    }

    /// Counts the live fields. The figures are exact while no field is being made or freed, and
    /// approximate otherwise. This takes a lock, but never delays a box.
    pub fn usage(&self) -> Usage {
        let database = &self.host.database;
        let by_type = database.types.iter().map(|ty| TypeUsage {
            language: ty.language,
            type_id: ty.id,
            name: ty.name.clone(),
            live: Live::default(),
        });
        let mut usage =
            Usage { total: Live::default(), by_type: by_type.collect(), by_box: Vec::new() };
        database.ledgers.for_each(|ledger| {
            let mut of_box = Live::default();
            for (index, of_type) in usage.by_type.iter_mut().enumerate() {
                let live = ledger.live(index);
                of_type.live.add(live);
                of_box.add(live);
            }
            usage.total.add(of_box);
            usage.by_box.push(BoxUsage { name: ledger.name.clone(), live: of_box });
        });
        usage
    }
}

impl Default for Runtime {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Runtime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runtime").finish_non_exhaustive()
    }
}

/// The live fields of a runtime, from [`Runtime::usage`].
///
/// ```
/// use tallyrc::fields::{Runtime, TypeId};
///
/// let runtime = Runtime::new();
/// let field = runtime.new_bytes(b"abc", TypeId::BYTES_UNALIGNED)?;
/// assert_eq!(runtime.usage().total.fields, 1);
/// # Ok::<(), tallyrc::fields::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Usage {
    /// All of them.
    pub total: Live,
    /// For every type, sorted by language and then id.
    pub by_type: Vec<TypeUsage>,
    /// By who made them: `"host"`, then every box in the order of registration.
    pub by_box: Vec<BoxUsage>,
}

/// The live fields of one type.
///
/// ```
/// for ty in tallyrc::fields::Runtime::new().usage().by_type {
///     println!("{}: {} bytes", ty.name, ty.live.bytes);
/// }
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TypeUsage {
    /// The type's language.
    pub language: LanguageId,
    /// The type's id.
    pub type_id: TypeId,
    /// The type's name.
    pub name: String,
    /// Its fields.
    pub live: Live,
}

/// The live fields that one box made, wherever they are now.
///
/// ```
/// for maker in tallyrc::fields::Runtime::new().usage().by_box {
///     println!("{}: {} fields", maker.name, maker.live.fields);
/// }
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BoxUsage {
    /// The box's name.
    pub name: String,
    /// Its fields.
    pub live: Live,
}
