//! Exchange: shared mutable references.

mod error;
mod guard;
mod strong;
mod tag;
mod weak;
pub(crate) mod word;

pub use error::CompareExchangeError;
pub use guard::{Guard, pin};
pub use strong::Slot;
pub use tag::Tag;
pub use weak::WeakSlot;
