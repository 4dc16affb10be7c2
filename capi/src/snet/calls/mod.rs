//! What a running box calls: its dispatcher, and the standard table.

pub(super) mod dispatcher;
pub(super) mod room;
pub(super) mod standard;
