//! Spread counts: threads that keep counting one object stop writing its header.
//!
//! [`protocol`] is all that the counts depend on. [`stripes`] only finds its words, and [`policy`]
//! and [`hints`] only choose between paths that are all correct.

pub(crate) mod hints;
pub(crate) mod policy;
mod protocol;
mod stripes;

pub(crate) use protocol::{
    add_or, gather, give_up, give_up_if_last, has_striped_counts, strong_count, try_take,
};
