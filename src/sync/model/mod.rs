//! Support for loom models. It exists only under `--cfg loom`, and is no stable interface.

pub(super) mod atomics;
mod execution;
mod memory;
mod shadow;

pub use atomics::reorder_loads;
pub(super) use execution::note_exit;
pub(crate) use execution::{Ending, Global, Local, end_with, has_one_stripe, local};
pub use execution::{known_globals, make_globals, use_one_stripe};
pub(crate) use memory::{free_at_end, read_live, set_live, uses_bins, write_free, write_private};
pub use memory::{live_blocks, use_bins};

pub use super::exit::exit_thread;
