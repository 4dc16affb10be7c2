//! The state word and its transitions. Each returns a verdict, and the caller acts on it.
//!
//! Invariants are cited by their number in `docs/architecture.md`. Every write that gives up a
//! count is a Release, and whatever concludes "nobody else is left" is an Acquire; all of these are
//! each other's partners, as the word is only changed by read-modify-writes while it is shared.

#![forbid(unsafe_code)]

mod finalized;
pub(crate) mod state;
#[cfg(all(test, not(loom)))]
mod tests;
mod word;

pub(crate) use state::{BIAS, State};
pub use word::Header;
#[cfg(feature = "cycles")]
pub(crate) use word::too_many_weak_handles;
pub(crate) use word::{FIBONACCI, Mark, Verdict};
