//! What C and Rust agree on: types, statuses, log levels and the calling convention.

pub(super) mod errors;
pub(super) mod invoke;
pub(super) mod langif;
pub(super) mod logging;
