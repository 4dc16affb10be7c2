//! What the collector and the counting threads both know of a traced object.

pub(crate) mod ballot;
pub(crate) mod lock;
pub(crate) mod shape;
pub(crate) mod state;
pub(crate) mod trace;
pub(crate) mod words;
