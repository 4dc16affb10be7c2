//! Increment and Decrement, for every kind of object: the header's verdicts, acted on.
//!
//! Unless it says otherwise, each function requires that the caller holds a strong count on
//! `object`, which is managed by `M`.

mod death;
mod decrement;
mod increment;
mod manage;
mod query;

#[cfg(feature = "cycles")]
pub(crate) use death::free_block;
pub(crate) use death::{decrement_weak, release_block};
pub(crate) use decrement::{decrement, decrement_now, give_up, give_up_if_last};
pub(crate) use increment::{gain, gain_in_header, increment, make_permanent, turn_hot, upgrade};
#[cfg(feature = "cycles")]
pub(crate) use manage::Tracing;
pub(crate) use manage::{Manage, header, header_at};
pub(crate) use query::{exact_strong_count, is_unique, strong_count};
