//! Who runs a pass, when, and on which suspects.

mod collect;
mod pace;
mod station;
mod suspects;
mod thread;
mod turn;

pub use collect::{collect, collect_step};
pub(crate) use pace::note_allocation;
pub use pace::set_automatic;
pub(crate) use station::totals;
pub(crate) use thread::report;
