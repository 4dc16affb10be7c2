//! Fields and records: counted data, and what owns it.

mod apart;
mod block;
mod field;
mod maker;
mod record;

pub(crate) use apart::apart;
pub(crate) use block::{Block, footprint};
pub use field::{Field, Metadata};
pub(crate) use maker::Maker;
pub use record::{Record, Value};
