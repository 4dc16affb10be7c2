//! Checked references: the field table, whose entries own the counts that boxes name.
//!
//! Every reference is one entry, from an input to one that is kept for years. An entry is *vacant*,
//! *floats* in one activation, or is *kept* for any thread to use.

mod entry;
mod floating;
mod kept;
mod pin;
mod pool;
mod view;

pub(crate) use entry::Use;
pub(crate) use floating::{Floating, Front};
pub use kept::FieldRef;
pub use view::{Bytes, BytesMut};
