//! Fields for streaming networks of boxes, after the S-Net language interface.
//!
//! A *box* is a function from one [`Record`] to any number of records. A record holds integer
//! tags and [`Field`]s: counted, typed pieces of data that boxes share until one wants to write.
//!
//! * The host describes its types to a [`RuntimeBuilder`], registers boxes with the [`Runtime`]
//!   and runs them with [`BoxFn::run`].
//! * Box code gets a [`Context`] and names fields by [`FieldRef`], an integer that is checked on
//!   every use. Its inputs and new fields *float*: [`Context::out`] takes them over, and those
//!   left are released when the box ends, however it ends.
//!
//! ```
//! use tallyrc::fields::{LanguageId, Record, Runtime, TypeId};
//!
//! let runtime = Runtime::new();
//! let shout = runtime.register_box("shout", LanguageId::COMMON, "{text} -> {text}", |cx, args| {
//!     let mut text = args[0].field()?;
//!     if !cx.access(text)?.writable {
//!         text = cx.clone_field(text)?;
//!     }
//!     cx.write(text)?.make_ascii_uppercase();
//!     cx.out(&[text.into()])
//! })?;
//!
//! let text = runtime.new_bytes(b"hello", TypeId::BYTES_UNALIGNED)?;
//! shout.run(Record::from([text.into()]), |output| {
//!     assert_eq!(output[0].field()?.bytes()?, b"HELLO");
//!     Ok(())
//! })?;
//! assert_eq!(runtime.usage().total.fields, 0);
//! # Ok::<(), tallyrc::fields::Error>(())
//! ```
//!
//! # Progress
//!
//! Registering a box, [`Runtime::usage`] and shutting a runtime down take a lock. Everything else
//! is lock-free, apart from what the system allocator, managers, sinks and loggers do.

mod block;
mod boxes;
mod builder;
mod context;
mod dispatcher;
mod entries;
mod error;
mod field;
mod ledger;
mod list;
mod local;
mod logging;
mod managers;
mod record;
mod references;
mod runtime;
mod signature;
mod table;
mod types;
mod view;
mod wire;

pub use boxes::BoxFn;
pub use builder::RuntimeBuilder;
pub use context::{Access, Context};
pub use dispatcher::Dispatcher;
pub use error::Error;
pub use field::{Field, Metadata};
pub use ledger::Live;
pub use logging::Level;
pub use managers::{DataManager, EmaManager, LmaManager, Object};
pub use record::{Arg, Record, Value};
pub use runtime::{BoxUsage, Runtime, TypeUsage, Usage};
pub use signature::{Label, Signature};
pub use table::FieldRef;
pub use types::{LanguageId, Storage, TypeId};
pub use view::{Bytes, BytesMut};
