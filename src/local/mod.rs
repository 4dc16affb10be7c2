//! Per-thread state: parked counts and pending destructions.

pub(crate) mod destroy;
pub(crate) mod parked;
pub(crate) mod unwind;
