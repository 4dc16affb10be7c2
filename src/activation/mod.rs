//! Activations: clean-up lists, and the span in which counts are parked.

mod entry;
mod list;
mod task;

pub use entry::Entry;
pub use task::{Activation, activation, settle};
