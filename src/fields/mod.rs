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

// The parts, each using only those before it.
mod monitoring;

mod types;

mod storage;

mod references;

mod boxes;

mod host;

mod wire;

pub use boxes::{Access, Arg, BoxFn, Context, Dispatcher, Label, Outlet, Signature};
pub use host::{BoxUsage, Runtime, RuntimeBuilder, TypeUsage, Usage};
pub use monitoring::Live;
pub use references::{Bytes, BytesMut, FieldRef};
pub use storage::{Field, Metadata, Record, Value};
pub use types::{
    DataManager, EmaManager, Error, LanguageId, Level, LmaManager, Object, Storage, TypeId,
};
