//! Reports of the live fields.

use crate::fields::monitoring::Live;
use crate::fields::types::{Database, LanguageId, TypeId};

/// The live fields of a runtime, from [`Runtime::usage`](crate::fields::Runtime::usage).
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

impl Usage {
    pub(super) fn of(database: &Database) -> Self {
        let by_type = database.types.iter().map(|ty| TypeUsage {
            language: ty.language,
            type_id: ty.id,
            name: ty.name.clone(),
            live: Live::default(),
        });
        let mut usage =
            Self { total: Live::default(), by_type: by_type.collect(), by_box: Vec::new() };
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
